"""The space-time CUSUM: for every box of a tile, one statistic for each alternative in the bank.

- burst: the box's events come at a far higher rate than usual, whatever triggered them.
- swarm: it has events on far more days than usual, however many on each.
- sustained: a steady rate is added to the one that the history predicts.
- clustering: events follow each other more closely, in time or space, than the score model f₀ predicts.
  Each box has its own f₁, which is fine-tuned on its events since τ̂. With post-change data, f₁ is fixed.
"""

import math
from typing import NamedTuple

import numba
import numpy as np

from detector.units import DAY

BURST, SWARM, SUSTAINED, CLUSTERING = range(4)
ALTERNATIVES = 4

# A box's record. W, τ̂ and the highest W since τ̂ take one column for each alternative.
LAST, COLUMN, ROW, W, SINCE, PEAK, TUNED_ON, THETA = 0, 1, 2, 3, 7, 11, 15, 16
TILTS = 5
_NEVER = -1e18
BOX_FIELDS = THETA + TILTS

# An episode's record, which tells the loop when the episode must be looked at again. Row 0 stands for none.
UNTIL, EARNED, CREDIT, HOLD, EVENTS_LEFT, REPORTED, MAX_MAG, DUE, HIGHEST = range(9)
EPISODE_FIELDS = HIGHEST + ALTERNATIVES
LONGEST_PATIENCE = 10  # times the patience

# A tile's record of how sensitive the network is there, against the reference.
_SEEN, _EXPECTED, _AT = range(3)
_SENSITIVITY_PRIOR = 15.0
_UNSUSPICIOUS = 4.0

# f₁ = f₀ - Σ θ·tilt. The tilts shorten: every gap, short gaps, every distance, short distances,
# and the distance after a short gap. θ starts from the seed, because with f₁ = f₀ nothing is evidence.
_SEED = np.array([0.1, 0.3, 0.15, 0.1, 0.3])
_STEP = np.array([0.5, 3.0, 0.5, 1.5, 3.0])
_MAX_THETA, _SEED_EVENTS, _MAX_DELTA = 1.5, 6.0, 4.0
_SHORT_GAP, _SHORT_DISTANCE, _SHARPNESS = -1.5, -2.0, 1.5


class Bank(NamedTuple):
    """An alternative adds `ratio` times the usual rate, plus `floor` events a day, to a box."""

    burst_ratio: float
    burst_floor: float
    sustained_ratio: float
    sustained_floor: float
    time_weight: float  # of the Hyvärinen score; they put Δ on the scale of a log-likelihood ratio
    space_weight: float
    learning_rate: float
    fixed_f1: bool
    sensitivity_days: float
    interval_days: float  # the time that tied events stand for, where times are rounded or come in passes
    patience_days: float  # how long the burst statistic remembers, and the silence that ends a short episode

    def weights(self) -> np.ndarray:
        return np.array([self.time_weight, self.space_weight, self.space_weight])


class Evidence(NamedTuple):
    """What the history and the score models say of each event."""

    time: np.ndarray
    position: np.ndarray
    mag: np.ndarray
    triggered: np.ndarray
    known: np.ndarray
    point: np.ndarray
    score: np.ndarray  # f₀ at the point
    fixed_delta: np.ndarray  # ψ₀ - ψ₁, where f₁ comes from post-change data


class Trace(NamedTuple):
    """What each event did to the statistics."""

    level: np.ndarray  # the highest W/γ among its boxes
    covered: np.ndarray  # whether one of its boxes belongs to an episode
    gain: np.ndarray  # (event, alternative): its Δ in the box around it
    reached: np.ndarray  # (event, alternative): the highest W among its boxes
    before: np.ndarray  # (event, alternative): the highest that those had been since they left zero

    @classmethod
    def blank(cls, count: int) -> "Trace":
        return cls(np.zeros(count), np.zeros(count, np.bool_), *np.zeros((3, count, ALTERNATIVES)))


_compiled = numba.njit(cache=True, nogil=True, error_model="numpy")


@_compiled
def sensitivity(state: np.ndarray) -> float:
    """How many times more background events the tile records than it did. A decline is ignored."""
    return max(1.0, (state[_SEEN] + _SENSITIVITY_PRIOR) / (state[_EXPECTED] + _SENSITIVITY_PRIOR))


@_compiled
def _gate(value: float, edge: float) -> tuple[float, float]:
    """Near 1 below the edge and near 0 above it; and its derivative."""
    gate = 1 / (1 + math.exp(_SHARPNESS * (value - edge)))
    return gate, -_SHARPNESS * gate * (1 - gate)


@_compiled
def tilts_at(point: np.ndarray, tilts: np.ndarray, slopes: np.ndarray) -> None:
    """Each tilt's value on each axis, and its derivative along that axis."""
    tilts[0, 0] = 1
    tilts[1, 0], slopes[1, 0] = _gate(point[0], _SHORT_GAP)
    for axis in (1, 2):
        tilts[2, axis] = 1
        tilts[3, axis], slopes[3, axis] = _gate(point[axis], _SHORT_DISTANCE)
        tilts[4, axis] = tilts[1, 0]


@_compiled
def tuned_delta(
    theta: np.ndarray,
    score: np.ndarray,
    tilts: np.ndarray,
    slopes: np.ndarray,
    bank: Bank,
    gradient: np.ndarray,
) -> float:
    """Δ = ψ₀ - ψ₁, and half its gradient in θ. The divergence of f₀ cancels."""
    delta = 0.0
    for tilt in range(TILTS):
        gradient[tilt] = 0
    for axis in range(3):
        weight = bank.time_weight if axis == 0 else bank.space_weight
        shift, bend = 0.0, 0.0
        for tilt in range(TILTS):
            shift += theta[tilt] * tilts[tilt, axis]
            bend += theta[tilt] * slopes[tilt, axis]
        delta += weight * (2 * shift * score[axis] + 2 * bend - shift * shift)
        for tilt in range(TILTS):
            gradient[tilt] += tilts[tilt, axis] * (score[axis] - shift) + slopes[tilt, axis]
    return delta


@_compiled
def _let_time_pass(
    box: np.ndarray, time: float, days: float, drain: np.ndarray, bank: Bank, reported: bool
) -> None:
    # Reported evidence fades, so that W follows what is happening now.
    fading = math.exp(-days / (LONGEST_PATIENCE * bank.patience_days)) if reported else 1.0
    for alternative in range(ALTERNATIVES):
        kept = math.exp(-days / bank.patience_days) if alternative == BURST else fading
        w = max(box[W + alternative], 0.0) * kept - drain[alternative] * days
        if w <= 0:
            # Tied events must pay for the interval that they stand for, or every pass would be a burst.
            w = max(w, -drain[alternative] * bank.interval_days)
            box[PEAK + alternative], box[SINCE + alternative] = 0, time
        box[W + alternative] = w


@_compiled
def _note_event(episode: np.ndarray, time: float, mag: float, inside: bool) -> None:
    episode[EVENTS_LEFT] -= 1
    if inside:
        episode[EARNED] = min(max(episode[EARNED], time) + episode[CREDIT], time + episode[HOLD])
        if mag > episode[MAX_MAG] or time - episode[REPORTED] > episode[HOLD] / 4:
            episode[DUE] = 1
    if episode[EVENTS_LEFT] <= 0 or episode[UNTIL] - time < (episode[EARNED] - time) / 2:
        episode[DUE] = 1


@_compiled
def advance(
    start: int,
    stop: int,
    evidence: Evidence,
    trace: Trace,
    bank: Bank,
    thresholds: np.ndarray,
    background: np.ndarray,
    total: np.ndarray,
    whole_background: float,
    network: np.ndarray,
    slots: np.ndarray,
    boxes: np.ndarray,
    used: np.ndarray,
    box_owner: np.ndarray,
    cell_owner: np.ndarray,
    episodes: np.ndarray,
) -> tuple[int, bool]:
    """Update the boxes with events from `start` on, until `stop` or until something needs attention.

    That is a box crossing its threshold outside every episode, or an episode falling due. Events that
    share a time are taken together. Returns the index reached, and whether attention is needed.
    """
    tilts, slopes = np.zeros((TILTS, 3)), np.zeros((TILTS, 3))
    theta, gradient = np.empty(TILTS), np.empty(TILTS)
    gain, drain = np.empty(ALTERNATIVES), np.empty(ALTERNATIVES)
    times, position = evidence.time, evidence.position
    level, covered, gains, reached, before = trace
    columns, rows = slots.shape
    watched = len(episodes) > 1
    attention = False
    for k in range(start, stop):
        time, x, y = float(times[k]), position[k, 0], position[k, 1]
        triggered, known, score = evidence.triggered[k], evidence.known[k], evidence.score[k]
        if known:
            tilts_at(evidence.point[k], tilts, slopes)

        kept = math.exp((network[_AT] - time) / DAY / bank.sensitivity_days) if network[_AT] else 1.0
        network[_SEEN] *= kept
        network[_EXPECTED] = kept * network[_EXPECTED] + (1 - kept) * bank.sensitivity_days * whole_background
        network[_AT] = time
        factor = sensitivity(network)
        own_column, own_row = min(max(int(x + 0.5), 2), columns - 3), min(max(int(y + 0.5), 2), rows - 3)

        for i in range(max(int(x) - 1, 2), min(int(x) + 3, columns - 2)):
            for j in range(max(int(y) - 1, 2), min(int(y) + 3, rows - 2)):
                if slots[i, j] == 0:
                    slots[i, j] = used[0]
                    boxes[used[0], LAST], boxes[used[0], COLUMN], boxes[used[0], ROW] = _NEVER, i, j
                    used[0] += 1
                box = slots[i, j]
                owner = box_owner[i, j] if watched else 0
                covered[k] |= owner > 0
                days = (time - boxes[box, LAST]) / DAY
                boxes[box, LAST] = time

                drain[BURST] = bank.burst_ratio * total[i, j] + bank.burst_floor
                drain[SUSTAINED] = factor * (bank.sustained_ratio * background[i, j] + bank.sustained_floor)
                drain[SWARM] = drain[SUSTAINED]
                drain[CLUSTERING] = bank.sustained_floor
                if days > 0:
                    _let_time_pass(boxes[box], time, days, drain, bank, owner > 0)

                predicted = factor * background[i, j] + triggered
                gain[BURST] = math.log(1 + drain[BURST] / total[i, j]) / factor
                dead_days = min(bank.patience_days / 7, 0.5 / drain[SWARM])
                fresh = min(days / dead_days, 1.0)
                gain[SWARM] = fresh * math.log(1 + drain[SWARM] / (factor * background[i, j]))
                gain[SUSTAINED] = math.log(1 + drain[SUSTAINED] / predicted)
                gain[CLUSTERING] = evidence.fixed_delta[k]
                if boxes[box, W + CLUSTERING] <= 0:
                    boxes[box, W + CLUSTERING] = boxes[box, TUNED_ON] = 0
                    for tilt in range(TILTS):
                        boxes[box, THETA + tilt] = _SEED[tilt]
                if known and not bank.fixed_f1:
                    # Score first and learn afterwards, or an event would be evidence for itself.
                    for tilt in range(TILTS):
                        theta[tilt] = boxes[box, THETA + tilt]
                    gain[CLUSTERING] = tuned_delta(theta, score, tilts, slopes, bank, gradient)
                    boxes[box, TUNED_ON] += 1
                    step = bank.learning_rate / (_SEED_EVENTS + boxes[box, TUNED_ON])
                    for tilt in range(TILTS):
                        moved = theta[tilt] + step * _STEP[tilt] * gradient[tilt]
                        boxes[box, THETA + tilt] = min(max(moved, 0.0), _MAX_THETA)
                gain[CLUSTERING] = min(max(gain[CLUSTERING], -_MAX_DELTA), _MAX_DELTA)

                if i == own_column and j == own_row:
                    for alternative in range(ALTERNATIVES):
                        gains[k, alternative] = gain[alternative]
                    # A swarm must not pass for a better network.
                    if owner == 0 and boxes[box, W + SUSTAINED] < _UNSUSPICIOUS:
                        network[_SEEN] += factor * background[i, j] / predicted

                for alternative in range(ALTERNATIVES):
                    w = boxes[box, W + alternative] + gain[alternative]
                    threshold = thresholds[alternative]
                    before[k, alternative] = max(before[k, alternative], boxes[box, PEAK + alternative])
                    reached[k, alternative] = max(reached[k, alternative], w)
                    boxes[box, W + alternative] = w
                    boxes[box, PEAK + alternative] = max(boxes[box, PEAK + alternative], w)
                    if w < threshold:
                        continue
                    if owner == 0:
                        attention = True
                        continue
                    if episodes[owner, HIGHEST + alternative] < threshold:
                        episodes[owner, DUE] = 1
                    episodes[owner, HIGHEST + alternative] = max(episodes[owner, HIGHEST + alternative], w)
                    if alternative == CLUSTERING and gain[CLUSTERING] > 0:  # it needs no excess of events
                        episodes[owner, EARNED] = time + episodes[owner, HOLD]

        for alternative in range(ALTERNATIVES):
            level[k] = max(level[k], reached[k, alternative] / thresholds[alternative])
        if watched:
            inside = cell_owner[int(2 * x), int(2 * y)]
            owner = inside if inside else box_owner[int(x + 0.5), int(y + 0.5)]
            if owner:
                _note_event(episodes[owner], time, evidence.mag[k], inside > 0)
        if k + 1 == stop or times[k + 1] != times[k]:
            for owner in range(1, len(episodes)):
                attention |= episodes[owner, DUE] > 0
            if attention:
                return k + 1, True
    return stop, False
