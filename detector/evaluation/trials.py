"""One evaluation: every kind and strength of change, against every detector."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from statistics import median

import numpy as np

from detector.errors import InputError
from detector.evaluation import planting, shuffling, upkeep
from detector.evaluation.contest import Contest
from detector.evaluation.judging import Recall
from detector.evaluation.neighbours import Neighbours
from detector.evaluation.planting import Plant, Site
from detector.evaluation.shuffling import FalseAlarms
from detector.evaluation.upkeep import Upkeep
from detector.events import Event
from detector.model import Model
from detector.units import DAY

BURST_EVENTS = (5, 10, 20, 40, 80)
SWARM_RATIOS = (2, 4, 8, 16)
SURGE_RATIOS = (4, 8, 16)
LEAST_EVENTS = 20


@dataclass(frozen=True)
class Trial:
    """How each detector did on planted changes of one kind and strength."""

    change: str  # burst, swarm or surge
    strength: float  # a burst's events, a swarm's multiple of the usual rate, or a surge's of the recent rate
    days: float
    median_planted: float
    scores: dict[str, Recall]
    plants: int  # fewer than asked for where the catalog has few sequences


@dataclass(frozen=True)
class Evaluation:
    """All that `stscore evaluate` reports. docs/evaluate.md explains each figure."""

    days: float
    promised_alarms: float
    alarms: dict[str, int]  # each detector's notifications, with nothing planted
    trials: list[Trial]
    upkeep: Upkeep
    shuffled: dict[str, FalseAlarms]


def evaluate(
    model: Model,
    events: Sequence[Event],
    *,
    warm: bool = True,
    plants: int = 20,
    shuffles: int = 2,
    seed: int = 0,
    progress: Callable[[str], None] = lambda _: None,
) -> Evaluation:
    """Measures a model on the `events` that it watches, which are in time order.

    Each strength of a kind of change is tried at the same sites.
    """
    if len(events) < LEAST_EVENTS:
        raise InputError(
            f"there are {len(events)} events to plant changes among; at least {LEAST_EVENTS} are needed"
        )
    days, short = (events[-1].time - events[0].time) / DAY, planting.burst_length(model)
    if days < 3 * short / DAY:
        raise InputError(f"the events span {days:.3g} days; at least {3 * short / DAY:.3g} are needed")
    progress("Replaying the catalog as it is, and tuning the rivals to as many notifications")
    contest, rng = Contest(model, events, warm), np.random.default_rng(seed)
    mags, trials, long = [event.mag for event in events], [], planting.swarm_length(model, events)
    surge = partial(planting.surge, among=Neighbours(model, events))
    kinds: list[tuple[str, Callable[..., list[Site]], Callable[..., Plant], Sequence[float], int]] = [
        ("burst", planting.choose_sites, planting.burst, BURST_EVENTS, short),
        ("swarm", planting.choose_sites, planting.swarm, SWARM_RATIOS, long),
        ("surge", planting.choose_sites_in_sequences, surge, SURGE_RATIOS, short),
    ]
    for change, choose, plant, strengths, length in kinds:
        if not (sites := choose(model, events, plants, length, rng)):
            progress(f"The catalog has no running sequence to plant a {change} in")
            continue
        groups = planting.separate(model, sites, length)
        for strength in strengths:
            progress(f"Planting {change}s of strength {strength}")
            changes = [plant(model, site, strength, length, mags, rng) for site in sites]
            scores = contest.score([[changes[index] for index in group] for group in groups])
            planted = median(len(one.events) for one in changes)
            trials.append(Trial(change, strength, length / DAY, planted, scores, len(sites)))
    promised, shuffled = days / model.settings.arl_days, {}
    if shuffles:
        progress("Replaying the catalog with its positions shuffled")
        shuffled = shuffling.measure(contest, shuffles, promised, rng)
    burden = upkeep.measure(model, contest.plain.alerts, events[0].time, events[-1].time)
    return Evaluation(days, promised, contest.alarms, trials, burden, shuffled)
