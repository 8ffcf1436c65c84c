"""What a user installs works outside the checkout. Dependencies are borrowed from this environment."""

import ast
import json
import os
import re
import shutil
import site
import sqlite3
import subprocess
import sys
import sysconfig
import tomllib
import zipfile
from contextlib import closing
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

from detector import simulate
from stream_app.exports.catalog_files import write_catalog
from tests.packaging.read_only import UNPRIVILEGED, make_read_only

ROOT = Path(__file__).parents[2]
PACKAGES = {"detector": "detector", "stream_app": "stream_app", "migrations": "stscore_migrations"}


def run(*command, cwd):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(command, cwd=cwd, env=environment, text=True, capture_output=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def project_files():
    names = run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT).stdout
    return [name for name in names.split("\0") if (ROOT / name).is_file()]


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The work tree as a repository of its own, so that what is not yet committed is tested too."""
    folder = tmp_path_factory.mktemp("repository")
    for name in project_files():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, folder / name)
    author = ("-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=false")
    for words in (("init",), ("add", "."), (*author, "commit", "--no-verify", "-m", "Copy")):
        run("git", *words, cwd=folder)
    return folder


@pytest.fixture(scope="module")
def wheel(repository, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(
        sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", folder, cwd=repository
    )
    return next(folder.glob("*.whl"))


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    """Both installs go to one place, so that numba need not compile twice."""
    folder = tmp_path_factory.mktemp("environment")
    run(sys.executable, "-m", "venv", "--without-pip", folder, cwd=folder)
    # A path in a .pth file lends its packages but not its own .pth files, so not the checkout.
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": folder}))
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    return folder


def test_the_wheel_holds_the_packages_and_nothing_else(wheel):
    paths = [name.partition("/") for name in project_files()]
    expected = {f"{PACKAGES[top]}/{rest}" for top, _, rest in paths if top in PACKAGES}
    assert {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name} == expected


def test_the_wheel_says_that_it_is_typed(wheel):
    assert {"detector/py.typed", "stream_app/py.typed"} <= set(zipfile.ZipFile(wheel).namelist())


def run_read_only(code, wheel, folder):
    """The lines that the code prints, in a read-only install and for a user with no writable home."""
    install, home = folder / "install", folder / "home"
    zipfile.ZipFile(wheel).extractall(install)
    home.mkdir()
    before = make_read_only(install) | make_read_only(home)
    code += "\nimport detector; print(detector.__file__)"
    bare = ["env", "-i", f"HOME={home}", f"PYTHONPATH={install}"]
    *lines, source = run(*UNPRIVILEGED, *bare, sys.executable, "-c", code, cwd=folder).stdout.splitlines()
    assert Path(source).is_relative_to(install)
    assert {install, home, *install.rglob("*"), *home.rglob("*")} == before
    return lines


def test_a_read_only_install_imports_its_compiled_code(wheel, tmp_path):
    code = "from detector import Monitor, replay; print(Monitor.__name__, replay.__name__)"
    assert run_read_only(code, wheel, tmp_path) == ["Monitor replay"]


@pytest.mark.slow
def test_a_read_only_install_fits_and_replays(wheel, tmp_path):
    write_catalog(simulate.hawkes(3, 300, bbox=(10, 44, 10.5, 44.5)), tmp_path / "quakes.jsonl")
    code = """if True:
        from stream_app.cli import main
        assert main("fit quakes.jsonl --end 1970-07 --delta 5km --arl 10d --out model".split()) == 0
        assert main("replay quakes.jsonl --model model --report report.html".split()) == 0
    """
    alerts = run_read_only(code, wheel, tmp_path)
    assert json.loads(alerts[0])["properties"]["status"] == "opened"


def test_every_import_is_a_declared_dependency():
    def plain(name):
        return re.match(r"[\w.-]+", name)[0].lower().replace("_", "-")

    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [
        name for extra, names in project["optional-dependencies"].items() if extra != "dev" for name in names
    ]
    declared = set(map(plain, project["dependencies"] + extras))
    imported = set()
    for path in (path for folder in PACKAGES for path in (ROOT / folder).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.partition(".")[0])
    providers = packages_distributions()
    foreign = imported - sys.stdlib_module_names - set(PACKAGES.values())
    assert {name for name in foreign if declared.isdisjoint(map(plain, providers.get(name, ())))} == set()


@pytest.mark.parametrize("source", ["wheel", "git"])
@pytest.mark.slow
def test_demo_and_migrate_outside_the_checkout(source, wheel, repository, environment, tmp_path):
    python, stscore = environment / "bin/python", environment / "bin/stscore"
    target = wheel if source == "wheel" else f"git+{repository.as_uri()}"
    options = ("--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed", "--no-compile")
    run(python, "-m", "pip", "install", *options, target, cwd=tmp_path)
    code = "import detector, stream_app, stscore_migrations as m; print(detector, stream_app, m)"
    assert run(python, "-c", code, cwd=tmp_path).stdout.count(str(environment)) == 3
    origin = json.loads(next(environment.rglob("stscore-*.dist-info/direct_url.json")).read_text())
    assert ("vcs_info" in origin) == (source == "git")

    run(stscore, "migrate", cwd=tmp_path)
    with closing(sqlite3.connect(tmp_path / "stscore.db")) as database:
        assert database.execute("SELECT count(*) FROM alarms, alarm_revisions").fetchone() == (0,)

    assert re.search(r"^[\d :-]+ new .* are usual", run(stscore, "demo", cwd=tmp_path).stdout, re.MULTILINE)
    [report] = tmp_path.glob("*.html")
    assert report.stat().st_size > 100_000  # it holds the map and chart libraries
