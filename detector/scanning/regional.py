"""Watches the whole area, for a rise that the tiles' common factors would pass over in silence.

The area is cut into sectors with equal shares of the reference. Each has a level, as a box has, and fading
counts over three spans. W adds up the sectors' evidence, without the highest third: what happens in a few
places is left to the tiles.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import shapely

from detector import archive
from detector.baseline import levels
from detector.baseline.timescales import Timescales
from detector.compiling import compiled
from detector.geometry.rows import WHOLE_AREA
from detector.geometry.tiles import Grid
from detector.scanning.findings import REGIONAL, Finding
from detector.scanning.parameters import Parameters
from detector.scanning.reporting import LONGEST
from detector.scanning.scan import SCAN_FORMAT
from detector.units import DAY

STRIPS, PARTS = 4, 3  # the sectors: strips from west to east, each in parts from south to north
SECTORS, _LEFT_OUT = STRIPS * PARTS, 4
_SPANS = np.array([3.0, 30.0, 240.0])  # detector days
REPEATS = 3  # an event counts unless its square had one of its sector's last so many that did
_PRIOR_EVENTS = 1.0  # added to each sector's usual count
_LONGEST_GAPS, _SHORTEST_OUTAGE = 8.0, 2.0  # a longer silence, in mean gaps and detector days, is an outage
_CALM = 0.5  # of γ; a span's W must fall below that before it can be news again
_HOLD = 21.0  # detector days for which an episode outlasts its evidence
_GROWTH = 1.2  # of an episode's events, that is reported

_STATE = np.dtype(
    [
        ("calendar_days", "f8"),
        ("watched", "f8"),
        ("squares", "i8", (SECTORS * REPEATS,)),
        ("counted", "i8", (SECTORS,)),
        ("waiting", "f8", (SECTORS,)),
        ("learned", "f8", (SECTORS,)),
        ("seen", "f8", (len(_SPANS) * SECTORS,)),
        ("usual", "f8", (len(_SPANS) * SECTORS,)),
        ("events", "f8"),  # all so far,
        ("expected", "f8"),  # and the usual number of those
        ("since", "f8", (len(_SPANS) * 3,)),  # for each span: the time, and those two, when W left zero
        ("spent", "u1", (len(_SPANS),)),
        ("episode", "i8"),
        ("opened", "i8"),
        ("until", "i8"),
        ("onset", "f8", (3,)),
        ("reported", "f8"),  # events
        ("highest", "f8"),
    ],
    align=True,
)


class Sectors(NamedTuple):
    """Edges are in kilometres from the grid's origin, and rates in events a day."""

    east_edges: np.ndarray
    north_edges: np.ndarray  # by strip
    rates: np.ndarray  # of the events that count
    events_each: np.ndarray  # one number: all events, for each that counts
    slack: np.ndarray  # one number: how many times its usual rate a sector can have without evidence

    def locate(
        self, grid: Grid, longitude: np.ndarray, latitude: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each event's sector, and a number for its square of side δ."""
        x, y = kilometres(grid, longitude, latitude)
        strip = self.east_edges.searchsorted(x)
        return strip * PARTS + (y[:, None] > self.north_edges[strip]).sum(1), squares(grid, x, y)


def kilometres(grid: Grid, longitude: np.ndarray, latitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From the grid's origin; rounded, because processors differ in the last bits of a sine."""
    x, y = grid.to_km(longitude, latitude, *map(np.array, grid.origin))
    return x.round(6), y.round(6)


def squares(grid: Grid, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """A number for each point's square of side δ."""
    column, row = (np.floor(np.clip(km / grid.delta_km, -1e9, 1e9)).astype(np.int64) for km in (x, y))
    return 2 * ((column << 31) + row) + 1


@dataclass(frozen=True)
class WholeArea:
    """What `fit` learned of the whole area."""

    sectors: Sectors
    outline: shapely.MultiPolygon
    threshold: float


@compiled
def _counts(state: Any, sector: int, square: int) -> bool:
    """Whether an event counts. Those of a sequence keep to a few squares, and so hardly do."""
    for at in range(sector * REPEATS, (sector + 1) * REPEATS):
        if state.squares[at] == square:
            return False
    state.squares[sector * REPEATS + state.counted[sector] % REPEATS] = square
    state.counted[sector] += 1
    return True


@compiled
def _count_all(states: np.ndarray, sector: np.ndarray, square: np.ndarray) -> None:
    for k in range(len(sector)):
        _counts(states[0], sector[k], square[k])


def count_by_sector(sector: np.ndarray, square: np.ndarray) -> np.ndarray:
    """How many of these events count in each sector."""
    states = np.zeros(1, _STATE)
    _count_all(states, sector, square)
    return states[0]["counted"].copy()


@compiled
def _pass_time(state: Any, calendar_days: float, sectors: Sectors, timescales: Timescales) -> None:
    day, rates = timescales.day, sectors.rates
    longest = max(_LONGEST_GAPS / rates.sum(), _SHORTEST_OUTAGE * day, 2 * timescales.interval)
    days = min(calendar_days - state.calendar_days, longest) if state.events else timescales.interval
    state.calendar_days, state.watched = calendar_days, state.watched + days
    waits, stays, moves = levels.passing(days / day, levels.LAG, levels.MEMORY)
    left = levels.left_of_reference(state.watched / day)
    for sector in range(SECTORS):
        state.learned[sector] = stays * state.learned[sector] + moves * state.waiting[sector]
        state.waiting[sector] *= waits
    for span in range(len(_SPANS)):
        kept = math.exp(-days / day / _SPANS[span])
        for sector in range(SECTORS):
            rate, at = (
                state.learned[sector] / (levels.MEMORY * day) + left * rates[sector],
                span * SECTORS + sector,
            )
            state.seen[at] *= kept
            state.usual[at] = kept * state.usual[at] + (1 - kept) * _SPANS[span] * day * rate
            state.expected += rate * days * sectors.events_each[0] if span == 0 else 0.0


@compiled
def _statistic(state: Any, span: int, slack: float, evidence: np.ndarray) -> float:
    risen = 0
    for sector in range(SECTORS):
        seen, usual = state.seen[span * SECTORS + sector], slack * state.usual[span * SECTORS + sector]
        usual = max(usual, _PRIOR_EVENTS)
        # A fading count has half the variance of a plain one, so this is a log-likelihood ratio.
        evidence[sector] = 2 * (seen * math.log(seen / usual) - seen + usual) if seen > usual else 0.0
        risen += seen > usual
    if risen <= _LEFT_OUT:  # all that rose would be left out
        return 0.0
    for _ in range(_LEFT_OUT):
        evidence[evidence.argmax()] = 0
    return evidence.sum()


@compiled
def _settle(state: Any, sectors: Sectors, day: float) -> None:
    """Take the last months' rates for the levels, and drop the evidence."""
    left = levels.left_of_reference(state.watched / day)
    for sector in range(SECTORS):
        lately = state.waiting[sector] / levels.LAG - left * sectors.rates[sector] * day
        state.learned[sector] = max(state.learned[sector], lately * levels.MEMORY)
    for at in range(len(_SPANS) * SECTORS):
        state.usual[at] = max(state.usual[at], state.seen[at])


@compiled
def _advance(
    start: int,
    time: np.ndarray,
    calendar_days: np.ndarray,
    sector: np.ndarray,
    square: np.ndarray,
    states: np.ndarray,
    sectors: Sectors,
    timescales: Timescales,
    threshold: float,
    reached: np.ndarray,
) -> tuple[int, bool]:
    """Take events from `start` on, until there is something to report."""
    state, evidence, hold = states[0], np.empty(SECTORS), int(_HOLD * timescales.day * DAY)
    while start < len(time):
        now, end, before, expected = time[start], start, state.events, state.expected
        _pass_time(state, calendar_days[start], sectors, timescales)
        while end < len(time) and time[end] == now:
            if _counts(state, sector[end], square[end]):
                state.waiting[sector[end]] += 1
                for span in range(len(_SPANS)):
                    state.seen[span * SECTORS + sector[end]] += 1
            state.events, end = state.events + 1, end + 1
        is_open, is_high, due = state.episode > 0 and now <= state.until, False, False
        for span in range(len(_SPANS)):
            w = _statistic(state, span, sectors.slack[0], evidence)
            reached[start:end] = max(reached[start], w)
            if w < 1 or not before:
                state.since[3 * span], state.since[3 * span + 1], state.since[3 * span + 2] = (
                    now,
                    before,
                    expected,
                )
            if w >= threshold and not is_open and not state.spent[span]:
                state.episode, state.opened, state.until, state.highest = (
                    state.episode + 1,
                    now,
                    now + hold,
                    w,
                )
                state.onset[:] = state.since[3 * span : 3 * span + 3]
                is_open = due = True
            state.spent[span] = w >= _CALM * threshold and (is_open or state.spent[span] > 0)
            is_high |= state.spent[span] > 0
            state.highest = max(state.highest, w)
        if is_open:
            if is_high and now - state.opened > LONGEST * timescales.day * DAY:
                _settle(state, sectors, timescales.day)
            elif is_high and state.until - now < hold / 2:
                state.until, due = now + hold, True
            if due or state.events - state.onset[1] > _GROWTH * state.reported:
                state.reported = state.events - state.onset[1]
                return end, True
        start = end
    return start, False


class RegionalScan:
    """The scan of the tile `WHOLE_AREA`. Without an `area` it watches nothing."""

    def __init__(
        self, grid: Grid, area: WholeArea | None, parameters: Parameters, saved: archive.Arrays | None = None
    ) -> None:
        self._grid, self._area, self._parameters = grid, area, parameters
        self._state = archive.to_records(saved, _STATE) if saved else np.zeros(1, _STATE)

    @property
    def nbytes(self) -> int:
        """About how much memory it holds."""
        return self._state.nbytes

    def snapshot(self) -> bytes:
        """The whole state."""
        return archive.pack({"format": SCAN_FORMAT}, archive.from_records(self._state))

    def advance(self, rows: np.ndarray) -> tuple[list[Finding], np.ndarray]:
        """See `Scan.advance`. The rows' x and y are the events' own coordinates."""
        findings, reached, start, area = [], np.zeros(len(rows)), 0, self._area
        if area is None:
            return [], reached
        time = rows["time"].copy()
        events = (
            time,
            self._parameters.calendar.days(time),
            *area.sectors.locate(self._grid, rows["x"], rows["y"]),
        )
        while start < len(rows):
            start, due = _advance(
                start,
                *events,
                self._state,
                area.sectors,
                self._parameters.timescales,
                area.threshold,
                reached,
            )
            if due:
                findings.append(self._report(area, int(time[start - 1])))
        return findings, reached / area.threshold

    def _report(self, area: WholeArea, time: int) -> Finding:
        state, parameters = self._state[0], self._parameters
        change_time, events, expected = state["onset"].tolist()
        observed, opened, highest = (
            int(state["events"] - events),
            int(state["opened"]),
            float(state["highest"]),
        )
        expected = float(state["expected"] - expected)
        return Finding(
            tile=WHOLE_AREA,
            episode=int(state["episode"]),
            time=time,
            until=int(state["until"]),
            change_time=int(change_time),
            kind=REGIONAL,
            statistic=highest,
            threshold=area.threshold,
            recurrence_days=min(
                parameters.arl_days * highest / area.threshold, parameters.longest_recurrence_days
            ),
            region=area.outline,
            observed=observed,
            observed_own=observed,
            max_mag=None,
            expected=expected,
            opened=opened,
            noticed=opened,
            recent_since=int(change_time),
            recent_observed=observed,
            recent_expected=expected,
            settled=time - opened > levels.MEMORY / 2 * self._parameters.timescales.day * DAY,
        )
