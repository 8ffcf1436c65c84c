"""Compiled code is cached, and never stale."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from detector import compiling
from tests.packaging.read_only import UNPRIVILEGED, make_read_only

PACKAGE = Path(compiling.__file__).parent
SOURCES = {
    "__init__.py": "",
    "unrelated.py": "NUMBER = 1",
    "constant.py": "NUMBER = 1",
    "aliased.py": "NUMBER = 10",
    "parts/__init__.py": "from detector.parts import (\n    callee,\n)",
    "parts/deep.py": "NUMBER = 100",
    "parts/callee.py": """
from detector.compiling import compiled
from detector.parts.deep import NUMBER
@compiled
def hundreds():
    return NUMBER""",
    "top.py": """
import detector.aliased as aliased
from detector import parts
from detector.compiling import compiled
from detector.constant import NUMBER
hundreds = parts.callee.hundreds
@compiled
def total():
    return NUMBER + aliased.NUMBER + hundreds()""",
}


@pytest.fixture
def package(tmp_path):
    package = tmp_path / "detector"
    (package / "parts").mkdir(parents=True)
    shutil.copy(compiling.__file__, package)
    for name, source in SOURCES.items():
        (package / name).write_text(source)
    return package


def total_and_cache_hits(package, **variables):
    code = "from detector.top import total; print(total(), total.stats.cache_hits.total())"
    variables = os.environ | {"PYTHONPATH": str(package.parent)} | variables
    command = [*UNPRIVILEGED, sys.executable, "-B", "-c", code]
    return tuple(map(int, subprocess.check_output(command, cwd=package.parent, env=variables).split()))


def test_an_edit_to_any_imported_module_renews_the_cache_and_no_other_does(package):
    assert total_and_cache_hits(package) == (111, 0)
    edits = {"unrelated": (111, 1), "constant": (112, 0), "aliased": (122, 0), "parts/deep": (222, 0)}
    for module, expected in edits.items():
        (package / f"{module}.py").write_text(SOURCES[f"{module}.py"].replace("1", "2"))
        assert total_and_cache_hits(package) == expected, module


def test_a_read_only_cache_is_used_whatever_the_dates_but_never_stale(package, tmp_path):
    folder = tmp_path / "compiled"
    assert total_and_cache_hits(package, NUMBA_CACHE_DIR=str(folder)) == (111, 0)
    make_read_only(folder)
    for path in package.rglob("*.py"):
        os.utime(path, (1e9, 1e9))
    assert total_and_cache_hits(package, NUMBA_CACHE_DIR=str(folder)) == (111, 1)
    (package / "top.py").write_text(SOURCES["top.py"] + " + 1")
    assert total_and_cache_hits(package, NUMBA_CACHE_DIR=str(folder)) == (112, 0)


def test_no_module_asks_numba_for_a_cache_of_its_own():
    assert [path for path in PACKAGE.rglob("*.py") if re.search(r"\bcache=True", path.read_text())] == []
