"""Changes of known place, onset and strength, to be added to a real stream."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import dist
from typing import NamedTuple

import numpy as np
import shapely

from detector.events import Event
from detector.model import Model
from detector.units import DAY

HALF_WIDTH = 0.6  # of a change's square, in δ
APART = 6  # δ between changes that are planted into one stream at about the same time
LEAST_USUAL = 4  # events; a multiple of nothing would plant nothing in a quiet place
_SLICES = 20


class Site(NamedTuple):
    longitude: float
    latitude: float
    onset: int


@dataclass(frozen=True)
class Plant:
    site: Site
    end: int  # a report after this time comes too late
    events: list[Event]


def burst_length(model: Model) -> int:
    """A day, unless the model works on a shorter scale."""
    return max(1, round(min(1, model.settings.arl_days / 10) * DAY))


def swarm_length(model: Model, events: Sequence[Event]) -> int:
    return round(min(365 * DAY, 3 * model.settings.arl_days * DAY, (events[-1].time - events[0].time) / 3))


def choose_sites(
    model: Model, events: Sequence[Event], count: int, length: int, rng: np.random.Generator
) -> list[Site]:
    """A place is as likely as it is often active, so that one large sequence does not draw them all."""
    time, latitude, longitude = np.array([event[:3] for event in events]).T
    cells = np.floor(model.grid.cartesian(longitude, latitude) / (2 * model.settings.delta_km))
    slices = np.floor((time - time[0]) / (time[-1] - time[0] + 1) * _SLICES)
    _, candidates = np.unique(np.c_[cells, slices], axis=0, return_index=True)
    chosen = rng.choice(candidates, count, replace=count > len(candidates))
    onsets = rng.integers(events[0].time, events[-1].time - length, count, endpoint=True)
    return list(map(Site, longitude[chosen].tolist(), latitude[chosen].tolist(), onsets.tolist()))


def separate(model: Model, sites: Sequence[Site], length: int) -> list[list[int]]:
    """Indices of the sites in groups, each of which can share a stream without one alarm serving two."""
    points = model.grid.cartesian(*np.array([site[:2] for site in sites]).T).tolist()
    recovery = 2 * length + model.settings.arl_days * DAY

    def clash(one: int, other: int) -> bool:
        close = dist(points[one], points[other]) < APART * model.settings.delta_km
        return close and abs(sites[one].onset - sites[other].onset) < recovery

    groups: list[list[int]] = []
    for index in range(len(sites)):
        group = next((group for group in groups if not any(clash(index, other) for other in group)), None)
        if group is None:
            groups.append(group := [])
        group.append(index)
    return groups


def square(model: Model, site: Site, half_width_km: float) -> shapely.MultiPolygon:
    grid, longitude, latitude = model.grid, np.array([site.longitude]), np.array([site.latitude])
    home = int(grid.home(longitude, latitude)[0])
    _, tiles, x, y = grid.route(longitude, latitude)
    centre = shapely.Point(x[tiles == home][0], y[tiles == home][0])
    return grid.region(home, centre.buffer(half_width_km, cap_style="square"))


def burst(
    model: Model, site: Site, count: int, length: int, mags: Sequence[float | None], rng: np.random.Generator
) -> Plant:
    """`count` events at a rate that falls as 1 / (t + length / 20), after Omori."""
    return _scatter(model, site, (21 ** rng.random(count) - 1) / 20, length, mags, rng)


def swarm(
    model: Model,
    site: Site,
    ratio: float,
    length: int,
    mags: Sequence[float | None],
    rng: np.random.Generator,
) -> Plant:
    """Steady extra events, `ratio` times as many as are usual within δ of the site."""
    usual = model.usual_per_day(square(model, site, model.settings.delta_km)) * length / DAY
    return _scatter(model, site, rng.random(rng.poisson(ratio * max(usual, LEAST_USUAL))), length, mags, rng)


def _scatter(
    model: Model,
    site: Site,
    phases: np.ndarray,
    length: int,
    mags: Sequence[float | None],
    rng: np.random.Generator,
) -> Plant:
    times = site.onset + np.sort(phases * length).astype(np.int64)
    x, y = rng.uniform(-1, 1, (2, len(times))) * HALF_WIDTH * model.settings.delta_km
    longitude, latitude = model.grid.from_km(x, y, np.array(site.longitude), np.array(site.latitude))
    drawn = [mags[index] for index in rng.integers(len(mags), size=len(times))]
    events = map(Event, times.tolist(), latitude.tolist(), longitude.tolist(), drawn)
    return Plant(site, site.onset + length, list(filter(model.settings.selection.accepts, events)))
