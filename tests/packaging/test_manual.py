"""What the manual points at exists: pages, headings, files and options."""

import argparse
import importlib
import re
from functools import cache
from pathlib import Path

import pytest

from stream_app.cli import COMMANDS

ROOT = Path(__file__).parents[2]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
FENCED = re.compile(r"^ *```.*?^ *```", re.MULTILINE | re.DOTALL)
OPTION = re.compile(r"(?<![\w-])--[a-z][\w-]*")
OTHER_PROGRAMS = re.compile(
    r"(createdb|docker|kafka-\w+\.sh|pg_dump|pg_restore|systemctl|useradd) .*|--index-url"
)

pytestmark = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def anchors(page):
    """As GitHub makes them."""
    headings = re.findall(r"^#+ (.*)", FENCED.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@cache
def options(command):
    parser = argparse.ArgumentParser()
    importlib.import_module(f"stream_app.commands.{command}").configure(parser)
    return set(parser._option_string_actions)


def test_links_lead_somewhere(page):
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", FENCED.sub("", page.read_text())):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


def test_named_files_exist(page):
    folders = "benchmarks|deploy|detector|docs|examples|migrations|stream_app|tests"
    named = re.findall(rf"`((?:{folders})/[\w/]*(?:\.(?:py|js|json|ya?ml|md))?)`", page.read_text())
    assert [name for name in named if not (ROOT / name).exists()] == []


def test_options_exist(page):
    text = OTHER_PROGRAMS.sub("", page.read_text().replace("\\\n", " "))
    known = {"--version"}.union(*map(options, COMMANDS))
    for script in (*ROOT.glob("benchmarks/*/__main__.py"), *ROOT.glob("examples/*.py")):
        known |= set(OPTION.findall(script.read_text()))
    assert set(OPTION.findall(text)) - known == set()
    calls = re.findall(rf"\bstscore ({'|'.join(COMMANDS)})\b([^`|&\n]*)", text)
    given = {(command, option) for command, rest in calls for option in OPTION.findall(rest)}
    assert {(command, option) for command, option in given if option not in options(command)} == set()
