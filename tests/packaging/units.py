"""The services of deploy/systemd as plain processes, with their units' commands and variables."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).parents[2] / "deploy/systemd"
PROGRAM = "/opt/stscore/bin/stscore"


def values(name, key):
    text = (FOLDER / "stscore-.service.d/common.conf").read_text() + (
        FOLDER / f"stscore-{name}.service"
    ).read_text()
    return re.findall(rf"^{key}=(.*)", text, re.MULTILINE)


def start(name, settings, root):
    """`settings` are filled into the environment file, which must offer them. `root` stands for /var."""
    example = (FOLDER / "stscore.env").read_text()
    assert settings.keys() <= set(re.findall(r"^#?(\w+)=", example, re.MULTILINE))
    words = shlex.split(" ".join(values(name, "Environment")).replace("=/var/", f"={root}/"))
    variables = dict(word.split("=", 1) for word in words + shlex.split(example, comments=True)) | settings
    del variables["NUMBA_CACHE_DIR"], variables["MPLCONFIGDIR"]  # empty ones would take many seconds to fill
    [command] = values(name, "ExecStart")
    program, *arguments = (
        re.sub(r"\$\{(\w+)\}", lambda one: variables[one[1]], word) for word in command.split()
    )
    assert program == PROGRAM
    return subprocess.Popen([sys.executable, "-m", "stream_app", *arguments], env=os.environ | variables)
