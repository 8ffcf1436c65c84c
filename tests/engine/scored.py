"""Scored events that are made by hand, so that a test says exactly where and when a box crosses."""

import numpy as np

from detector.alarms.ledger import Ledger
from detector.alarms.reports import Report
from detector.geometry.projection import KM_PER_DEGREE
from detector.scanning.channels import HOURS
from detector.scanning.scored import NO_EVENTS, SCORED
from detector.units import BEGINNING, DAY

START = 364 * DAY  # soon after the reference. Day 1 is 1 January 1971
HIGH = 200.0  # far above any threshold


def at(day):
    return START + round(day * DAY)


def quiet(day, west=0.0, east=None, count=1, days=0.1):
    """Events that cross no threshold, up to this day. Places are kilometres along the equator; δ is 5."""
    events, k = np.zeros(count, SCORED), np.arange(count)
    events["time"] = at(day) - (k[::-1] * days * DAY / count).astype(int)
    events["x"] = (west + (k * 0.618 % 1) * (1 if east is None else east - west)) / KM_PER_DEGREE
    events["y"], events["mag"], events["delta"] = k * 0.414 % 1 / KM_PER_DEGREE, np.nan, 1
    return events


def burst(day, west=0.0, count=10, channel=HOURS):
    """Events at one place, of which the last crosses."""
    events = quiet(day, west, count=count)
    events["w"][-1, channel] = HIGH
    return events


def shock(day, mag, km=0.0):
    events = quiet(day, km)
    events["mag"] = mag
    return events


def together(parts):
    events = np.concatenate([NO_EVENTS, *parts], dtype=SCORED)
    return events[np.lexsort((events["x"], events["time"]))]


class Desk:
    """Plays the tiles' part. The ledger is saved and restored before each batch."""

    def __init__(self, model):
        self.ledger, self.events, self.alerts = Ledger(model, warm=False), NO_EVENTS, []

    def reports(self, since=BEGINNING + 1, tiles=None):
        events = self.events.copy()
        events["tile"] = self.ledger.model.grid.home(events["x"], events["y"])
        tiles = events["tile"] if tiles is None else tiles
        events = events[events["time"] >= since]
        return [Report(tile, since, events[events["tile"] == tile]) for tile in np.unique(tiles).tolist()]

    def tell(self, *added, without=(), clock=None, floor=BEGINNING):
        """Returns the alerts. The clock is at the last event unless a day is given."""
        model, changed = self.ledger.model, together([*added, *without])
        gone = set(together(without)[["time", "x"]].tolist())
        kept = np.array([one not in gone for one in self.events[["time", "x"]].tolist()], bool)
        self.events = together([self.events[kept], *added])
        reports = []
        if len(changed):
            reports = self.reports(int(changed["time"][0]), model.grid.home(changed["x"], changed["y"]))
        now = int(self.events["time"].max(initial=START)) if clock is None else at(clock)
        self.ledger = Ledger.restore(model, self.ledger.snapshot())
        self.alerts += (alerts := self.ledger.fold(reports, now, floor))
        return alerts
