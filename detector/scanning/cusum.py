"""The space-time CUSUM (equations 6 and 7): for every box of a tile, one statistic for each alternative."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np

from detector.baseline import common_factor, levels, usual
from detector.baseline.rates import BACKGROUND, TOTAL
from detector.baseline.scales import SCALES
from detector.compiling import compiled
from detector.geometry.lattice import HALO_PITCHES
from detector.scanning import timers
from detector.scanning.alternatives import MODULES
from detector.scanning.boxes import WATCHERS
from detector.scanning.visit import Arrival, Bank, Visit, kept
from detector.scores import fine_tuning

ALTERNATIVES = len(MODULES)
CAP = 3.0  # times γ: a CUSUM stops there, so that it can fall again soon after a long change
_TYPICAL_THRESHOLD = 7.0  # nats; e times as many events raise the highest chance peak by one
_LEAST_FACTOR = 0.25  # a quieter tile does not make evidence count for still more
_NEVER = -1e18
# These functions allocate nothing, so numba need not count references to the arrays that they are passed.
_INNER: dict[str, Any] = {"error_model": "numpy", "_nrt": False}


class Evidence(NamedTuple):
    """What the history and the score models say of each event."""

    time: np.ndarray
    calendar_days: np.ndarray
    position: np.ndarray
    mag: np.ndarray
    triggered: np.ndarray
    known: np.ndarray
    point: np.ndarray
    score: np.ndarray  # f₀ at the point
    fixed_delta: np.ndarray  # ψ₀ - ψ₁, where f₁ comes from post-change data
    spread: np.ndarray  # see `quickening.spread`


class Trace(NamedTuple):
    """What each event did to the statistics."""

    level: np.ndarray  # the highest W/γ among its boxes
    watched: np.ndarray  # the time on the tile's clock, without outages
    covered: np.ndarray  # whether one of its boxes of the middle size belongs to an episode
    weights: np.ndarray  # see `usual.weigh`
    gain: np.ndarray  # (event, alternative): its gain in the box around it
    reached: np.ndarray  # (event, alternative): the highest W among its boxes
    before: np.ndarray  # (event, alternative): the highest that those had been since they left zero

    @classmethod
    def blank(cls, count: int) -> "Trace":
        """Room for so many events."""
        flags, weights = np.zeros(count, np.bool_), np.zeros((count, 2))
        return cls(np.zeros(count), np.zeros(count), flags, weights, *np.zeros((3, count, ALTERNATIVES)))


def _updater(watchers: tuple[int, ...], slot: int = 0) -> Callable[..., bool]:
    """Compiles the update of one box by these alternatives, from the one at `slot` on."""
    if slot == len(watchers):
        return numba.njit(inline="always")(
            lambda box, time, visit, event, bank, thresholds, episode, out: False
        )
    index, rest = watchers[slot], _updater(watchers, slot + 1)
    update, urgent = MODULES[index].update, MODULES[index].URGENT

    @numba.njit(forceinline=True, **_INNER)
    def step(
        box: Any,
        time: int,
        visit: Visit,
        event: Arrival,
        bank: Bank,
        thresholds: np.ndarray,
        episode: Any,
        out: np.ndarray,
    ) -> bool:
        threshold, attention = thresholds[index], False
        if not math.isnan(threshold):
            share = 1.0 if urgent else kept(event.damping[index], visit, event)
            w, gain = update(box, box.w[slot] / share, visit, event, bank)
            w, gain = w * share, gain * share
            if w <= 0:
                box.peak[slot], box.since[slot] = 0, time
            w = w + gain if urgent else min(w + gain, CAP * threshold)
            out[0, index] = gain
            out[1, index], out[2, index] = max(out[1, index], w), max(out[2, index], box.peak[slot])
            box.w[slot], box.peak[slot] = w, max(box.peak[slot], w)
            if w >= threshold:
                attention = timers.note_crossing(episode, index, urgent, w, time, bank.day)
        return rest(box, time, visit, event, bank, thresholds, episode, out) or attention

    return step


def _visitor(scale: int) -> Callable[..., bool]:
    """Compiles the visit of one event to its boxes of one size. Those centred in the halo are left out."""
    step, half, area = SCALES[scale].step, SCALES[scale].span // 2, SCALES[scale].area
    update, first = _updater(WATCHERS[scale]), -(-HALO_PITCHES // step)

    @numba.njit(**_INNER)
    def visit_boxes(
        k: int,
        evidence: Evidence,
        trace: Trace,
        event: Arrival,
        bank: Bank,
        thresholds: np.ndarray,
        tile: Any,
        prior: float,
        rates: np.ndarray,
        table: tuple,
        owners: np.ndarray,
        episodes: np.ndarray,
        out: np.ndarray,
    ) -> bool:
        (slots, boxes, used), x, y = table, evidence.position[k, 0], evidence.position[k, 1]
        columns, rows = (
            (slots.shape[0] - 1 - HALO_PITCHES) // step,
            (slots.shape[1] - 1 - HALO_PITCHES) // step,
        )
        column, row = int(x / step), int(y / step)
        own_column, own_row = usual.own_node(x, y, slots)
        factor, day, attention = event.factor, bank.day, False
        for i in range(max(column + 1 - half, first), min(column + half, columns) + 1):
            for j in range(max(row + 1 - half, first), min(row + half, rows) + 1):
                if slots[i, j] == 0:
                    slots[i, j], box = used[0], boxes[used[0]]
                    box.clock, box.column, box.row = _NEVER, i, j
                    used[0] += 1
                box = boxes[slots[i, j]]
                days, watched = tile.clock - box.clock, (tile.watched - box.learned_at) / day
                box.clock, passing = tile.clock, levels.age(box, tile.watched, day)
                box.lingering *= passing[0]
                background, total = float(rates[scale, i, j, BACKGROUND]), float(rates[scale, i, j, TOTAL])
                level = usual.level(box.background, background, event.left, area * prior, factor, day)
                visit = Visit(
                    common_factor.by_others(tile, days, level),
                    watched,
                    max(level, box.lingering),
                    max(usual.level(box.total, total, event.left, area * prior, factor, day), box.lingering),
                    background,
                    total,
                    area * prior,
                    box.lingering,
                    passing,
                )
                owner = owners[scale, i, j] if len(episodes) > 1 else 0
                attention |= update(
                    box, evidence.time[k], visit, event, bank, thresholds, episodes[owner], out
                )
                levels.learn(box, trace.weights[k, BACKGROUND] / factor, trace.weights[k, TOTAL] / factor)
                if scale == 0:
                    trace.covered[k] |= owner > 0
                    for alternative in range(ALTERNATIVES if i == own_column and j == own_row else 0):
                        trace.gain[k, alternative] = out[0, alternative]
        return attention

    return visit_boxes


_visit_middle, _visit_narrow, _visit_wide = map(_visitor, range(len(SCALES)))


@compiled
def advance(
    start: int,
    stop: int,
    evidence: Evidence,
    trace: Trace,
    bank: Bank,
    thresholds: np.ndarray,
    scanned: tuple[bool, bool, bool],
    normal: usual.Normal,
    damping: np.ndarray,
    rates: np.ndarray,
    gap_terms: np.ndarray,
    tiles: np.ndarray,
    squares: tuple,
    middle: tuple,
    narrow: tuple,
    wide: tuple,
    owners: np.ndarray,
    cell_owners: np.ndarray,
    episodes: np.ndarray,
) -> tuple[int, bool]:
    """Update the boxes with events from `start` on, until `stop` or until something needs attention.

    That is a crossing that is news, or an episode falling due. Events that share a time are taken together.
    An alternative whose threshold is NaN is left out, as is a scale that is not `scanned`.
    Returns the index reached, and whether to attend.
    """
    tilts, out = np.zeros(fine_tuning.TILTS_SHAPE), np.zeros((3, ALTERNATIVES))
    tile, times, position, weights = tiles[0], evidence.time, evidence.position, trace.weights
    while start < stop:
        end, attention = start + 1, False
        while end < stop and times[end] == times[start]:
            end += 1
        ordinary = usual.weigh(
            start, end, position, evidence.triggered, rates[0], middle[0], middle[1], tile, normal, weights
        )
        common_factor.tick(tile, evidence.calendar_days[start], ordinary, end - start, normal)
        left, factor = levels.left_of_reference(tile.watched / normal.day), tile.factor
        hurry = max(1 + tile.hurry, 1.0)
        caution = 1 / (1 + math.log(max(factor * hurry, _LEAST_FACTOR)) / _TYPICAL_THRESHOLD)
        for k in range(start, end):
            x, y, f0 = position[k, 0], position[k, 1], evidence.score[k]
            usual.learn_square(squares, x, y, weights[k, TOTAL] / factor, tile, normal)
            if evidence.known[k]:
                fine_tuning.tilts_at(evidence.point[k], tilts)
            event = Arrival(
                evidence.mag[k],
                evidence.triggered[k],
                weights[k, BACKGROUND],
                tile.interval,
                max(hurry, tile.interval / normal.interval) if normal.interval else hurry,
                factor,
                caution,
                left,
                evidence.known[k],
                evidence.fixed_delta[k],
                evidence.spread[k],
                gap_terms,
                (float(f0[0]), float(f0[1]), float(f0[2])),
                tilts,
                damping,
            )
            out[:] = 0
            seen, place = (k, evidence, trace, event, bank, thresholds, tile), (owners, episodes, out)
            attention |= _visit_middle(*seen, normal.prior, rates, middle, *place)
            attention |= scanned[1] and _visit_narrow(*seen, normal.prior, rates, narrow, *place)
            attention |= scanned[2] and _visit_wide(*seen, normal.prior, rates, wide, *place)
            trace.watched[k] = tile.watched
            for alternative in range(ALTERNATIVES):
                trace.reached[k, alternative], trace.before[k, alternative] = (
                    out[1, alternative],
                    out[2, alternative],
                )
                if out[1, alternative] > trace.level[k] * thresholds[alternative]:
                    trace.level[k] = out[1, alternative] / thresholds[alternative]
            if len(episodes) > 1:
                inside = cell_owners[int(2 * x), int(2 * y)]
                owner = inside if inside else owners[0, int(x + 0.5), int(y + 0.5)]
                if owner:
                    timers.note_event(episodes[owner], times[k], evidence.mag[k], inside > 0, bank)
        for owner in range(1, len(episodes)):
            attention |= episodes[owner].due > 0
        if attention:
            return end, True
        start = end
    return stop, False
