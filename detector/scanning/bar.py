"""The adaptive thresholds (the *bar*), which keep the monitor at about one notification per ARL.

All thresholds follow from one number, `Bar.height`. A channel with the share s of the notifications gets the
threshold that its own peaks reach s × exp(-height) times per ARL. At the end of each ARL, the height moves by
0.15 × (notifications - 1), and that ARL's peaks are averaged into the peak rates.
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
MOST_COUNTED = 4  # notifications counted per ARL, so that a crisis raises the height by 3 steps at most
_MOST_PEAKS = 3.0  # one ARL adds at most 1 + 3 × the usual number of peaks at each height
LOWEST = -4.0
REMEMBERED_ARLS = 20.0  # memory of the peak rates, unless the reference is longer
_COUNTED_FROM = 0.7  # peaks under this fraction of the threshold are not counted: they are many, and unneeded
# Above the height that only 3 peaks have reached, the recurrence interval is extrapolated as height³.
_FEWEST_PEAKS, _TAIL = 3.0, 3.0
# The lowest threshold of each channel. In a box it exceeds one event's largest Δ, so a crossing takes at
# least two gaps, or three events.
_LEAST = np.array([*[1.05 * LARGEST_DELTA] * IN_BOXES, HEIGHTS[0], LARGEST_DELTA])


class Watch(NamedTuple):
    """The parts of a model that a `Bar` needs."""

    settings: ModelSettings
    grid: Grid
    parameters: Parameters
    shares: np.ndarray  # see `channels.shares`
    longest_recurrence_days: float

    def is_bound(self, recurrence_days: float) -> bool:
        """Whether a recurrence interval has been capped, so that it is only a lower bound."""
        longest = float(np.float32(self.longest_recurrence_days))
        return self.settings.method != "paper" and recurrence_days >= longest

    def fixed(self) -> "Watch":
        """A copy with fixed thresholds."""
        return self._replace(settings=replace(self.settings, fixed_threshold=True))


@dataclass(frozen=True)
class Bar:
    """The thresholds, and the recent crossings that decide whether a new crossing is reported.

    It is immutable: methods return an updated copy.
    """

    watch: Watch
    height: float
    rates: np.ndarray  # mean peaks per ARL, by channel and `HEIGHTS`
    arls: float  # the number of ARLs that `rates` is averaged over
    reference_arls: float
    going: np.ndarray  # recent hits that can still suppress a new one; see `peaks.sift`
    area: np.ndarray  # see `regional.AREA`
    peaks: np.ndarray  # counted in the current ARL, as are `notifications`
    notifications: int = 0
    review_at: int | None = None  # end of the current ARL; None until there is an event

    @classmethod
    def blank(cls, watch: Watch) -> "Bar":
        """A bar with no history."""
        none, area = np.zeros((len(NAMES), len(HEIGHTS))), np.zeros(1, regional.AREA)
        area["day"] = np.nan
        return cls(watch, 0.0, none, 0.0, 0.0, np.zeros(0, HIT), area, none)

    def cold(self) -> "Bar":
        """A copy with the same thresholds but no recent history, so that the stream can start at any time."""
        area = self.area.copy()
        area["day"], area["w"] = np.nan, 0
        return replace(self, going=self.going[:0], area=area, review_at=None)

    @cached_property
    def _curves(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each channel, ln(height) and ln(ARLs between peaks of that height). Both are increasing."""
        curves = []
        for rates, least in zip(self.rates, _LEAST, strict=True):
            peaks = np.maximum.accumulate(rates[::-1])[::-1][least <= HEIGHTS] * self.arls
            # Start at the height with the most peaks. Below it peaks merge, so a lower threshold would report
            # fewer.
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
        """The bar in force at this time, updated if an ARL has ended. ARLs without any event are skipped."""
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
        """A copy with `count` more notifications in the current ARL."""
        return self._with(notifications=self.notifications + count) if count else self

    def judge(self, events: np.ndarray) -> "Bar":
        """Compare `SCORED` events with the thresholds, fill in their last fields, and return the updated bar.

        The events must be later than all earlier ones, and lie within one ARL.
        """
        heights, area = self._heights(events)
        ratios = heights / self.thresholds
        # A high W counts as a hit only at an event whose own Δ is positive.
        is_hit = heights >= self._counted_from
        is_hit[:, :IN_BOXES] &= events["delta"] > 0
        events["channel"] = np.where(is_hit & (ratios >= 1), ratios, ratios - 1e9).argmax(1)
        events["crossed"], events["news"] = (is_hit & (ratios >= 1)).any(1), 0
        going, peaks = self.going, self.peaks
        if is_hit.any():
            # Order each event's hits: magnitude first, then from the fastest channel to the slowest.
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
        """Like `replace`, but keeps the cached thresholds. The changes must not affect them."""
        bar = object.__new__(Bar)
        bar.__dict__.update(self.__dict__ | changes)
        return bar

    def _heights(self, events: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each statistic by (event, channel), and the whole area's state after the events."""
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
        """The state as arrays, for `restore`."""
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
    """The radius of a shock's aftershock zone, or 0 if the events are not earthquakes."""
    return np.fmax(shocks.zone_km(mag), 0) * _is_seismic(settings)


def rupture_km(settings: ModelSettings, mag: float) -> float:
    """Half the length of a shock's rupture, or 0 if the events are not earthquakes."""
    return float(shocks.rupture_km(mag)) * _is_seismic(settings)


def _is_seismic(settings: ModelSettings) -> bool:
    return bool(settings.selection.seismic and not settings.plane)
