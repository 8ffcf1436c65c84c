"""Changes of known place, onset and strength, to be added to a real stream."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import dist
from typing import NamedTuple

import numpy as np
import shapely

from detector.evaluation.neighbours import Neighbours
from detector.events import Event
from detector.fitting.box_size import SHORTEST_DAY
from detector.model import Model
from detector.units import DAY

HALF_WIDTH = 0.6  # of a change's square, in δ
APART = 6  # δ between changes that are planted into one stream at about the same time
LEAST_USUAL = 4  # minimum baseline count, or nothing would be planted in a quiet place
OMORI_ONSET = 1 / 20  # Omori's c, as a share of a burst's length
# Lengths are in units of `burst_length`, usually a day. A sequence is running if it had 20 events, and 5
# times the usual number, from 30 to 7 lengths ago. A surge is sized by the rate of the last 7.
SEQUENCE_LENGTHS, RECENT_LENGTHS, SEQUENCE_EVENTS, SEQUENCE_RATIO = 30, 7, 20, 5
# The period is cut into slices. A place's chance of being drawn is proportional to its active slices.
_SLICES = 20


class Site(NamedTuple):
    """Where and when a change begins."""

    longitude: float
    latitude: float
    onset: int


@dataclass(frozen=True)
class Plant:
    """A change and its events, in time order."""

    site: Site
    end: int  # a report after this time comes too late
    events: list[Event]
    half_width: float = HALF_WIDTH


def burst_length(model: Model) -> int:
    """Milliseconds: the shorter of a day and a tenth of the ARL, but at least the observation interval."""
    return max(1, round(max(min(1, model.settings.arl_days / 10), model.interval_days) * DAY))


def swarm_length(model: Model, events: Sequence[Event]) -> int:
    """Milliseconds: three ARLs, but at most a year (or twelve bursts) and a third of the stream."""
    year = max(365 * DAY, 12 * burst_length(model))
    return round(min(year, 3 * model.settings.arl_days * DAY, (events[-1].time - events[0].time) / 3))


def choose_sites(
    model: Model, events: Sequence[Event], count: int, length: int, rng: np.random.Generator
) -> list[Site]:
    """Sites with random onsets.

    Places are weighted by how often they are active, not by their event count.
    """
    stream = Neighbours(model, events)
    candidates = stream.one_each(2 * model.settings.delta_km, (np.ptp(stream.time) + 1) / _SLICES)
    chosen = rng.choice(candidates, count, replace=count > len(candidates))
    onsets = rng.integers(events[0].time, events[-1].time - length, count, endpoint=True)
    return list(
        map(Site, stream.longitude[chosen].tolist(), stream.latitude[chosen].tolist(), onsets.tolist())
    )


def choose_sites_in_sequences(
    model: Model, events: Sequence[Event], count: int, length: int, rng: np.random.Generator
) -> list[Site]:
    """Up to `count` places and times, each in a sequence that has run for some time and is still active."""
    stream, delta, sites = Neighbours(model, events), model.settings.delta_km, []
    for index in rng.permutation(stream.one_each(2 * delta, RECENT_LENGTHS * length)):
        time, latitude, longitude = events[index][:3]
        site = Site(longitude, latitude, time + int(rng.integers(length)) + 1)
        month_ago, week_ago = (
            site.onset - lengths * length for lengths in (SEQUENCE_LENGTHS, RECENT_LENGTHS)
        )
        earlier = len(stream.within(longitude, latitude, delta, month_ago, week_ago))
        if earlier >= SEQUENCE_EVENTS and site.onset + length <= events[-1].time:
            usual = model.usual_per_day(square(model, site, delta)) * (week_ago - month_ago) / DAY
            if earlier >= SEQUENCE_RATIO * usual:
                sites.append(site)
        if len(sites) == count:
            break
    return sites


def separate(model: Model, sites: Sequence[Site], length: int, apart: float = APART) -> list[list[int]]:
    """Group the sites' indices, so that each group can share a stream without one alarm covering two."""
    points = model.grid.cartesian(*np.array([site[:2] for site in sites]).T).tolist()
    recovery = 2 * length + model.settings.arl_days * DAY

    def clash(one: int, other: int) -> bool:
        close = dist(points[one], points[other]) < apart * model.settings.delta_km
        return close and abs(sites[one].onset - sites[other].onset) < recovery

    groups: list[list[int]] = []
    for index in range(len(sites)):
        group = next((group for group in groups if not any(clash(index, other) for other in group)), None)
        if group is None:
            groups.append(group := [])
        group.append(index)
    return groups


def square(model: Model, site: Site, half_width_km: float) -> shapely.MultiPolygon:
    """The region of a square around a site."""
    return model.grid.region(shapely.box(*[-half_width_km] * 2, *[half_width_km] * 2), site[:2])


def burst(
    model: Model, site: Site, count: int, length: int, mags: Sequence[float | None], rng: np.random.Generator
) -> Plant:
    """`count` events at a rate that falls as 1 / (t + c), after Omori."""
    phases = OMORI_ONSET * ((1 + 1 / OMORI_ONSET) ** rng.random(count) - 1)
    return scatter(model, site, phases, length, mags, rng)


def surge(
    model: Model,
    site: Site,
    ratio: float,
    length: int,
    mags: Sequence[float | None],
    rng: np.random.Generator,
    among: Neighbours,
) -> Plant:
    """A burst at `ratio` times the recent rate within δ of the site."""
    longitude, latitude, onset = site
    recent = among.within(
        longitude, latitude, model.settings.delta_km, onset - RECENT_LENGTHS * length, onset
    )
    return burst(
        model, site, round(ratio * max(len(recent) / RECENT_LENGTHS, LEAST_USUAL)), length, mags, rng
    )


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
    return scatter(model, site, rng.random(rng.poisson(ratio * max(usual, LEAST_USUAL))), length, mags, rng)


def as_observed(plants: Sequence[Plant], stream: Sequence[Event]) -> list[Plant]:
    """Where a stream has only dates, months or passes, moves each planted event to the next of those."""
    stamps = np.unique([event.time for event in stream])
    if len(stamps) > len(stream) / 2:
        if np.diff(stamps).min() < SHORTEST_DAY:
            return list(plants)
        stamps = np.arange(stamps[0], stamps[-1] + 1, DAY)  # dates, many of them without an event

    def observed(time: int) -> int:
        return int(stamps[stamps[:-1].searchsorted(time)])

    return [
        replace(
            plant, end=observed(plant.end), events=[e._replace(time=observed(e.time)) for e in plant.events]
        )
        for plant in plants
    ]


def scatter(
    model: Model,
    site: Site,
    phases: np.ndarray,
    length: int,
    mags: Sequence[float | None],
    rng: np.random.Generator,
    half_width: float = HALF_WIDTH,
) -> Plant:
    """A change with one event at each of `phases` (fractions of `length`), uniform over the site's square."""
    times = site.onset + np.sort(phases * length).astype(np.int64)
    x, y = rng.uniform(-1, 1, (2, len(times))) * half_width * model.settings.delta_km
    longitude, latitude = model.grid.from_km(x, y, np.array(site.longitude), np.array(site.latitude))
    drawn = [mags[index] for index in rng.integers(len(mags), size=len(times))]
    events = map(Event, times.tolist(), latitude.tolist(), longitude.tolist(), drawn)
    inside = [event for event in events if model.settings.selection.covers(event.longitude, event.latitude)]
    return Plant(site, site.onset + length, inside, half_width)
