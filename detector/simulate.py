"""Simulated catalogs, for tests, demonstrations and trials of a setting."""

import numpy as np

from detector.errors import UsageError
from detector.events import Event
from detector.geometry import projection
from detector.units import DAY, Time, whole_milliseconds


def hawkes(
    rate_per_day: float,
    days: float,
    *,
    bbox: tuple[float, float, float, float] = (0.0, 0.0, 1.0, 1.0),
    branching: float = 0.0,
    lag_days: float = 0.2,
    spread_km: float = 2.0,
    start: Time = 0,
    seed: int = 0,
) -> list[Event]:
    """A Hawkes process in time order; a Poisson process if `branching` is 0.

    Magnitudes follow the Gutenberg-Richter law from M1 up, with b = 1.

    Args:
        rate_per_day: The mean number of background events in a day.
        days: The length of the catalog.
        bbox: West, south, east and north. Background events fall evenly over this area.
        branching: The mean number of offspring of each event, from 0 to below 1.
        lag_days: The mean of the exponential lag between an event and its offspring.
        spread_km: The standard deviation of an offspring's offset, along each axis.
        start: When the catalog begins: a datetime, a Timestamp, ISO 8601 text or milliseconds since 1970.
        seed: The same seed gives the same events.

    >>> round(len(hawkes(10, 100, branching=0.5, seed=1)), -3)
    2000
    """
    if not 0 <= branching < 1:
        raise UsageError(
            f"branching must be at least 0 and below 1, or the process never ends; got {branching}"
        )
    rng = np.random.default_rng(seed)
    west, south, east, north = bbox
    width = east - west if east > west else east - west + 360
    count = rng.poisson(rate_per_day * days)
    low, high = np.sin(np.radians([south, north]))
    latitude = np.degrees(np.arcsin(rng.uniform(low, high, count)))
    generations = [np.c_[rng.uniform(0, days, count), west + rng.uniform(0, width, count), latitude]]
    while len(generations[-1]):
        day, lon, lat = np.repeat(generations[-1], rng.poisson(branching, len(generations[-1])), axis=0).T
        x, y = rng.normal(0, spread_km, (2, len(day)))
        lon, lat = projection.to_degrees(x, y, lon, lat)
        day = day + rng.exponential(lag_days, len(day))
        inside = (day < days) & ((lon - west) % 360 <= width) & (south <= lat) & (lat <= north)
        generations.append(np.c_[day, lon, lat][inside])
    rows = np.concatenate(generations)
    day, lon, lat = rows[np.argsort(rows[:, 0])].T
    columns = (
        whole_milliseconds(start) + (day * DAY).astype(np.int64),
        lat.round(6),
        projection.wrap(lon).round(6),
        (1 + rng.exponential(1 / np.log(10), len(day))).round(2),
    )
    return [Event(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]
