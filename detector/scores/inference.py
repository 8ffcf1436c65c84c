"""Evaluates the score network that `scores.network` trains.

This is compiled code without torch, for two reasons. torch rounds differently for each batch size, so alarms
would depend on how events were batched. It also takes seconds to import.
"""

import math
from typing import NamedTuple

import numpy as np

from detector.compiling import compiled
from detector.scores.history import INPUTS, RATE_INPUT, Visits

HIDDEN = 32  # units in each of the two layers
COMPONENTS = 3  # exponential densities in each mixture
TIME, PLACE = AXES = range(2)
OUTPUTS = len(AXES) * 2 * COMPONENTS  # for each axis, the logarithms of the weights and then of the rates
_BLOCK = 96  # visits that go through a layer together
INPUT_SCALE = 1 / 3  # brings the logarithms to about ±1
_LARGEST_OUTPUT = 20.0  # keeps rates finite for inputs far outside the training range

# With u the logarithm of a gap: f = d ln p / du, df/du, the hazard λ, and d ln λ / du.
VALUE, SLOPE, HAZARD, HAZARD_SLOPE = range(4)


class Weights(NamedTuple):
    """Each layer is a matrix of (input, unit), whose last row is the bias."""

    first: np.ndarray
    second: np.ndarray
    output: np.ndarray

    @classmethod
    def poisson(cls) -> "Weights":
        """The network that ignores the history: events come at the background rate, evenly over a box."""
        sizes = (INPUTS, HIDDEN), (HIDDEN, HIDDEN), (HIDDEN, OUTPUTS)
        return cls(*(np.zeros((inputs + 1, units), np.float32) for inputs, units in sizes))


def evaluate(weights: Weights, visits: Visits) -> np.ndarray:
    """The score of each visit, by (event, visit, axis, [VALUE, SLOPE, HAZARD, HAZARD_SLOPE])."""
    scores = np.empty((visits.gap.size, len(AXES), 4))
    layers = tuple(np.zeros((units, _BLOCK), np.float32) for units in (INPUTS, HIDDEN, HIDDEN, OUTPUTS))
    gaps = visits.gap.ravel(), visits.place_gap.ravel()
    _evaluate(weights, visits.inputs.reshape(-1, INPUTS), gaps, layers, scores)
    return scores.reshape(*visits.gap.shape, len(AXES), 4)


@compiled(fastmath=True)
def _evaluate(weights: Weights, inputs: np.ndarray, gaps: tuple, layers: tuple, scores: np.ndarray) -> None:
    (gap, place_gap), (scaled, first, second, output) = gaps, layers
    for start in range(0, len(inputs), _BLOCK):
        count = min(_BLOCK, len(inputs) - start)
        for k in range(count):
            for at in range(INPUTS):
                scaled[at, k] = inputs[start + k, at] * np.float32(INPUT_SCALE)
        _layer(scaled, weights.first, 0.0, np.inf, first)
        _layer(first, weights.second, 0.0, np.inf, second)
        _layer(second, weights.output, -_LARGEST_OUTPUT, _LARGEST_OUTPUT, output)
        for k in range(count):
            visit = start + k
            _mixture(output[:, k], TIME, float(inputs[visit, RATE_INPUT]), gap[visit], scores[visit])
            _mixture(output[:, k], PLACE, 0.0, place_gap[visit], scores[visit])


@compiled(fastmath={"contract"})
def _layer(inputs: np.ndarray, matrix: np.ndarray, low: float, high: float, out: np.ndarray) -> None:
    """One dense layer with clipped output, for a block of visits (one per column).

    The loop is unrolled by four, so that partial sums are stored less often.
    """
    for unit in range(len(out)):
        bias = matrix[len(inputs), unit]
        for k in range(_BLOCK):
            out[unit, k] = bias
        for at in range(0, len(inputs), 4):
            a, b, c, d = matrix[at, unit], matrix[at + 1, unit], matrix[at + 2, unit], matrix[at + 3, unit]
            for k in range(_BLOCK):
                total = out[unit, k] + a * inputs[at, k] + b * inputs[at + 1, k]
                out[unit, k] = total + c * inputs[at + 2, k] + d * inputs[at + 3, k]
        for k in range(_BLOCK):
            out[unit, k] = min(max(out[unit, k], np.float32(low)), np.float32(high))


@compiled(fastmath=True)
def _mixture(output: np.ndarray, axis: int, log_unit: float, gap: float, scores: np.ndarray) -> None:
    """The score of the density Σ πᵢ rᵢ exp(-rᵢ × gap), whose rates are in units of exp(`log_unit`)."""
    at = axis * 2 * COMPONENTS
    z0 = gap * math.exp(output[at + 3] + log_unit)
    z1 = gap * math.exp(output[at + 4] + log_unit)
    z2 = gap * math.exp(output[at + 5] + log_unit)
    a0, a1, a2 = output[at] - z0, output[at + 1] - z1, output[at + 2] - z2
    top = max(a0, a1, a2)
    p0, p1, p2 = (
        math.exp(max(a0 - top, -99.0)),
        math.exp(max(a1 - top, -99.0)),
        math.exp(max(a2 - top, -99.0)),
    )
    density = p0 * z0 + p1 * z1 + p2 * z2
    mean = (p0 * z0**2 + p1 * z1**2 + p2 * z2**2) / density
    square = (p0 * z0**3 + p1 * z1**3 + p2 * z2**3) / density
    hazard = density / (p0 + p1 + p2)
    scores[axis, VALUE], scores[axis, SLOPE] = 1 - mean, square - mean * mean - mean
    scores[axis, HAZARD], scores[axis, HAZARD_SLOPE] = hazard / gap, hazard - mean
