"""The real changes in a catalog, picked by fixed rules that are independent of any detector."""

import numpy as np

from detector.evaluation.neighbours import Neighbours
from detector.evaluation.planting import Plant, Site
from detector.units import DAY, HOUR

HALF_WIDTH = 2  # δ; a notification must touch this square, and its events are the change's
PAST, APART_KM = 30 * DAY, 50
SHOCK_ABOVE, SHOCK_SPAN, AFTERSHOCKS = 0.5, 2 * DAY, 20
SURGE_SPAN, SURGE_EVENTS, SURGE_RATIO, SURGES_APART, MOST_SURGES = 3 * DAY, 15, 10, 10 * DAY, 20


def main_shocks(model, events, least_mag):
    """Shocks with aftershocks, and half a magnitude above all others within 50 km in the month before."""
    stream, changes = Neighbours(model, events), []
    for index in np.flatnonzero(stream.mag >= least_mag):
        time, latitude, longitude, mag = events[index][:4]
        before = stream.within(longitude, latitude, APART_KM, time - PAST, time)
        change = _change(model, events, stream, Site(longitude, latitude, time), SHOCK_SPAN)
        if len(change.events) >= AFTERSHOCKS and not (stream.mag[before] > mag - SHOCK_ABOVE).any():
            changes.append(change)
    return changes


def surges(model, events):
    """The busiest 3-day windows within δ of a point, at over ten times the previous month's rate within 2δ.

    Each is dated from the first such window of its sequence, since the busiest may begin well after the rise.
    """
    stream, delta, windows = Neighbours(model, events), model.settings.delta_km, []
    for index in np.sort(stream.one_each(delta, 6 * HOUR)):
        time, latitude, longitude = events[index][:3]
        count = len(stream.within(longitude, latitude, delta, time, time + SURGE_SPAN))
        if count >= SURGE_EVENTS:
            before = len(stream.within(longitude, latitude, HALF_WIDTH * delta, time - PAST, time))
            if count / SURGE_SPAN > SURGE_RATIO * before / PAST:
                windows.append((count, Site(longitude, latitude, time)))

    def near(site, other, km, span):
        apart = np.hypot(*model.grid.to_km(*np.array([*site[:2], *other[:2]])))
        return abs(site.onset - other.onset) <= span and apart <= km

    busiest = []
    for _, site in sorted(windows, key=lambda window: -window[0]):
        if len(busiest) < MOST_SURGES and not any(near(site, one, APART_KM, SURGES_APART) for one in busiest):
            busiest.append(site)
    changes = []
    for site in busiest:
        onset = min(one.onset for _, one in windows if near(site, one, HALF_WIDTH * delta, SURGE_SPAN))
        span = site.onset + SURGE_SPAN - onset
        changes.append(_change(model, events, stream, site._replace(onset=onset), span))
    return changes


def _change(model, events, stream, site, span):
    reach = HALF_WIDTH * model.settings.delta_km
    inside = stream.within(site.longitude, site.latitude, reach, site.onset, site.onset + span)
    return Plant(site, site.onset + span, [events[index] for index in inside], HALF_WIDTH)
