"""The bar: one number from which all thresholds follow, and which holds the monitor to its promise.

A channel with the share s has the threshold that its own peaks reach s × exp(-bar) times in an ARL. At the
end of each ARL the bar takes a step up for each notification beyond the one that was promised, or a step down
if there was none, and the counts of peaks take in those of that ARL.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from detector import archive
from detector.geometry.tiles import Grid
from detector.scanning import regional, shocks
from detector.scanning.channels import IN_BOXES, MAGNITUDE, NAMES, WHOLE_AREA
from detector.scanning.cusum import LARGEST_DELTA
from detector.scanning.parameters import Parameters
from detector.scanning.peaks import HEIGHTS, HIT, sift
from detector.scores.history import HALF_WIDTHS
from detector.settings import ModelSettings
from detector.units import DAY

STEP = 0.15
MOST_COUNTED = 4  # notifications in one ARL, so that a crisis raises the bar by three steps at most
_MOST_PEAKS = 3.0  # one ARL counts for one peak of each height, and so many times the usual number more
LOWEST = -4.0
REMEMBERED_ARLS = 20.0  # by the counts of peaks, unless the reference is longer
_COUNTED_FROM = 0.7  # of the threshold; lower peaks are many, and tell nothing that is needed
_FEWEST_PEAKS, _TAIL = 3.0, 3.0  # above the height that three peaks reached, rarity grows as its cube
# The lowest thresholds. In a box it takes two gaps, and so three events, to cross.
_LEAST = np.array([*[1.05 * LARGEST_DELTA] * IN_BOXES, HEIGHTS[0], LARGEST_DELTA])


class Watch(NamedTuple):
    """What a bar needs of its model."""

    settings: ModelSettings
    grid: Grid
    parameters: Parameters
    shares: np.ndarray  # see `channels.shares`
    longest_recurrence_days: float

    def is_bound(self, recurrence_days: float) -> bool:
        """Whether a recurrence has been cut off at the longest, so that the true one is longer."""
        longest = float(np.float32(self.longest_recurrence_days))
        return self.settings.method != "paper" and recurrence_days >= longest

    def fixed(self) -> "Watch":
        """The same, with thresholds that never move."""
        return self._replace(settings=replace(self.settings, fixed_threshold=True))


@dataclass(frozen=True)
class Bar:
    """The bar, and all that the rule for news remembers. It never changes: its methods return the next."""

    watch: Watch
    height: float
    rates: np.ndarray  # peaks in an ARL, by channel and `HEIGHTS`
    arls: float  # how many those rest on
    reference_arls: float
    going: np.ndarray  # see `peaks.sift`
    area: np.ndarray  # see `regional.AREA`
    peaks: np.ndarray  # in this ARL so far,
    notifications: int = 0
    review_at: int | None = None  # and when it ends; None until there is an event

    @classmethod
    def blank(cls, watch: Watch) -> "Bar":
        """A bar that has seen nothing."""
        none, area = np.zeros((len(NAMES), len(HEIGHTS))), np.zeros(1, regional.AREA)
        area["day"] = np.nan
        return cls(watch, 0.0, none, 0.0, 0.0, np.zeros(0, HIT), area, none)

    def cold(self) -> "Bar":
        """The same thresholds, for events from any time."""
        area = self.area.copy()
        area["day"], area["w"] = np.nan, 0
        return replace(self, going=self.going[:0], area=area, review_at=None)

    @cached_property
    def _curves(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each channel, the logarithms of heights and of the ARLs between peaks so high. Both rise."""
        curves = []
        for rates, least in zip(self.rates, _LEAST, strict=True):
            peaks = np.maximum.accumulate(rates[::-1])[::-1][least <= HEIGHTS] * self.arls
            # Below the height with the most peaks they run together, and a lower threshold would tell less.
            first = int((peaks >= peaks[0]).sum()) - 1 if peaks[0] else 0
            known = slice(first, max(int((peaks > _FEWEST_PEAKS).sum()), first + 1))
            heights = np.log(HEIGHTS[least <= HEIGHTS][known])
            rarities = np.log(self.arls / np.maximum(peaks[known], 0.5)) + 1e-9 * heights
            curves.append((np.r_[heights, heights[-1] + 20], np.r_[rarities, rarities[-1] + 20 * _TAIL]))
        return curves

    @cached_property
    def thresholds(self) -> np.ndarray:
        """γ of each channel; infinite where it is not watched."""
        found = np.full(len(NAMES), np.inf)
        for channel in np.flatnonzero(self.watch.shares) if self.arls else ():
            heights, rarities = self._curves[channel]
            found[channel] = np.exp(
                np.interp(self.height - np.log(self.watch.shares[channel]), rarities, heights)
            )
        return found.astype(np.float32).astype(float)

    @property
    def _counted_from(self) -> np.ndarray:
        if not self.arls:
            return np.where(self.watch.shares > 0, _LEAST, np.inf)
        if self.watch.settings.fixed_threshold:
            return self.thresholds
        return np.maximum(_COUNTED_FROM * self.thresholds, _LEAST)

    def at(self, time: int) -> "Bar":
        """The bar for an event of this time. A whole ARL without events, as in an outage, moves nothing."""
        if self.watch.settings.fixed_threshold or (self.review_at is not None and time < self.review_at):
            return self
        arl = max(round(self.watch.settings.arl_days * DAY), 1)
        if self.review_at is None:
            return replace(self, review_at=time + arl)
        arls = min(self.arls + 1, max(self.reference_arls, REMEMBERED_ARLS))
        counted = self._counted_from[:, None] <= HEIGHTS
        peaks = np.minimum(self.peaks, 1 + _MOST_PEAKS * self.rates)
        return replace(
            self,
            height=max(self.height + STEP * (min(self.notifications, MOST_COUNTED) - 1), LOWEST),
            rates=self.rates + counted * (peaks - self.rates) / arls,
            arls=arls,
            peaks=np.zeros_like(self.peaks),
            notifications=0,
            review_at=time + arl - (time - self.review_at) % arl,
        )

    def having_notified(self, count: int) -> "Bar":
        """The bar after so many more notifications."""
        return self._with(notifications=self.notifications + count) if count else self

    def judge(self, events: np.ndarray) -> "Bar":
        """Fill in the last fields of `SCORED` events, which are later than all before and in one ARL."""
        heights, area = self._heights(events)
        ratios = heights / self.thresholds
        # A high W is no hit at an event that speaks against it.
        is_hit = heights >= self._counted_from
        is_hit[:, :IN_BOXES] &= events["delta"] > 0
        events["channel"] = np.where(is_hit & (ratios >= 1), ratios, ratios - 1e9).argmax(1)
        events["crossed"], events["news"] = (is_hit & (ratios >= 1)).any(1), 0
        going, peaks = self.going, self.peaks
        if is_hit.any():
            # Of one event's hits, the shock comes first, and then the fastest.
            order = np.array([MAGNITUDE, *range(IN_BOXES), WHOLE_AREA])
            row, channel = np.nonzero(is_hit[:, order])
            hits = self._hits(events.take(row), channel := order[channel], heights[row, channel])
            going, peaks = np.concatenate([going, hits]), peaks.copy()
            news = np.zeros(len(hits), np.uint8)
            going = going[: sift(hits, going, len(self.going), peaks, news)].copy()
            for at in np.flatnonzero(news)[::-1]:
                events["news"][row[at]], events["channel"][row[at]] = news[at], channel[at]
        self._describe(events, heights)
        return self._with(going=going, area=area, peaks=peaks)

    def _with(self, **changes: object) -> "Bar":
        """Like `replace`, for changes that leave the thresholds as they are."""
        bar = object.__new__(Bar)
        bar.__dict__.update(self.__dict__ | changes)
        return bar

    def _heights(self, events: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By event and channel; and the whole area's state after them."""
        parameters, area = self.watch.parameters, self.area.copy()
        heights = np.zeros((len(events), len(NAMES)), np.float32)
        heights[:, :IN_BOXES] = events["w"]
        if self.watch.shares[MAGNITUDE] and parameters.least_shock is not None:
            heights[:, MAGNITUDE] = np.fmax(shocks.height(events["mag"], parameters.least_shock), 0)
        if self.watch.shares[WHOLE_AREA]:
            w, (day, interval) = np.zeros(len(events)), parameters.timescales
            weight = events["wide_weight"].astype(float)
            regional.accumulate(parameters.days_through(events["time"]), weight, interval / day, area, w)
            heights[:, WHOLE_AREA] = w
        return heights, area

    def _hits(self, events: np.ndarray, channel: np.ndarray, height: np.ndarray) -> np.ndarray:
        grid, hits = self.watch.grid, np.zeros(len(events), HIT)
        hits["day"] = events["time"] / (DAY * self.watch.parameters.timescales.day)
        hits["position"] = grid.cartesian(events["x"], events["y"]).round(6)
        hits["height"], hits["mag"], hits["channel"] = height, events["mag"], channel
        hits["told"] = np.where(height >= self.thresholds[channel], height, 0)
        size = events["size"][np.arange(len(events)), np.minimum(channel, IN_BOXES - 1)]
        hits["half_width"] = HALF_WIDTHS[size] * grid.delta_km
        reach = np.maximum(shocks.NEIGHBOURHOOD * grid.delta_km, zone_km(self.watch.settings, events["mag"]))
        hits["half_width"][channel == MAGNITUDE] = reach[channel == MAGNITUDE]
        hits["half_width"][channel == WHOLE_AREA] = np.inf
        return hits

    def _describe(self, events: np.ndarray, heights: np.ndarray) -> None:
        channel, crossed = events["channel"], events["crossed"]
        events["statistic"] = heights[np.arange(len(events)), channel]
        events["threshold"], events["recurrence_days"] = self.thresholds[channel], 0
        for one in np.unique(channel[crossed]) if crossed.any() else ():
            mine = crossed & (channel == one)
            arls = np.exp(np.interp(np.log(events["statistic"][mine].astype(float)), *self._curves[one]))
            days = arls * self.watch.settings.arl_days
            events["recurrence_days"][mine] = np.minimum(days, self.watch.longest_recurrence_days)

    def state(self) -> archive.Arrays:
        """For `restore`."""
        numbers = [self.height, self.arls, self.reference_arls, self.notifications]
        return (
            {"numbers": np.array(numbers), "rates": self.rates, "peaks": self.peaks}
            | {"review_at": np.array([] if self.review_at is None else [self.review_at], np.int64)}
            | archive.prefixed("going", archive.from_records(self.going))
            | archive.prefixed("area", archive.from_records(self.area))
        )

    @classmethod
    def restore(cls, watch: Watch, saved: archive.Arrays) -> "Bar":
        """The bar that wrote this `state`."""
        height, arls, reference_arls, notifications = saved["numbers"].tolist()
        going = archive.to_records(archive.section("going", saved), HIT)
        area = archive.to_records(archive.section("area", saved), regional.AREA)
        rates, peaks, review_at = (
            saved["rates"],
            saved["peaks"],
            next(iter(saved["review_at"].tolist()), None),
        )
        return cls(
            watch, height, rates, arls, reference_arls, going, area, peaks, int(notifications), review_at
        )


def zone_km(settings: ModelSettings, mag: np.ndarray | float) -> np.ndarray:
    """How far a shock's aftershocks lie. Magnitudes that are not an earthquake's say nothing of that."""
    return np.fmax(shocks.zone_km(mag), 0) * _is_seismic(settings)


def rupture_km(settings: ModelSettings, mag: float) -> float:
    """Half the length of a shock's rupture, if it is an earthquake."""
    return float(shocks.rupture_km(mag)) * _is_seismic(settings)


def _is_seismic(settings: ModelSettings) -> bool:
    return bool(settings.selection.seismic and not settings.plane)
