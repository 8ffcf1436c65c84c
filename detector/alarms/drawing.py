"""Estimates an alarm's region and onset again, and recounts its events."""

import math

import numpy as np
import shapely

from detector.alarms import describing, following, surroundings
from detector.alarms.alarm import Alarm, Disc, Rectangle, View
from detector.alarms.alert import NEW
from detector.alarms.holding import wound
from detector.alarms.kinds import kind_of
from detector.alarms.log import EventLog
from detector.alarms.outlining import FEWEST, Background, Frame, Raster, least_radius
from detector.alarms.present import needed_from, present
from detector.baseline.rates import inside
from detector.model import Model
from detector.scanning import localization
from detector.scanning.bar import zone_km
from detector.scanning.channels import REGIONAL
from detector.units import DAY

_FRINGE = 3.0  # the rest of an aftershock zone is outlined too if it has 3 times its expected count
DATED = 60  # τ̂ is no longer revised once an alarm has this many events


def draw(model: Model, log: EventLog, alarm: Alarm) -> Alarm:
    """The alarm at the time `alarm.seen`, after an I-step and an O-step on all its events."""
    if not alarm.is_local or not is_whole(model, log, alarm, alarm.seen):
        return recount(model, log, alarm)
    view, now, frame = alarm.latest, alarm.seen, Frame(model.grid, alarm.anchor)
    memory = log.memory(now)
    raster = Raster(frame, surroundings.rectangle(model, alarm))
    background, nearby, km = _around(model, alarm, raster.area, memory)
    was_own = inside(view.region, nearby["x"], nearby["y"])
    expected = background.by_cell(raster) * describing.usual_days(model, view.change_time, now)
    region = _region(model, alarm, raster, km, nearby["mag"], was_own, expected)
    is_own = inside(region, nearby["x"], nearby["y"])
    if is_own.sum() < min(FEWEST, was_own.sum()):
        region = model.grid.union([region, view.region])
    view = view._replace(region=region, time=now)
    alarm = alarm._replace(usual=background.in_region(region))

    is_first_news = len(alarm.marks) <= 1 and view.notice.reason == NEW and alarm.carried_until is None
    if is_first_news and is_own.sum() < DATED and not alarm.is_dated:
        onset = _onset(model, alarm, view, log.between(log.forgotten(now), now))
        view = view._replace(change_time=onset)
        alarm = alarm._replace(news_since=view.change_time)
    own = following.own_events(memory, view)
    return _counted(model, alarm._replace(latest=view), own, 0, background)


def is_whole(model: Model, log: EventLog, alarm: Alarm, now: int) -> bool:
    """Whether the log has all events since the onset. If not, the region cannot be redrawn and recounted."""
    view = alarm.latest
    if alarm.carried_until is not None:  # this model may never have received its first events
        known = following.own_events(log.memory(view.time), view)
        if view.change_time <= model.reference_end or len(known) < view.observed:
            return False
    return view.change_time > log.forgotten(now)


def _around(
    model: Model, alarm: Alarm, area: Rectangle, memory: np.ndarray
) -> tuple[Background, np.ndarray, np.ndarray]:
    """The background around a local alarm, the events there since its onset, and their positions in km."""
    frame, onset = Frame(model.grid, alarm.anchor), alarm.latest.change_time
    events = memory[memory["time"].searchsorted(onset) :]
    near, km = frame.locate(area, events["x"], events["y"])
    background, nearby = Background(model, frame, area, memory, onset), events.take(near)
    background.follow_rhythm(events, nearby["weight"], alarm.seen)
    return background, nearby, km


def recount(model: Model, log: EventLog, alarm: Alarm) -> Alarm:
    """Like `draw`, but the region and the onset stay as they are."""
    view, memory = alarm.latest, log.memory(alarm.seen)
    own = following.own_events(memory, view)
    if view.kind == REGIONAL:
        background = Background(model, Frame(model.grid, alarm.anchor), None, memory, view.change_time)
    else:
        background = _around(model, alarm, surroundings.rectangle(model, alarm), memory)[0]
    alarm = alarm._replace(usual=background.in_region(view.region))
    return _counted(model, alarm, own, max(view.observed - len(own), 0), background)


def _counted(model: Model, alarm: Alarm, own: np.ndarray, forgotten: int, background: Background) -> Alarm:
    """The alarm with its figures recomputed from its `own` events, plus a count of `forgotten` ones."""
    view = alarm.latest._replace(
        time=alarm.seen,
        observed=forgotten + len(own),
        max_mag=describing.largest(own, alarm.latest.max_mag if forgotten else None),
        kind=kind_of(model, alarm, own),
        last_event_at=int(own["time"][-1]) if len(own) else alarm.latest.last_event_at,
    )
    alarm = alarm._replace(latest=view, zone=alarm.zone if forgotten else _zone(model, alarm, own))
    alarm = alarm._replace(surroundings=surroundings.rectangle(model, alarm))
    usual_around = alarm.usual if view.kind == REGIONAL else background.in_rectangle(alarm.surroundings)
    alarm = wound(model, alarm, usual_around)
    return alarm._replace(latest=describing.described(model, alarm, view, own))


def _zone(model: Model, alarm: Alarm, own: np.ndarray) -> Disc | None:
    if not alarm.is_local or np.isnan(own["mag"]).all():
        return None
    top = own[[np.nanargmax(own["mag"])]]
    radius = round(float(zone_km(model.settings, top["mag"][0])), 6)
    east, north = Frame(model.grid, alarm.anchor).km(top["x"], top["y"]).ravel().tolist()
    return (east, north, radius) if radius else None


def with_present(model: Model, log: EventLog, alarm: Alarm) -> Alarm:
    """The alarm with its `Present` figures at the time `alarm.seen`."""
    view, now, interval = alarm.latest, alarm.seen, round(model.interval_days * DAY)
    memory = log.memory(now)

    def since(time: int) -> np.ndarray:
        return following.own_events(memory, view._replace(change_time=time))

    events = since(needed_from(since(now - 2 * DAY)["time"], view.change_time, now, interval))
    km = Frame(model.grid, alarm.anchor).km(events["x"], events["y"])
    found = present(events["time"], km, events["mag"], events["depth"], view.change_time, now, interval)
    return alarm._replace(latest=view._replace(present=found))


def joined(model: Model, log: EventLog, alarm: Alarm, other: Alarm) -> Alarm:
    """The alarm redrawn after it absorbs another: both regions, all marks, and the rarer crossing."""
    view, memory = alarm.latest, log.memory(alarm.seen)
    rarest = max(view, other.latest, key=lambda one: (one.recurrence_days, one.statistic / one.threshold))
    regions = [view.region, *[other.latest.region] * is_whole(model, log, alarm, alarm.seen)]
    shock = other.latest.notice.shock
    is_larger = shock and shock[0] >= view.change_time and shock[1] > (view.max_mag or -math.inf)
    wider = view._replace(
        region=model.grid.union(regions),
        place=other.latest.place if is_larger else view.place,
        statistic=rarest.statistic,
        threshold=rarest.threshold,
        recurrence_days=rarest.recurrence_days,
    )
    added = len(following.own_events(memory, wider)) - len(following.own_events(memory, view))
    east, north, radius = np.array(other.marks).T
    km = Frame(model.grid, alarm.anchor).km(*model.grid.from_km(east, north, *other.anchor))
    alarm = alarm._replace(
        latest=wider._replace(observed=view.observed + added),
        marks=(*alarm.marks, *zip(*km.tolist(), radius.tolist(), strict=True)),
        until=max(alarm.until, other.until),
    )
    return draw(model, log, alarm)


def _onset(model: Model, alarm: Alarm, view: View, memory: np.ndarray) -> int:
    """τ̂ by the O-step in the current region. It stays before the crossing.

    Here Δ = 1 - gap × (λ₁ - λ₀) / ln(λ₁/λ₀), where λ₀ is the usual rate and λ₁ the rate since the onset.
    """
    span = view.time - view.change_time
    time = following.own_events(memory, view._replace(change_time=view.change_time - span))["time"]
    rate = (time >= view.change_time).sum() / max(
        describing.usual_days(model, view.change_time, view.time), 1e-9
    )
    if rate <= alarm.usual or len(time) < FEWEST:
        return view.change_time
    days = model.parameters.calendar.days(time)
    delta = 1 - (rate - alarm.usual) / math.log(rate / alarm.usual) * np.diff(days, append=days[-1])
    last = max(int(time.searchsorted(view.detected_at, "right")) - FEWEST, 0)
    return int(time[localization.o_step(time[: last + 1], delta[: last + 1])[0]])


def _discs(model: Model, alarm: Alarm) -> list[Disc]:
    """A disc at each of the alarm's marks.

    A rupture is about a quarter as wide as long, so its area is that of a disc of half the mark's radius.
    """
    least = least_radius(model.grid)
    return [(east, north, min(radius, max(radius / 2, least))) for east, north, radius in alarm.marks]


def _region(
    model: Model,
    alarm: Alarm,
    raster: Raster,
    km: np.ndarray,
    mag: np.ndarray,
    was_own: np.ndarray,
    expected: np.ndarray,
) -> shapely.MultiPolygon:
    """The new region, by the I-step on nearby events. It always holds the `_discs` and the largest event."""
    discs, seeds = _discs(model, alarm), raster.tally(km[:, was_own])
    if discs and (sized := was_own & ~np.isnan(mag)).any():
        east, north = km[:, sized][:, mag[sized].argmax()].tolist()
        discs = [*discs, (east, north, 0.0)]
    cells = raster.discs(discs)
    near = raster.around(cells | (seeds > 0), surroundings.reach(model, alarm))
    zone = raster.discs([alarm.zone] if alarm.zone else [])
    counts = raster.tally(km) * (near | zone)
    seeds = np.maximum(seeds, counts * cells)
    if seeds.any():
        cells |= localization.i_step(counts, expected, seeds)
        # A dense core leads to narrow smoothing, which misses a sparse fringe, so outline that separately.
        rest = counts * (zone & ~cells)
        if rest.sum() >= localization.APART + _FRINGE * expected[zone & ~cells].sum():
            cells |= localization.i_step(rest, expected, rest)
    return raster.outline(cells)
