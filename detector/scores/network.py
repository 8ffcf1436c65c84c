"""The score network in torch, and its training by denoising score matching.

From a box's history, the network predicts two mixtures of exponential densities: one for the gap to the box's
next event, and one for that event's place gap. The score is f = d ln p / d ln gap.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import nn
from torch.optim.adam import adam

from detector.scores.history import INPUTS, RATE_INPUT
from detector.scores.inference import AXES, COMPONENTS, HIDDEN, INPUT_SCALE, OUTPUTS, Weights

NOISE = 0.3  # σ, on the logarithm of a gap
BATCH, MOST_STEPS, EPOCHS = 512, 600, 10
_LEARNING_RATE, _WARM_UP_STEPS = 5e-3, 20
_LEAST_MEAN = 0.01  # bounds the weight 1 / (1 - f) of the shortest gaps
# Initial log weights and log rates: mostly the background rate, with rarer components 12 and 150 times as
# fast.
_START = [0.0, -1.5, -2.5, 0.0, 2.5, 5.0]
_ADAM: dict[str, Any] = {
    "beta1": 0.9,
    "beta2": 0.999,
    "eps": 1e-8,
    "weight_decay": 1e-4,
    "amsgrad": False,
    "maximize": False,
}


class Examples(NamedTuple):
    """The training data, with one row per visit."""

    inputs: np.ndarray
    gaps: np.ndarray  # (visit, axis)
    longest: np.ndarray  # (visit, axis): the longest gap that could have been seen before the catalog ended


class ScoreNetwork(nn.Module):
    """Two layers over the logarithms of a box's decaying counts."""

    def __init__(self) -> None:
        super().__init__()
        self.first, self.second = nn.Linear(INPUTS, HIDDEN), nn.Linear(HIDDEN, HIDDEN)
        self.output = nn.Linear(HIDDEN, OUTPUTS)
        with torch.no_grad():
            self.output.weight.zero_()
            self.output.bias.copy_(torch.tensor(_START * len(AXES)))

    def forward(self, inputs: torch.Tensor, gaps: torch.Tensor) -> torch.Tensor:
        """The score f, by (visit, axis).

        `gaps` may have an extra leading axis, for several gaps per history.
        """
        output = self.output(self.second(self.first(inputs * INPUT_SCALE).relu()).relu())
        log_weights, log_rates = output.T.reshape(len(AXES), 2, COMPONENTS, -1).permute(1, 2, 0, 3)
        log_rates = log_rates + torch.stack([inputs[:, RATE_INPUT], torch.zeros(len(inputs))])
        scaled = log_rates.exp() * gaps.mT.unsqueeze(-3)
        return 1 - ((log_weights + log_rates - scaled).softmax(-3) * scaled).sum(-3).mT

    def denoising_loss(self, inputs: torch.Tensor, gaps: torch.Tensor, longest: torch.Tensor) -> torch.Tensor:
        """The paper's loss (equation 12), with a weight w on each noisy gap, and without its constant.

        With w = 1 / (1 - f), score matching estimates a Poisson rate as efficiently as maximum likelihood. No
        gradient flows through w, and it tapers to zero at the `longest` gap, where the data are censored.

        The noise is centred to preserve the mean gap, or every rate would come out 4% too low. Draws are
        antithetic (each is paired with its negative), which cancels most of the variance.
        """
        noise = NOISE * torch.randn_like(gaps)
        noise = torch.stack([noise, -noise])
        noisy = gaps * (noise - NOISE**2 / 2).exp()
        mean = 1 - self(inputs, noisy)
        weight = (1 - noisy / longest).clamp(min=0) / (mean.detach() + _LEAST_MEAN)
        return (weight * mean * (mean - 2 - 2 * noise / NOISE**2)).mean(dim=(0, 1)).sum()

    def weights(self) -> Weights:
        """The parameters as the arrays that `inference` evaluates."""
        layers = (self.first, self.second, self.output)
        return Weights(*(torch.cat([one.weight.T, one.bias[None]]).detach().numpy() for one in layers))


def train(examples: Examples, seed: int) -> Weights:
    """Train a score network. Small data sets get fewer steps, to avoid overfitting."""
    data = [torch.tensor(field, dtype=torch.float32) for field in examples]
    count = len(examples.inputs)
    steps = min(MOST_STEPS, 2 * _WARM_UP_STEPS + EPOCHS * count // BATCH)
    with _repeatable(seed):
        network = ScoreNetwork()
        parameters: list[torch.Tensor] = list(network.parameters())
        means, squares = ([torch.zeros_like(parameter) for parameter in parameters] for _ in range(2))
        counters = [torch.tensor(0.0) for _ in parameters]
        for step in range(steps):
            batch = torch.randint(count, (BATCH,))
            loss = network.denoising_loss(*(field[batch] for field in data))
            gradients = torch.autograd.grad(loss, parameters)
            length = torch.stack([gradient.norm() for gradient in gradients]).norm()
            if not length.isfinite():
                continue
            clipped = [gradient / length.clamp(min=1) for gradient in gradients]
            rate = _LEARNING_RATE * min((step + 1) / _WARM_UP_STEPS, 1) * (1 - step / steps)
            with torch.no_grad():
                # The optimiser classes import torch's compiler, which takes seconds.
                adam(parameters, clipped, means, squares, [], counters, lr=rate, **_ADAM)
    return network.weights()


@contextmanager
def _repeatable(seed: int) -> Iterator[None]:
    """Run torch on one thread with a seeded generator, and restore the caller's settings afterwards."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(devices=[]), torch.enable_grad():
            torch.default_generator.manual_seed(seed)
            yield
    finally:
        torch.set_num_threads(threads)
