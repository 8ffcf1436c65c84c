"""The post-change score model f₁ of one box, and its fine-tuning.

f₁ = f₀ - Σ θ·tilt: the network stays as it is, and five weights bend its score. A change has only a handful
of events by the time that it should be found, which can teach five numbers but not twenty thousand.
The tilts shorten every gap, short gaps, every distance, short distances, and the distance after a short gap.
"""

import math

import numba
import numpy as np

TILTS = 5
STATE = TILTS + 1  # θ, then the number of events that it has learned from

_SEED = np.array([0.1, 0.3, 0.15, 0.1, 0.3])  # with θ = 0 nothing would be evidence, and nothing learned
_STEP = np.array([0.5, 3.0, 0.5, 1.5, 3.0])  # larger for the tilts that few events touch
_MAX_THETA, _SEED_EVENTS = 1.5, 6.0
_SHORT_GAP, _SHORT_DISTANCE, _SHARPNESS = -1.5, -2.0, 1.5

_compiled = numba.njit(cache=True, nogil=True, error_model="numpy")


@_compiled
def _gate(value: float, edge: float) -> tuple[float, float]:
    """Near 1 below the edge and near 0 above it; and its derivative."""
    gate = 1 / (1 + math.exp(_SHARPNESS * (value - edge)))
    return gate, -_SHARPNESS * gate * (1 - gate)


@_compiled
def tilts_at(point: np.ndarray, tilts: np.ndarray, slopes: np.ndarray) -> None:
    """Each tilt's value on each axis, and its derivative along that axis. Zeros are left alone."""
    tilts[0, 0] = 1
    tilts[1, 0], slopes[1, 0] = _gate(point[0], _SHORT_GAP)
    for axis in range(1, 3):
        tilts[2, axis] = 1
        tilts[3, axis], slopes[3, axis] = _gate(point[axis], _SHORT_DISTANCE)
        tilts[4, axis] = tilts[1, 0]


@_compiled
def reseed(state: np.ndarray) -> None:
    for tilt in range(TILTS):
        state[tilt] = _SEED[tilt]
    state[TILTS] = 0


@_compiled
def score_and_learn(
    state: np.ndarray,
    score: np.ndarray,
    tilts: np.ndarray,
    slopes: np.ndarray,
    weights: tuple[float, float, float],
    learning_rate: float,
    gradient: np.ndarray,
) -> float:
    """Δ = ψ₀ - ψ₁ for an event, in which the divergence of f₀ cancels; then a step down the event's ψ₁.

    The event is scored first, or it would be evidence for itself. `gradient` is scratch space.
    """
    delta = 0.0
    for tilt in range(TILTS):
        gradient[tilt] = 0
    for axis in range(3):
        shift, bend = 0.0, 0.0
        for tilt in range(TILTS):
            shift += state[tilt] * tilts[tilt, axis]
            bend += state[tilt] * slopes[tilt, axis]
        delta += weights[axis] * (2 * shift * score[axis] + 2 * bend - shift * shift)
        for tilt in range(TILTS):
            gradient[tilt] += tilts[tilt, axis] * (score[axis] - shift) + slopes[tilt, axis]
    # Steps that shrink as 1/n weigh all the events since τ̂ alike.
    state[TILTS] += 1
    step = learning_rate / (_SEED_EVENTS + state[TILTS])
    for tilt in range(TILTS):
        state[tilt] = min(max(state[tilt] + step * _STEP[tilt] * gradient[tilt], 0.0), _MAX_THETA)
    return delta
