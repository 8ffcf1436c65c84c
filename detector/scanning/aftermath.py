"""What an episode leaves behind in its boxes' usual rates when it ends."""

import numpy as np

from detector.baseline.levels import LAG
from detector.baseline.rates import BACKGROUND, TileRates
from detector.baseline.usual import Usual
from detector.scanning import recent
from detector.scanning.boxes import Boxes
from detector.scanning.episode import Episode
from detector.scanning.findings import is_substantial
from detector.scanning.recent import X, Y
from detector.units import DAY

_LAST_DAYS = 90.0  # detector days; an episode's last rate is that of its last quarter, or of so many
_STILL_RAISED = 2.0  # times the background level; where more lingers, the change has not passed


def linger(episode: Episode, events: np.ndarray, boxes: Boxes, usual: Usual, rates: TileRates) -> None:
    """Judge its boxes against the last rate of its `events` for some months, or its tail would be news."""
    end, day = episode.timer("until"), usual.timescales.day * DAY
    span = min(max((end - episode.facts.change_time) / 4, day), _LAST_DAYS * day)
    last = recent.since(events, end - span)[:, X : Y + 1].copy()
    counts = TileRates(rates.lattice, last, np.ones((len(last), 2)), 1.0).by_box[..., 0]
    # Less one standard deviation: a chance count must not deafen a place.
    boxes.linger(np.maximum(counts - rates.family * np.sqrt(counts), 0) / (span / DAY))


def has_passed(episode: Episode, events: np.ndarray, usual: Usual) -> bool:
    """Whether it was large, and ended before the levels had learned much of it.

    The few events of a small episode may well be the first sign of a higher level.
    """
    facts = episode.facts
    is_brief = episode.timer("until") - facts.change_time < LAG * usual.timescales.day * DAY
    return is_brief and is_substantial(len(recent.since(events, facts.change_time)), facts.expected)


def unlearn(mask: np.ndarray, boxes: Boxes, usual: Usual, rates: TileRates) -> None:
    """Keep a change that has passed out of these boxes' background levels, which it would raise for years."""
    for scale, table in enumerate(boxes.tables):
        where = mask[scale] & (table.slots > 0)
        slots, records = table.slots[where], table.records
        level = usual.own_level(records["background"][slots], rates.by_box[scale][where][:, BACKGROUND])
        is_calm = records["lingering"][slots] <= _STILL_RAISED * level * usual.tile[0]["factor"]
        most = np.where(is_calm, usual.waiting_at(level), np.inf)
        records["waiting_background"][slots] = np.minimum(records["waiting_background"][slots], most)
