"""Gives a running monitor other fixed rules."""

from sqlalchemy import Engine

from detector.model import Model
from detector.rules.rule import Rules


def change_rules(engine: Engine, name: str, model: Model, rules: Rules | None) -> None:
    """None leaves the monitor's rules as they are."""
    if rules is not None:
        raise NotImplementedError
