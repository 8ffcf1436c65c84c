"""Explains the threshold crossings of one moment: by an episode that is going on, or by a new one."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from detector.baseline.levels import FRESH
from detector.baseline.scales import SCALES
from detector.geometry.lattice import CELLS_PER_DELTA
from detector.scanning import localization, news, recent, refining
from detector.scanning.alternatives import MODULES, surge
from detector.scanning.boxes import Boxes
from detector.scanning.episode import Episode, Facts
from detector.scanning.episodes import Episodes
from detector.scanning.parameters import POST_CHANGE, Parameters
from detector.scanning.recent import MAG, TIME, WATCHED, Moment, X, Y
from detector.scanning.reporting import ELEVATED
from detector.scanning.timers import NOTABLE, QUIET

SURGE = MODULES.index(surge)
# An episode must show in its counts, unless a large shock opens it. W can hold evidence that is spent.
_FEWEST_EVENTS, _SIGNIFICANCE = 3, 0.002
_SIGNIFICANCE_OF_SCORED = 0.05  # the learned score also sees what counts do not
_LEAST_ELEVATED = 1.2  # times the usual rate, that keeps even the faintest episode going
_INSIDE = 0.5  # of a surge's weight, that must lie in an episode's region for it to be the episode's own
_SECOND_LOOK = 1.25  # times the W of a surge that was no news; it may have only just begun

_URGENT = np.array([module.URGENT for module in MODULES])
_STEPS = np.array([scale.step for scale in SCALES])


@dataclass
class Crossings:
    """The work of one moment on a tile's `boxes` and `episodes`."""

    moment: Moment
    boxes: Boxes
    episodes: Episodes
    parameters: Parameters

    def explain(self) -> np.ndarray:
        """Open episodes and note news. Returns the W/γ of each row's surge, or 0."""
        unexplained = self._current()
        if not len(unexplained):
            self._weigh_shock()
            return np.zeros(len(self.episodes.timers))
        while len(unexplained := unexplained[self._are_news(unexplained)]):
            strongest = self._strongest(unexplained)
            if not self._explain(strongest):
                unfounded = unexplained["alternative"] == strongest["alternative"]
                self.boxes.halve(unexplained[unfounded])
                unexplained = unexplained[~unfounded]
        urgency = self._credit(self._current())
        self._weigh_shock()
        return urgency

    def _current(self) -> np.ndarray:
        return self.boxes.crossings(float(self.moment.normal.tile[0]["clock"]), self.parameters.thresholds)

    def _are_news(self, crossings: np.ndarray) -> np.ndarray:
        rows = self.episodes.rows_of(crossings)
        timers = self.episodes.timers[rows]
        is_calm = self.moment.time - timers["surging"] > QUIET * self.moment.day
        has_risen = (timers["look_again"] > 0) & (timers["look_again"] < crossings["w"])
        return (rows == 0) | (_URGENT[crossings["alternative"]] & (is_calm | has_risen))

    def _strongest(self, crossings: np.ndarray) -> np.ndarray:
        """A surge, if there is one. Of boxes that hold the same events, the middle one is the best guess."""
        if (urgent := _URGENT[crossings["alternative"]]).any():
            crossings = crossings[urgent]
        excess = crossings["w"] / self.parameters.thresholds[crossings["alternative"]]
        best = crossings[excess >= 0.999 * excess.max()]
        places = np.c_[best["column"], best["row"]] * _STEPS[best["scale"], None]
        return best[[np.argmin(np.abs(places - places.mean(0)).sum(1))]]

    def _explain(self, crossing: np.ndarray) -> bool:
        """Give one crossing to an episode nearby or to a new one. False if its events bear out neither."""
        (scale, column, row, alternative, w, since), moment = crossing.item(), self.moment
        cells = SCALES[scale].cells(self.episodes.lattice, (column, row))
        around = localization.window(cells, CELLS_PER_DELTA)
        for episode in self.episodes.going_on():
            can_spread = episode.surges(moment) or (episode.is_young(moment) and not _URGENT[alternative])
            if can_spread and episode.facts.refined != moment.time and episode.region[around].any():
                self.episodes.refine(episode, moment)
        if not self._are_news(crossing)[0]:
            return True
        owner = self.episodes.at(self.episodes.rows_of(crossing)[0])
        if owner and self._goes_on_in(owner, cells):
            shock = recent.largest(recent.within(moment.latest(FRESH), cells))
            is_news = self._is_notable(shock) or news.is_jump(owner, moment, cells)
            news.anchor(owner, moment, cells, self.parameters.bank.heavy_from)
            owner.timers["surging"] = moment.time
            owner.timers["look_again"] = 0.0 if is_news else _SECOND_LOOK * w
            self.episodes.refine(owner, moment)
            if is_news:
                news.note_surge(owner, moment, *self._weighing)
            self.episodes.index()
            return True
        new = self._open(alternative, since, cells)
        if new:
            new.timers["highest"][0, alternative] = w
            if owner:  # what the statistics hold is the old episode's evidence
                owner.timers["look_again"] = 0.0
                self.boxes.clear(new.boxes, but=alternative)
        return new is not None

    @property
    def _weighing(self) -> tuple[float, float]:
        return self.parameters.bank.heavy_from, float(self.parameters.thresholds[SURGE])

    def _is_notable(self, shock: np.ndarray | None) -> bool:
        return shock is not None and surge.weight(shock[MAG], self.parameters.bank.heavy_from) >= NOTABLE

    def _goes_on_in(self, episode: Episode, box: np.ndarray) -> bool:
        """Whether a surge in one of its boxes is the episode's next stage, and not a change of its own."""
        if episode.facts.over or not episode.is_young(self.moment) or news.has_calmed(episode, self.moment):
            return False
        events = recent.within(self.moment.latest(FRESH), box)
        weights = np.array([surge.weight(mag, self.parameters.bank.heavy_from) for mag in events[:, MAG]])
        return bool(weights @ episode.region[recent.cells(events)] > _INSIDE * weights.sum())

    def _open(self, alternative: int, since: int, box: np.ndarray) -> Episode | None:
        parameters, moment, urgent = self.parameters, self.moment, _URGENT[alternative]
        start = max(since, moment.time - refining.SURGE_DAYS * moment.day) if urgent else since
        first = recent.since(moment.events, start)[0]
        facts = Facts(
            number=self.episodes.last_number + 1,
            opened=moment.time,
            alternative=alternative,
            kind=parameters.kind(alternative),
            change_time=int(first[TIME]),
            onset=float(first[WATCHED]),
            latest_start=moment.time,
            elevated=ELEVATED,
        )
        episode = Episode.begin(facts, box)
        if urgent:
            episode.timers["surging"] = moment.time
            news.anchor(episode, moment, box, parameters.bank.heavy_from)
        refining.refine(episode, moment, refining.ROUNDS, self.episodes.taken(episode, moment))
        events = episode.events(moment)
        level = _SIGNIFICANCE_OF_SCORED if MODULES[alternative].SCORED else _SIGNIFICANCE
        stands_out = len(events) >= _FEWEST_EVENTS and self._p_value(len(events), facts.expected) < level
        if not stands_out and not (urgent and self._is_notable(recent.largest(events))):
            return None
        # The rate at which its events are as likely under the change as without it.
        ratio = max(len(events) / max(facts.expected, 1e-9), _LEAST_ELEVATED)
        facts.elevated = min(max((ratio - 1) / math.log(ratio), _LEAST_ELEVATED), ELEVATED)
        facts.latest_start = facts.change_time
        is_sudden = moment.time - np.median(events[:, TIME]) < moment.day
        if is_sudden and facts.kind != POST_CHANGE and not np.isnan(parameters.thresholds[SURGE]):
            facts.kind = surge.KIND
        news.note_opening(episode, moment)
        if urgent:
            news.note_surge(episode, moment, *self._weighing)
        self.episodes.add(episode, moment)
        return episode

    def _p_value(self, observed: int, expected: float) -> float:
        """The Poisson chance of so many events or more, with both counted in families."""
        family = self.moment.rates.family
        return float(special.gammainc(observed / family, expected / family))

    def _credit(self, crossings: np.ndarray) -> np.ndarray:
        """Note each crossing in the episode that has its box."""
        crossings, timers = crossings[~self._are_news(crossings)], self.episodes.timers
        reached = np.zeros_like(timers["highest"])
        np.maximum.at(reached, (self.episodes.rows_of(crossings), crossings["alternative"]), crossings["w"])
        timers["highest"] = np.maximum(timers["highest"], reached)
        timers["surging"][reached[:, SURGE] > 0] = self.moment.time
        return np.nan_to_num(reached[:, SURGE] / self.parameters.thresholds[SURGE])

    def _weigh_shock(self) -> None:
        moment, shock = self.moment, recent.largest(self.moment.latest(0))
        if shock is None or not self.episodes.all or not self._is_notable(shock):
            return
        owner = self.episodes.at(self.episodes.box_owners[0, int(shock[X] + 0.5), int(shock[Y] + 0.5)])
        is_surging = owner and not owner.facts.over and owner.timer("surging") == moment.time
        if owner and is_surging and news.note_shock(owner, moment, shock, *self._weighing):
            self.episodes.refine(owner, moment)
