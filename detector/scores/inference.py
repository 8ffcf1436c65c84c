"""Evaluates a trained score model, and the Hyvärinen score of its output.

`scores.network` defines and trains the model in torch. Scoring is compiled apart from it for two reasons:
torch rounds differently for each batch size, so alarms would depend on how events were batched,
and a call into torch costs as much as a hundred events do here.
"""

from typing import NamedTuple

import numpy as np

from detector.compiling import compiled
from detector.scores.history import COMPONENTS, CONTEXT, STEP_FEATURES, STEPS, Neighbourhoods

MEMORY, HIDDEN = 32, 512
_GATES = 4 * MEMORY
_POINT = MEMORY + CONTEXT  # where the event itself starts among the feed-forward layer's inputs
_F = np.float32
_CACHE_LINE = 64  # bytes


class Weights(NamedTuple):
    """Inputs run along the first axis. The gates are in torch's order."""

    gates: np.ndarray
    gates_bias: np.ndarray
    hidden: np.ndarray
    hidden_bias: np.ndarray
    output: np.ndarray  # (component, hidden unit)
    output_bias: np.ndarray
    shift: np.ndarray  # added to the point before all else

    def aligned(self) -> "Weights":
        """A copy whose arrays start on cache lines, so that no vector load straddles two."""
        return Weights(*map(_aligned, self))


def _aligned(array: np.ndarray) -> np.ndarray:
    room = np.empty(array.nbytes + _CACHE_LINE, np.uint8)
    copy = np.ndarray(array.shape, array.dtype, room, -room.ctypes.data % _CACHE_LINE)
    copy[...] = array
    return copy


class ScoreValues(NamedTuple):
    """A score model's output at some events."""

    value: np.ndarray  # f, by event and component
    slope: np.ndarray  # each component's derivative along its own axis: the terms of div f

    def hyvarinen(self, weight: np.ndarray) -> np.ndarray:
        """ψ, with a constant weight for each component.

        On the axes of `Neighbourhoods.point` this is the paper's weighted score with w = gap² in time
        and w = (d (1 - d))² for a distance d in δ, both of which vanish at the boundary as it requires.
        """
        terms = (self.value.astype(float) ** 2 + 2 * self.slope) * weight
        return terms[:, 0] + terms[:, 1] + terms[:, 2]


def sped_up(weights: Weights, factor: float) -> Weights:
    """The same model, with the next event coming `factor` times sooner."""
    return weights._replace(shift=weights.shift + np.array([np.log(factor), 0, 0], _F))


def evaluate(weights: Weights, events: Neighbourhoods) -> ScoreValues:
    """The score at each event's noisy point; zero for an event with no neighbour."""
    score = ScoreValues(np.zeros_like(events.noisy), np.zeros_like(events.noisy))
    _forward(events.known, events.steps, events.context, events.noisy + weights.shift, *weights[:-1], *score)
    return score


@compiled(fastmath=True)
def _tanh(x: np.float32) -> np.float32:
    """Lambert's continued fraction to eight terms, within 1e-5. Unlike libm's, it vectorises."""
    x = min(max(x, _F(-6.1)), _F(6.1))
    square = x * x
    above = _F(34459425) + square * (_F(4729725) + square * (_F(135135) + square * (_F(990) + square)))
    below = _F(34459425) + square * (
        _F(16216200) + square * (_F(945945) + square * (_F(13860) + square * _F(45)))
    )
    return x * above / below


@compiled(fastmath=True)
def _sigmoid(x: np.float32) -> np.float32:
    return _F(0.5) + _F(0.5) * _tanh(_F(0.5) * x)


@compiled(fastmath=True)
def _affine(inputs: np.ndarray, matrix: np.ndarray, bias: np.ndarray, out: np.ndarray) -> None:
    """Four inputs a pass, so that the sums are stored a quarter as often."""
    whole = len(inputs) // 4 * 4
    for unit in range(len(out)):
        out[unit] = bias[unit]
    for k in range(0, whole, 4):
        a, b, c, d = inputs[k], inputs[k + 1], inputs[k + 2], inputs[k + 3]
        for unit in range(len(out)):
            out[unit] += (
                a * matrix[k, unit]
                + b * matrix[k + 1, unit]
                + c * matrix[k + 2, unit]
                + d * matrix[k + 3, unit]
            )
    for k in range(whole, len(inputs)):
        a = inputs[k]
        for unit in range(len(out)):
            out[unit] += a * matrix[k, unit]


@compiled(fastmath=True)
def _forward(
    known: np.ndarray,
    steps: np.ndarray,
    context: np.ndarray,
    point: np.ndarray,
    gate_weights: np.ndarray,
    gate_bias: np.ndarray,
    hidden_weights: np.ndarray,
    hidden_bias: np.ndarray,
    output_weights: np.ndarray,
    output_bias: np.ndarray,
    value: np.ndarray,
    slope: np.ndarray,
) -> None:
    recurrent, inputs = np.empty(MEMORY + STEP_FEATURES, _F), np.empty(_POINT + COMPONENTS, _F)
    gates, cell = np.empty(_GATES, _F), np.empty(MEMORY, _F)
    hidden, rise = np.empty(HIDDEN, _F), np.empty(HIDDEN, _F)
    for k in range(len(known)):
        if not known[k]:
            continue
        recurrent[:] = 0
        cell[:] = 0
        for step in range(STEPS):
            for feature in range(STEP_FEATURES):
                recurrent[MEMORY + feature] = steps[k, step, feature]
            _affine(recurrent, gate_weights, gate_bias, gates)
            for unit in range(MEMORY):
                kept = _sigmoid(gates[MEMORY + unit]) * cell[unit]
                cell[unit] = kept + _sigmoid(gates[unit]) * _tanh(gates[2 * MEMORY + unit])
                recurrent[unit] = _sigmoid(gates[3 * MEMORY + unit]) * _tanh(cell[unit])
        for unit in range(MEMORY):
            inputs[unit] = recurrent[unit]
        for feature in range(CONTEXT):
            inputs[MEMORY + feature] = context[k, feature]
        for axis in range(COMPONENTS):
            inputs[_POINT + axis] = point[k, axis]
        _affine(inputs, hidden_weights, hidden_bias, hidden)
        for unit in range(HIDDEN):
            gate = _sigmoid(hidden[unit])
            rise[unit] = gate * (_F(1) + hidden[unit] * (_F(1) - gate))
            hidden[unit] *= gate
        for axis in range(COMPONENTS):
            logistic = _tanh(_F(0.5) * point[k, axis])
            total, derivative = output_bias[axis] - logistic, _F(0.5) * (logistic * logistic - _F(1))
            for unit in range(HIDDEN):
                total += output_weights[axis, unit] * hidden[unit]
                derivative += output_weights[axis, unit] * rise[unit] * hidden_weights[_POINT + axis, unit]
            value[k, axis], slope[k, axis] = total, derivative
