"""The paper's score model in torch, and its training by denoising score matching."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import nn
from torch.optim.adam import adam

from detector.scores.history import COMPONENTS, CONTEXT, NOISE, STEP_FEATURES, Neighbourhoods
from detector.scores.inference import HIDDEN, MEMORY, Weights

BATCH = 256
MAX_STEPS, EPOCHS = 700, 25
_LONGEST_GRADIENT = 5.0
_ADAM: dict[str, Any] = {
    "beta1": 0.9,
    "beta2": 0.999,
    "eps": 1e-8,
    "weight_decay": 0,
    "amsgrad": False,
    "maximize": False,
}


class ScoreNetwork(nn.Module):
    """An LSTM over the local history, then one feed-forward layer over its summary and the event.

    It learns what to add to the score of a logistic density. That is the score's right limit for very short
    gaps and distances, where a reference has few events to learn from and a change may have many.
    """

    def __init__(self, weights: Weights | None = None) -> None:
        super().__init__()
        self.lstm = nn.LSTM(STEP_FEATURES, MEMORY, batch_first=True)
        self.hidden = nn.Linear(MEMORY + CONTEXT + COMPONENTS, HIDDEN)
        self.output = nn.Linear(HIDDEN, COMPONENTS)
        self.shift: torch.Tensor
        self.register_buffer("shift", torch.zeros(COMPONENTS))
        with torch.no_grad():
            # Scores bend within about one unit of the point's axes; the default start is too flat there.
            self.hidden.weight[:, -COMPONENTS:] = torch.randn(HIDDEN, COMPONENTS) * (
                torch.arange(HIDDEN)[:, None] % COMPONENTS == torch.arange(COMPONENTS)
            )
            self.hidden.bias.normal_(0, 2)
            self.output.weight.zero_()
            self.output.bias.zero_()
        if weights is not None:
            self._assign(weights)

    def forward(self, steps: torch.Tensor, context: torch.Tensor, point: torch.Tensor) -> torch.Tensor:
        """`point` may have a leading axis of its own, for several points on each history."""
        point = point + self.shift
        summary = torch.cat([self.lstm(steps)[0][:, -1], context], -1)
        inputs = torch.cat([summary.expand(*point.shape[:-1], -1), point], -1)
        return self.output(nn.functional.silu(self.hidden(inputs))) - torch.tanh(point / 2)

    def denoising_loss(self, steps: torch.Tensor, context: torch.Tensor, point: torch.Tensor) -> torch.Tensor:
        """The paper's loss. Each draw of noise is paired with its opposite, which cancels most variance."""
        noise = NOISE * torch.randn_like(point)
        noise = torch.stack([noise, -noise])
        return (self(steps, context, point + noise) + noise / NOISE**2).square().sum(-1).mean()

    def weights(self) -> Weights:
        """The parameters as the arrays that `inference` evaluates."""
        state = self.state_dict()
        tensors = (
            torch.cat([state["lstm.weight_hh_l0"], state["lstm.weight_ih_l0"]], 1).T,
            state["lstm.bias_hh_l0"] + state["lstm.bias_ih_l0"],
            state["hidden.weight"].T,
            state["hidden.bias"],
            state["output.weight"],
            state["output.bias"],
            self.shift,
        )
        return Weights(*(tensor.numpy() for tensor in tensors)).aligned()

    def _assign(self, weights: Weights) -> None:
        arrays = {
            "lstm.weight_hh_l0": weights.gates[:MEMORY].T,
            "lstm.weight_ih_l0": weights.gates[MEMORY:].T,
            "lstm.bias_hh_l0": weights.gates_bias,
            "lstm.bias_ih_l0": np.zeros_like(weights.gates_bias),
            "hidden.weight": weights.hidden.T,
            "hidden.bias": weights.hidden_bias,
            "output.weight": weights.output,
            "output.bias": weights.output_bias,
            "shift": weights.shift,
        }
        self.load_state_dict({name: torch.tensor(array) for name, array in arrays.items()})


def train(events: Neighbourhoods, seed: int, start: Weights | None = None) -> Weights:
    """Fit a score model to the events. Few events get few steps, lest it learn them by heart."""
    data = [torch.tensor(field[events.known]) for field in (events.steps, events.context, events.point)]
    count = len(data[0])
    steps = min(MAX_STEPS, 40 + EPOCHS * count // BATCH) if count else 0
    with _repeatable(seed):
        network = ScoreNetwork(start)
        parameters: list[torch.Tensor] = list(network.parameters())
        means, squares = ([torch.zeros_like(parameter) for parameter in parameters] for _ in range(2))
        counters = [torch.tensor(0.0) for _ in parameters]
        for step in range(steps):
            batch = torch.randint(count, (BATCH,))
            gradients = _gradients(network, [field[batch] for field in data])
            rate = 4e-3 * min((step + 1) / 30, 1) * (1 - step / steps)
            with torch.no_grad():
                # The optimiser classes import torch's compiler, which takes seconds.
                adam(parameters, gradients, means, squares, [], counters, lr=rate, **_ADAM)
    return network.weights()


def descend(weights: Weights, data: list[np.ndarray], learning_rate: float, seed: int) -> Weights:
    """One step of the paper's online update, on the steps, context and point of some events."""
    with _repeatable(seed):
        network = ScoreNetwork(weights)
        gradients = _gradients(network, list(map(torch.tensor, data)))
        with torch.no_grad():
            for parameter, gradient in zip(network.parameters(), gradients, strict=True):
                parameter.sub_(learning_rate * gradient)
    return network.weights()


def _gradients(network: ScoreNetwork, data: list[torch.Tensor]) -> list[torch.Tensor]:
    gradients = torch.autograd.grad(network.denoising_loss(*data), list(network.parameters()))
    length = torch.stack([gradient.norm() for gradient in gradients]).norm()
    return [gradient * (_LONGEST_GRADIENT / length).clamp(max=1) for gradient in gradients]


@contextmanager
def _repeatable(seed: int) -> Iterator[None]:
    """One thread and a generator of our own, leaving the caller's torch as it was."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(devices=[]), torch.enable_grad():
            torch.default_generator.manual_seed(seed)
            yield
    finally:
        torch.set_num_threads(threads)
