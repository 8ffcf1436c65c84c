"""The statistics that are watched. Each is a *channel*, with a threshold of its own."""

from collections.abc import Iterable

import numpy as np

from detector.errors import UsageError

BURST, SWARM, SUSTAINED, CLUSTERING, REGIONAL = KINDS = (
    "burst",
    "swarm",
    "sustained",
    "clustering",
    "regional",
)
POST_CHANGE, PAPER = (
    "post-change",
    "score",
)  # alarm kinds of `--post-change` and of `--method paper`

# Four channels look for a rise in rate, each on its own time scale. The others look for spatial clustering, a
# large shock, and a rise over the whole area.
NAMES = ("hours", "days", "weeks", "months", "place", "magnitude", "whole area")
HOURS, DAYS, WEEKS, MONTHS, PLACE, MAGNITUDE, WHOLE_AREA = range(len(NAMES))
IN_BOXES = PLACE + 1  # the first `IN_BOXES` channels are CUSUMs of Δ in boxes

# By channel, in detector days. The *pace* is the time scale of the change that is looked for. QUIET is how
# long a crossing suppresses later ones nearby.
PACES = np.array([0.5, 2.0, 16.0, 128.0, 128.0, 0.0, 8.0])
QUIET = np.array([4.0, 8.0, 32.0, 128.0, 128.0, 10.0, 64.0])
FADING = 4.0  # W decays with an e-folding time of FADING × pace
SHARES = np.array([0.13, 0.11, 0.18, 0.17, 0.02, 0.37, 0.02])  # each channel's share of the notifications
_POST_CHANGE_SHARE = 0.4

# The kinds that a channel's alarms can have, the usual one first.
KINDS_OF = (
    (BURST,),
    (BURST,),
    (SWARM, SUSTAINED),
    (SUSTAINED, SWARM),
    (CLUSTERING,),
    (BURST,),
    (REGIONAL,),
)


def parse_kinds(kinds: str | Iterable[str] | None, method: str, post_change: bool) -> tuple[str, ...]:
    """The kinds that a user asked for, in the order of `KINDS`. None gives (), which means all kinds."""
    if kinds is None:
        return ()
    if method == "paper":
        raise UsageError("the paper's method has one statistic, so there are no kinds to choose from")
    given = {kind.strip() for kind in (kinds.split(",") if isinstance(kinds, str) else kinds)}
    if post_change and POST_CHANGE in given:
        given = given - {POST_CHANGE} | {CLUSTERING}
    if unknown := sorted(given - set(KINDS)) or not given:
        named = f"unknown kind {unknown[0]!r}" if isinstance(unknown, list) else "no kind is given"
        raise UsageError(f"{named}; choose from {', '.join(KINDS)}")
    return tuple(kind for kind in KINDS if kind in given)


def kind_of(channel: int, kinds: tuple[str, ...]) -> str | None:
    """The kind of a channel's alarms when only `kinds` are watched, or None if the channel is off.

    If `clustering` is the only local kind, it turns on every box channel, without the test of magnitude.
    """
    if channel < IN_BOXES and set(kinds) - {REGIONAL} == {CLUSTERING}:
        return CLUSTERING
    return next((kind for kind in KINDS_OF[channel] if not kinds or kind in kinds), None)


def shares(kinds: tuple[str, ...], magnitudes: bool, whole_area: bool, post_change: bool) -> np.ndarray:
    """Each channel's share of the notifications; 0 where it is not watched."""
    found = SHARES * [kind_of(channel, kinds) is not None for channel in range(len(NAMES))]
    found[MAGNITUDE] *= magnitudes
    found[WHOLE_AREA] *= whole_area
    if post_change and found[PLACE]:
        found[PLACE] = _POST_CHANGE_SHARE
    return found / (found.sum() or 1)
