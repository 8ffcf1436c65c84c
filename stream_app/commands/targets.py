"""Checks on the files that commands write."""

import os
from pathlib import Path

from detector.errors import InputError, UsageError


def check_target(option: str, name: str, target: Path, sources: list[str]) -> None:
    """Refuse a file that cannot be written, or is one of the command's inputs, before the work is done."""
    if target.is_dir() or not target.parent.is_dir() or not os.access(target.parent, os.W_OK):
        raise InputError(
            f"cannot write the {name} {target}: name a file in a folder that exists and that you can write to"
        )
    if target.exists() and any(Path(source).exists() and target.samefile(source) for source in sources):
        raise UsageError(f"{option} {target} would overwrite the input")
