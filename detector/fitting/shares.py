"""Which alternatives are watched, and each one's share of the notifications."""

from collections.abc import Iterable

import numpy as np

from detector.errors import UsageError
from detector.scanning.alternatives import MODULES, clustering, surge, sustained
from detector.scanning.findings import REGIONAL
from detector.scanning.parameters import POST_CHANGE

KINDS = (*dict.fromkeys(module.KIND for module in MODULES), REGIONAL)
# The shares of triggered events between which a catalog is partly one of sequences. Magnitudes are a sign
# of earthquakes, most of whose aftershocks may be too small for the catalog.
_TRIGGERED, _TRIGGERED_WITH_MAGNITUDES = (0.3, 0.5), (0.05, 0.2)
_SHOCKS = 0.5  # of the surges' weight. Without magnitudes no shock can claim it, so sustained rises do
_POST_CHANGE = 0.4  # of the notifications, for an f₁ that was trained on post-change data


def parse_kinds(kinds: str | Iterable[str] | None, method: str, post_change: bool) -> tuple[str, ...]:
    """The kinds that a user asked for, in the order of `KINDS`. None stands for all."""
    if kinds is None:
        return ()
    if method == "paper":
        raise UsageError("the paper's method has one statistic, so there are no kinds to choose from")
    given = {kind.strip() for kind in (kinds.split(",") if isinstance(kinds, str) else kinds)}
    if post_change and POST_CHANGE in given:
        given = given - {POST_CHANGE} | {clustering.KIND}
    if unknown := sorted(given - set(KINDS)) or not given:
        named = f"unknown kind {unknown[0]!r}" if isinstance(unknown, list) else "no kind is given"
        raise UsageError(f"{named}; choose from {', '.join(KINDS)}")
    return tuple(kind for kind in KINDS if kind in given)


def sequences(triggered: float, has_magnitudes: bool) -> float:
    """From 0 for scattered incidents to 1 for earthquakes, or other events that come in sequences."""
    return float(np.interp(triggered, _TRIGGERED_WITH_MAGNITUDES if has_magnitudes else _TRIGGERED, (0, 1)))


def of_alternatives(
    kinds: tuple[str, ...], sequences: float, has_magnitudes: bool, post_change: bool
) -> np.ndarray:
    """They add up to 1. Where events come in `sequences`, most of the news is surges."""
    scattered, in_sequences = np.array([module.SHARES for module in MODULES]).T
    if not has_magnitudes:
        spare = _SHOCKS * in_sequences[MODULES.index(surge)]
        in_sequences[[MODULES.index(surge), MODULES.index(sustained)]] += -spare, spare
    shares = (1 - sequences) * scattered + sequences * in_sequences
    if post_change:
        shares[MODULES.index(clustering)] = _POST_CHANGE / (1 - _POST_CHANGE)
    shares *= [not kinds or module.KIND in kinds for module in MODULES]
    return shares / (shares.sum() or 1)
