"""How soon a person should look at an alert."""

from collections.abc import Iterable

INFO, WARNING, CRITICAL = SEVERITIES = ("info", "warning", "critical")


def gravest(severities: Iterable[str]) -> str:
    """The highest of them."""
    return max(severities, key=SEVERITIES.index)
