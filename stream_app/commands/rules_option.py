"""`--rules FILE`, as `replay`, `worker` and `rebuild` take it."""

import argparse
import os
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from detector.model import Model
    from detector.rules.rule import Rules


def add(parser: argparse.ArgumentParser, text: str, *, is_variable: bool = True) -> None:
    """`text` says what the command does with the file."""
    default = (os.environ.get("STSCORE_RULES") or None) if is_variable else None
    described = f"a TOML file of zones and rules{text}{' [STSCORE_RULES]' * is_variable}"
    parser.add_argument("--rules", metavar="FILE", default=default, help=described)


def _say(caution: str) -> None:
    print(f"Warning: {caution}", file=sys.stderr)


def read(path: str | None, model: "Model", warn: Callable[[str], None] = _say) -> "Rules | None":
    """The file's rules, checked against the model. `warn` is told of each likely mistake."""
    from detector.rules.feasibility import cautions
    from detector.rules.file import read_rules

    if path is None:
        return None
    rules = read_rules(path, model)
    for caution in cautions(model, rules):
        warn(caution)
    return rules
