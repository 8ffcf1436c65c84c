"""The Dockerfile's steps, outside Docker. Dependencies are borrowed from this environment."""

import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from detector import simulate
from detector.units import DAY
from stream_app.exports.catalog_files import write_catalog
from tests.packaging.read_only import UNPRIVILEGED, make_read_only

ROOT = Path(__file__).parents[2]
BUILD, IMAGE = (
    re.findall(r"^([A-Z]+) (.*)", stage, re.MULTILINE)
    for stage in re.split("^FROM .*", (ROOT / "deploy/Dockerfile").read_text(), flags=re.MULTILINE)[1:]
)
START = """if True:
    import sys
    from numba.core import event
    with event.install_recorder("numba:compile") as recorder:
        from detector import Model
        from stream_app.cli import main
        from stream_app.service.warming import warm_up
        assert main("fit quakes.jsonl --end 1970-07 --out model".split()) == 0
        assert main("replay quakes.jsonl --model model".split()) == 0
        for path in ("model", *sys.argv[1:]):
            warm_up(Model.load(path))
    print({one.data["dispatcher"].py_func.__name__ for _, one in recorder.buffer})
"""


def steps(stage, instruction):
    return [rest for word, rest in stage if word == instruction]


def numba_variables(stage):
    return dict(re.findall(r"(NUMBA_\w+)=(\S*)", " ".join(steps(stage, "ENV"))))


@pytest.fixture
def source(tmp_path):
    """What the first stage copies, with the wheel that this gives in `dist`."""
    folder, ignored = tmp_path / "source", (ROOT / ".dockerignore").read_text().split()
    for *names, target in map(str.split, steps(BUILD, "COPY")):
        (folder / target).mkdir(parents=True, exist_ok=True)
        for name in names:
            assert f"!{name}" in ignored
            if (ROOT / name).is_dir():
                left_out = shutil.ignore_patterns("__pycache__")
                shutil.copytree(ROOT / name, folder / target, ignore=left_out, dirs_exist_ok=True)
            else:
                shutil.copy(ROOT / name, folder / target)
    subprocess.run([sys.executable, "-m", "hatchling", "build", "--target", "wheel"], cwd=folder, check=True)
    return folder


def test_the_image_does_not_run_as_root():
    [user] = steps(IMAGE, "USER")
    assert int(user) > 0
    assert any(f"useradd --uid {user} " in command for command in steps(IMAGE, "RUN"))


def test_what_the_image_copies_is_enough_to_build_from(source):
    [wheel] = source.glob("dist/*.whl")
    packages = {name.partition("/")[0] for name in zipfile.ZipFile(wheel).namelist()}
    assert packages >= {"detector", "stream_app", "stscore_migrations"}


def test_only_the_first_stage_has_a_compiler_and_has_it_before_pip_runs():
    assert re.search(r"apt-get install .* gcc libc6-dev", steps(BUILD, "RUN")[0])
    assert not any("apt-get" in command for command in steps(IMAGE, "RUN"))


def test_the_compiled_code_is_sought_where_it_is_put_and_suits_any_processor():
    variables, [copied] = numba_variables(IMAGE), steps(IMAGE, "COPY")
    assert variables == numba_variables(BUILD)
    assert variables["NUMBA_CPU_NAME"] == "generic"
    _, origin, target = copied.split()
    assert origin == target  # numba names its folders by the sources' paths
    assert Path(variables["NUMBA_CACHE_DIR"]).is_relative_to(target)
    assert not Path(variables["NUMBA_CACHE_DIR"]).is_relative_to(*steps(IMAGE, "WORKDIR"))


@pytest.mark.slow
def test_a_new_container_compiles_nothing(source, tmp_path):
    """It is read-only, has an empty home and new dates on its files, and claims to have another processor."""
    opt, home = tmp_path / "opt", tmp_path / "home"
    zipfile.ZipFile(*source.glob("dist/*.whl")).extractall(opt / "packages")

    def run(stage, folder, *command):
        variables = {"PATH": f"{Path(sys.executable).parent}:{os.defpath}", "HOME": str(home)}
        variables |= {name: one.replace("/opt", str(opt)) for name, one in numba_variables(stage).items()}
        variables["PYTHONPATH"] = str(opt / "packages")
        return subprocess.check_output(command, cwd=folder, env=variables, text=True)

    run(BUILD, source, "sh", "-c", steps(BUILD, "RUN")[-1])
    home.mkdir(exist_ok=True)
    for path in make_read_only(opt) | make_read_only(home):
        os.utime(path, (1e9, 1e9))
    events = simulate.hawkes(3, 300, bbox=(10, 44, 10.5, 44.5), branching=0.5)
    write_catalog(
        [one._replace(time=one.time // DAY * DAY, mag=None) for one in events], tmp_path / "quakes.jsonl"
    )
    other = "import llvmlite.binding as llvm; llvm.get_host_cpu_name = lambda: 'other'\n"
    models = sorted(ROOT.glob("tests/service/released/*/model"))
    printed = run(IMAGE, tmp_path, *UNPRIVILEGED, sys.executable, "-c", other + START, *models)
    assert printed.splitlines()[-1] == "set()"
