"""stscore and its rivals on one stream, and on copies of it with changes planted."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from operator import attrgetter
from statistics import median
from typing import NamedTuple

import numpy as np

from detector.alarms.alert import Alert
from detector.evaluation import judging, planting, rivals
from detector.evaluation.boxes import BoxRows
from detector.evaluation.hits import Hits, Rival
from detector.evaluation.holding import HeldReplay
from detector.evaluation.judging import Recall
from detector.evaluation.permutation import PermutationScan
from detector.evaluation.planting import Plant
from detector.events import Event
from detector.model import Model
from detector.units import DAY

PRODUCT = "stscore"
QUIET_DAYS = 60  # a rival is silent at a place this long after its last hit, or for an ARL if shorter


class Notified(NamedTuple):
    """The output of every detector on one stream."""

    alerts: list[Alert]  # all of stscore's
    hits: dict[str, Hits]  # each rival's notifications

    def times(self) -> dict[str, np.ndarray]:
        """The times of each detector's notifications, without regional ones."""
        own = np.array([alert.time for alert in judging.local_notifications(self.alerts)])
        return {PRODUCT: own} | {name: hits.time for name, hits in self.hits.items()}


class Contest:
    """stscore, and rivals that are tuned in hindsight to its number of notifications in `events`.

    `plain` is their output with nothing planted, and `alarms` the number of notifications of each there.
    """

    def __init__(self, model: Model, events: Sequence[Event], warm: bool) -> None:
        self.model, self.events, self.warm = model, events, warm
        self.quiet_days = min(QUIET_DAYS, model.settings.arl_days)
        self.typical_mag = median([event.mag for event in events if event.mag is not None] or [0.0])
        self._held = HeldReplay(model, events, PRODUCT, warm)
        alerts, field = self._held.alerts, self.rivals(events)
        notifications = sum(alert.notify for alert in alerts)
        self._thresholds = {name: rival.tune(notifications) for name, rival in field.items()}
        self.plain = Notified(alerts, self._notifications(field))
        self.alarms = {PRODUCT: notifications} | {
            name: len(hits.time) for name, hits in self.plain.hits.items()
        }

    def rivals(self, events: Sequence[Event]) -> dict[str, Rival]:
        """The rivals by name, each having seen `events`."""
        boxes, step, quiet = BoxRows(self.model, events), planting.burst_length(self.model), self.quiet_days
        dead_days = step / DAY - self.model.interval_days / 2  # a short month is a step too
        return {
            "count_rule": rivals.count_rule(boxes, step / DAY, quiet),
            "poisson_scan": rivals.PoissonScan(boxes, quiet),
            "declustered_scan": rivals.PoissonScan(boxes, quiet, dead_days),
            "surge_rule": rivals.surge_rule(boxes, step / DAY, self.typical_mag),
            "permutation_scan": PermutationScan(self.model, events, step, quiet),
        }

    def watch(self, events: Sequence[Event]) -> Notified:
        """The detectors' output on another stream, with the thresholds that they had on the plain one."""
        return Notified(self._held.of(events), self._notifications(self.rivals(events)))

    def score(self, groups: Sequence[Sequence[Plant]]) -> dict[str, Recall]:
        """Plants each group of changes into its own copy of the stream, and says how each detector did."""
        reported: dict[str, list[float]] = defaultdict(list)
        plants: list[Plant] = []
        for group in groups:
            plants += (observed := planting.as_observed(group, self.events))
            planted = (event for plant in observed for event in plant.events)
            stream = sorted([*self.events, *planted], key=attrgetter("time"))
            for name, first in self.judges(self.watch(stream)).items():
                reported[name] += map(first, observed)
        return {
            name: judging.recall(plants, reported[name], list(map(first, plants)))
            for name, first in self.judges(self.plain).items()
        }

    def judges(self, notified: Notified) -> dict[str, Callable[[Plant], float]]:
        """By detector, a function that says when it first notified of a change."""
        judges: dict[str, Callable[[Plant], float]] = {
            PRODUCT: partial(judging.first_alert, self.model, judging.local_notifications(notified.alerts))
        }
        return judges | {
            name: partial(judging.first_hit, self.model, hits) for name, hits in notified.hits.items()
        }

    def _notifications(self, field: dict[str, Rival]) -> dict[str, Hits]:
        return {name: rival.notifications(self._thresholds[name]) for name, rival in field.items()}
