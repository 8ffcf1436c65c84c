"""Tools to estimate an alarm's region and onset: local coordinates, background rates and a raster."""

import math
from typing import NamedTuple

import numpy as np
import shapely
from scipy import ndimage

from detector.alarms.alarm import Disc, Rectangle
from detector.alarms.describing import usual_days
from detector.alarms.log import KEPT
from detector.baseline.rates import between, inside, total
from detector.geometry.tiles import Grid, Point
from detector.model import Model
from detector.scanning import localization
from detector.scanning.channels import FADING, PACES
from detector.scores.history import HALF_WIDTHS, MEMORY, longest_silence
from detector.units import DAY

FEWEST = 3  # events needed to cross a threshold
CELLS_PER_DELTA = 4
_MOST_CELLS = 128  # across a raster; a larger area gets larger cells
_FARTHEST_KM = 3000.0  # from the anchor; the projection is too distorted beyond
_RHYTHM_PRIOR = 20.0  # pseudo-events that shrink the factor of `follow_rhythm` towards 1
_FIRST_GAPS = 3.0  # the event before the O-step's onset is included if it is within 3 mean gaps


def least_radius(grid: Grid) -> float:
    """The smallest radius of the disc that marks a shock or a surge, in km: δ/3."""
    return float(HALF_WIDTHS[0]) * grid.delta_km


def square(x: float, y: float, half_width: float) -> Rectangle:
    """The square around a point."""
    return Rectangle(x - half_width, y - half_width, x + half_width, y + half_width)


def enclosing(*rectangles: Rectangle, margin: float = 0.0) -> Rectangle:
    """The smallest rectangle that holds these, plus a margin."""
    west, south, east, north = zip(*rectangles, strict=True)
    return Rectangle(min(west) - margin, min(south) - margin, max(east) + margin, max(north) + margin)


class Frame(NamedTuple):
    """Local coordinates, in km east and north of an alarm's anchor."""

    grid: Grid
    anchor: Point

    def km(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """East and north, as two rows; rounded, since processors differ in the last bits of a sine."""
        return np.array(self.grid.to_km(x, y, *self.anchor)).round(6)

    def envelope(self, area: Rectangle) -> tuple[float, float, float, float]:
        """Bounds in map coordinates (west, south, east, north) that contain a rectangle."""
        km = 1.05 * math.hypot(max(-area.west, area.east), max(-area.south, area.north))
        (x, y), across = self.anchor, (reach := km / self.grid.km_per_unit)
        if not self.grid.is_flat:
            across = reach / max(math.cos(math.radians(min(abs(y) + reach, 90))), 1e-9)
            across = across if abs(x) + across < 180 else math.inf
        return x - across, y - reach, x + across, y + reach

    def locate(self, area: Rectangle, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The indices of the points in a rectangle, and their `km`."""
        near = between(x, y, *self.envelope(area))
        km = self.km(x[near], y[near]) if len(near) else np.zeros((2, 0))
        return near[found := area.holds(km)], km[:, found]

    def within(self, area: Rectangle, events: np.ndarray) -> np.ndarray:
        """The events in a rectangle."""
        return events.take(self.locate(area, events["x"], events["y"])[0])

    def shape(self, region: shapely.Geometry) -> shapely.Geometry:
        """A region converted from map coordinates to km."""
        return shapely.transform(region, lambda points: self.km(*points.T).T)

    def bounds(self, region: shapely.Geometry) -> Rectangle:
        """The rectangle around a region of the map."""
        points = self.km(*shapely.get_coordinates(region).T)
        return Rectangle(*points.min(1).tolist(), *points.max(1).tolist())


class Background:
    """The background rate around an alarm, from the thinned events before its onset.

    Those are the events still in the log, and the reference's, whose weight decays over `MEMORY`.
    """

    def __init__(
        self, model: Model, frame: Frame, area: Rectangle | None, past: np.ndarray, onset: int
    ) -> None:
        self._model = model
        rates, day = model.rates, model.day
        past = past[: past["time"].searchsorted(onset)]
        fading = math.exp(-min(abs(onset - model.reference_end) / (MEMORY * day * DAY), 5))
        silence = day * longest_silence(day * DAY / model.mean_gap, model.interval_days / day)
        times = past["time"][:: len(past) // 1024 + 1]  # a sample is enough to find an outage
        gaps = np.diff(model.parameters.days(np.append(times, onset))) * day
        self._days = float(np.minimum(gaps, silence * (len(past) // 1024 + 1)).sum()) + fading * rates.days
        x, y, weight = rates.in_band(*(frame.envelope(area)[1::2] if area else (-np.inf, np.inf)))
        self._onset, self._total = onset, fading * rates.total + total(past["weight"])
        if area:
            (early, km), (late, more) = frame.locate(area, x, y), frame.locate(area, past["x"], past["y"])
            x, y, weight, past = x[early], y[early], weight[early], past.take(late)
            self._km = np.concatenate([km, more], axis=1)
        self._x, self._y = np.append(x, past["x"]), np.append(y, past["y"])
        self._weight = np.append(fading * weight, past["weight"])

    def follow_rhythm(self, events: np.ndarray, nearby: np.ndarray, now: int) -> None:
        """Scale the rates by observed / expected events in the rest of the area since the onset.

        A model with no `whole_area` covers too small an area for that, so nothing changes.
        `events` are all events since the onset. `nearby` are the weights of those in this background's area.
        """
        if not self._model.whole_area:
            return
        seen = total(events["weight"]) - total(nearby)
        usual = (self._total - self._weight.sum()) / self._days
        since = self._onset if len(events) < KEPT else int(events["time"][0])
        self._days *= (usual * usual_days(self._model, since, now) + _RHYTHM_PRIOR) / (seen + _RHYTHM_PRIOR)

    def _rate(self, which: np.ndarray, area_km2: float) -> float:
        return float(self._model.rates.usual(self._weight[which].sum(), self._days, area_km2))

    def in_region(self, region: shapely.Geometry) -> float:
        """The expected events per day in a region."""
        return self._rate(inside(region, self._x, self._y), self._model.grid.area_km2(region))

    def in_rectangle(self, area: Rectangle) -> float:
        """The expected events per day in a rectangle."""
        size = (area.east - area.west) * (area.north - area.south)
        return self._rate(area.holds(self._km), size)

    def by_cell(self, raster: "Raster") -> np.ndarray:
        """The expected events per day in each cell."""
        counts = raster.tally(self._km, self._weight)
        return self._model.rates.usual(counts, self._days, raster.side**2)


class Raster:
    """Square cells over a rectangle and a margin. The anchor is at the centre of one."""

    def __init__(self, frame: Frame, area: Rectangle) -> None:
        self._frame, self.side = frame, frame.grid.delta_km / CELLS_PER_DELTA
        edges = np.array(area) if frame.grid.is_flat else np.clip(area, -_FARTHEST_KM, _FARTHEST_KM)
        while (edges[2:] - edges[:2]).max() > _MOST_CELLS * self.side:
            self.side *= 2
        first = np.floor(edges[:2] / self.side + 0.5) - localization.MARGIN
        self.shape = tuple(
            (np.floor(edges[2:] / self.side + 0.5) + localization.MARGIN + 1 - first).astype(int)
        )
        self._corner = (first - 0.5) * self.side
        self.area = Rectangle(
            *self._corner.tolist(), *(self._corner + np.array(self.shape) * self.side).tolist()
        )

    def tally(self, km: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """The number, or the total weight, of the points in each cell."""
        column, row = np.floor((km - self._corner[:, None]) / self.side).astype(np.int64)
        seen = (column >= 0) & (column < self.shape[0]) & (row >= 0) & (row < self.shape[1])
        cell = (column * self.shape[1] + row)[seen]
        counts = np.bincount(cell, None if weights is None else weights[seen], math.prod(self.shape))
        return counts.reshape(self.shape).astype(float)

    def discs(self, discs: list[Disc]) -> np.ndarray:
        """The cells that hold the centre of any disc, or whose own centre lies in one."""
        east, north = (np.indices(self.shape) + 0.5) * self.side + self._corner[:, None, None]
        cells = np.zeros(self.shape, bool)
        for x, y, radius in discs:
            cells |= np.hypot(east - x, north - y) <= max(radius, 0.71 * self.side)
        return cells

    def around(self, cells: np.ndarray, km: float) -> np.ndarray:
        """The cells within a distance of any of these."""
        return ndimage.distance_transform_edt(~cells) * self.side <= km + self.side if cells.any() else cells

    def outline(self, cells: np.ndarray) -> shapely.MultiPolygon:
        """The region of the map that these cells cover."""
        return self._frame.grid.outline(cells, self._corner, self.side, self._frame.anchor)


def onset(events: np.ndarray, channel: int, day: float) -> int:
    """τ̂, by the O-step on a channel's Δ.

    `events` are those near the crossing and up to it. `day` is the detector day, in milliseconds.
    """
    time, now = events["time"], int(events["time"][-1])
    delta = events["delta"][:, channel] * np.exp((time - now) / (FADING * PACES[channel] * day))
    first, _ = localization.o_step(time, delta)
    # An event's Δ measures the gap before it, so the event that starts the first gap may belong too.
    gap = (now - time[first]) / max(len(time) - first - 1, 1)
    if first and (first == len(time) - 1 or time[first] - time[first - 1] <= _FIRST_GAPS * gap):
        first -= 1
    return int(time[max(min(first, len(time) - FEWEST), 0)])
