"""All that a scan takes from a fit, apart from the usual rates."""

from dataclasses import dataclass

import numpy as np

from detector.bank import CLUSTERING, Bank
from detector.history import Kernel
from detector.rarity import Rarity
from detector.score import Weights

_KINDS = ("burst", "swarm", "sustained", "clustering")


@dataclass(frozen=True)
class Parameters:
    kernel: Kernel
    f0: Weights
    f1: Weights | None  # from post-change data
    bank: Bank
    thresholds: np.ndarray
    rarities: tuple[Rarity, ...]
    arl_days: float
    longest_recurrence_days: float
    rounds: int  # the K of the paper's method

    def kind(self, alternative: int) -> str:
        return "post-change" if alternative == CLUSTERING and self.f1 is not None else _KINDS[alternative]

    def recurrence_days(self, alternative: int, statistic: float) -> float:
        """The ARL at the threshold, and longer as W is rarer."""
        rate = self.rarities[alternative].rate
        return min(
            self.arl_days * rate(self.thresholds[alternative]) / rate(statistic), self.longest_recurrence_days
        )
