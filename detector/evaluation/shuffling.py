"""The shuffled null: events keep their places but swap times, which removes every local change."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from detector.evaluation import planting
from detector.evaluation.contest import Contest
from detector.events import Event

WEEK_STEPS = 7  # a week, in units of `burst_length`
BUSY_SHARE = 0.25  # the fraction of weeks that count as busy


class FalseAlarms(NamedTuple):
    """One detector's local notifications in shuffled streams, all of which are false alarms."""

    over_promised: float
    rhythm_bias: float | None  # None without notifications


def shuffled(events: Sequence[Event], rng: np.random.Generator) -> list[Event]:
    """The events, each at the time of another."""
    order = rng.permutation(len(events)).tolist()
    return [events[other]._replace(time=event.time) for event, other in zip(events, order, strict=True)]


def rhythm_bias(notified: np.ndarray, times: np.ndarray, step: int) -> float | None:
    """The busiest weeks' share of the notifications over their share of the events. 1 is unbiased."""
    first = times[0] // step
    counts = np.bincount(times // step - first)
    weekly = np.convolve(counts, np.ones(WEEK_STEPS))[: len(counts)]
    busy = weekly >= np.quantile(weekly, 1 - BUSY_SHARE)
    if not len(notified):
        return None
    return float(busy[notified.astype(np.int64) // step - first].mean() / np.average(busy, weights=counts))


def measure(
    contest: Contest, shuffles: int, promised: float, rng: np.random.Generator
) -> dict[str, FalseAlarms]:
    """Each detector's false alarms over the shuffles. `promised` is the target number per shuffle."""
    runs = [contest.watch(shuffled(contest.events, rng)).times() for _ in range(shuffles)]
    times, step = np.array([event.time for event in contest.events]), planting.burst_length(contest.model)
    pooled = {name: np.concatenate([run[name] for run in runs]) for name in contest.alarms}
    return {
        name: FalseAlarms(len(notified) / shuffles / promised, rhythm_bias(notified, times, step))
        for name, notified in pooled.items()
    }
