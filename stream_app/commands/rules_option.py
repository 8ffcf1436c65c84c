"""The `--rules FILE` option of `replay`, `worker` and `rebuild`."""

import argparse
import os
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from detector.model import Model
    from detector.rules.rule import Rules


def add(parser: argparse.ArgumentParser, text: str, *, is_variable: bool = True) -> None:
    """Add --rules. `text` is appended to its help, and `is_variable` lets STSCORE_RULES set it."""
    default = (os.environ.get("STSCORE_RULES") or None) if is_variable else None
    described = f"a TOML file of zones and rules{text}{' [STSCORE_RULES]' * is_variable}"
    parser.add_argument("--rules", metavar="FILE", default=default, help=described)


def _say(caution: str) -> None:
    print(f"Warning: {caution}", file=sys.stderr)


def read(path: str | None, model: "Model", warn: Callable[[str], None] = _say) -> "Rules | None":
    """Read the rules and check them against the model. `warn` is called for each likely mistake."""
    from detector.rules.feasibility import cautions
    from detector.rules.file import read_rules

    if path is None:
        return None
    rules = read_rules(path, model)
    for caution in cautions(model, rules):
        warn(caution)
    return rules
