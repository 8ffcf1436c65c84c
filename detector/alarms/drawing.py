"""Draws an alarm anew: its region, its counts, and how long it is to last."""

import math

import numpy as np
import shapely

from detector.alarms import describing, following
from detector.alarms.alarm import GROWTH, Alarm, Disc, Lease, Rectangle, View
from detector.alarms.alert import NEW
from detector.alarms.log import EventLog
from detector.alarms.outlining import FEWEST, Background, Frame, Raster, enclosing, least_radius, square
from detector.alarms.present import Present, present
from detector.baseline.rates import inside
from detector.model import Model
from detector.scanning import localization
from detector.scanning.channels import BURST, REGIONAL, SWARM
from detector.units import DAY

ELEVATED = 2.5  # an alarm lasts while events come at more than so many times the usual rate,
_PATIENT_GAPS = 6  # and outlasts a silence of so many gaps at that rate,
_HOLD = (3.5, 21.0, 70.0)  # detector days: at least the first; at most half its age, within the other two
DATED = 60  # events, from which on τ̂ stands
_BURST_DAYS, _LATE = 30.0, 1 / 3  # a burst that is older, and whose mean event is so late in it, is a swarm


def draw(model: Model, log: EventLog, alarm: Alarm) -> Alarm:
    """The alarm as of the time that it has `seen`, after an I-step and an O-step on all its events."""
    if not alarm.is_local:
        return recount(model, log, alarm)
    view, now, frame = alarm.latest, alarm.seen, Frame(model.grid, alarm.anchor)
    memory, around = log.memory(now), surroundings(model, alarm)
    raster, events = Raster(frame, around), memory[memory["time"].searchsorted(view.change_time) :]
    near, km = frame.locate(raster.area, events["x"], events["y"])
    nearby = events.take(near)
    was_own = inside(view.region, nearby["x"], nearby["y"])
    forgotten = max(view.observed - int(was_own.sum()), 0)  # from before all that the log still has
    background = Background(model, frame, raster.area, memory, view.change_time)
    background.follow_rhythm(view.region, events, nearby["weight"][was_own], now)

    since = int(nearby["time"][0]) if forgotten and len(nearby) else view.change_time
    expected = background.by_cell(raster) * describing.usual_days(model, since, now)
    seen = around.holds(km)  # the raster's margin may hold another alarm's events
    region = _region(_discs(model, alarm), raster, km[:, seen], nearby["mag"][seen], was_own[seen], expected)
    is_own = inside(region, nearby["x"], nearby["y"])
    if forgotten or is_own.sum() < min(FEWEST, was_own.sum()):
        region, is_own = model.grid.union([region, view.region]), is_own | was_own
    view, own = view._replace(region=region, time=now), nearby.compress(is_own)
    alarm = alarm._replace(usual=background.in_region(region))

    is_first_news = len(alarm.marks) <= 1 and view.notice.reason == NEW and alarm.carried_until is None
    if is_first_news and view.observed < DATED and not (alarm.is_dated or forgotten):
        view = view._replace(change_time=_onset(model, alarm, view, memory))
        alarm, own = alarm._replace(news_since=view.change_time), following.own_events(memory, view)
    return _counted(model, log, alarm._replace(latest=view), own, forgotten, background)


def recount(model: Model, log: EventLog, alarm: Alarm) -> Alarm:
    """Like `draw`, but the region and the onset stay as they are."""
    view, now, frame = alarm.latest, alarm.seen, Frame(model.grid, alarm.anchor)
    memory = log.memory(now)
    own = following.own_events(memory, view)
    if view.kind == REGIONAL:
        background = Background(model, frame, None, memory, view.change_time)
    else:
        background = Background(model, frame, surroundings(model, alarm), memory, view.change_time)
        events = memory[memory["time"].searchsorted(view.change_time) :]
        background.follow_rhythm(view.region, events, own["weight"], now)
    alarm = alarm._replace(usual=background.in_region(view.region))
    return _counted(model, log, alarm, own, max(view.observed - len(own), 0), background)


def _counted(
    model: Model, log: EventLog, alarm: Alarm, own: np.ndarray, forgotten: int, background: Background
) -> Alarm:
    """The alarm with all that follows from its `own` events, and so many more that the log has forgotten."""
    view = alarm.latest._replace(
        time=alarm.seen,
        observed=forgotten + len(own),
        max_mag=describing.largest(own, alarm.latest.max_mag if forgotten else None),
        kind=_kind(model, alarm, own),
        last_event_at=int(own["time"][-1]) if len(own) else alarm.latest.last_event_at,
        present=_present(model, log, alarm, own),
    )
    alarm = alarm._replace(latest=view, surroundings=surroundings(model, alarm))
    usual_around = alarm.usual if view.kind == REGIONAL else background.in_rectangle(alarm.surroundings)
    alarm = wound(model, alarm, usual_around)
    return alarm._replace(latest=describing.described(model, alarm, view, own))


def _present(model: Model, log: EventLog, alarm: Alarm, own: np.ndarray) -> Present:
    view, now = alarm.latest, alarm.seen
    before = log.between(now - 2 * DAY, view.change_time - 1)
    events = np.concatenate([before.compress(inside(view.region, before["x"], before["y"])), own])
    km, interval = Frame(model.grid, alarm.anchor).km(events["x"], events["y"]), model.interval_days * DAY
    return present(events["time"], km, events["mag"], events["depth"], view.change_time, now, round(interval))


def joined(model: Model, log: EventLog, alarm: Alarm, other: Alarm) -> Alarm:
    """The alarm drawn anew, once it has taken in another's place, marks and rarity."""
    view, memory = alarm.latest, log.memory(alarm.seen)
    rarest = max(view, other.latest, key=lambda one: (one.recurrence_days, one.statistic / one.threshold))
    wider = view._replace(
        region=model.grid.union([view.region, other.latest.region]),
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
    """The O-step in the region as it now is. τ̂ stays before the crossing.

    Δ is 1 less the events that a gap holds at the rate where the old and the new are equally likely.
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


def surroundings(model: Model, alarm: Alarm) -> Rectangle:
    """All within δ of its region and of its shocks' zones."""
    bounds = Frame(model.grid, alarm.anchor).bounds(alarm.latest.region)
    return enclosing(bounds, *(square(*zone) for zone in alarm.marks), margin=model.grid.delta_km)


def _discs(model: Model, alarm: Alarm) -> list[Disc]:
    """The middle of each of its marks.

    A rupture is about a quarter as wide as long, so its area is that of a disc of half the zone's radius.
    """
    least = least_radius(model.grid)
    return [(east, north, min(radius, max(radius / 2, least))) for east, north, radius in alarm.marks]


def _region(
    discs: list[Disc],
    raster: Raster,
    km: np.ndarray,
    mag: np.ndarray,
    was_own: np.ndarray,
    expected: np.ndarray,
) -> shapely.MultiPolygon:
    """It always holds the discs, and the alarm's largest event."""
    if discs and (sized := was_own & ~np.isnan(mag)).any():
        east, north = km[:, sized][:, mag[sized].argmax()].tolist()
        discs = [*discs, (east, north, 0.0)]
    cells, counts = raster.discs(discs), raster.tally(km)
    seeds = np.maximum(raster.tally(km[:, was_own]), counts * cells)
    return raster.outline(cells | localization.i_step(counts, expected, seeds) if seeds.any() else cells)


def _kind(model: Model, alarm: Alarm, own: np.ndarray) -> str:
    """It changes once at most: to a burst at a shock, or from a burst to a swarm that does not die down."""
    view, kinds = alarm.latest, model.settings.kinds or (BURST, SWARM)
    if view.kind != alarm.first_kind or view.kind == REGIONAL:
        return view.kind
    if view.notice.shock and view.kind != BURST and BURST in kinds:
        return BURST
    age = alarm.seen - view.change_time
    if view.kind == BURST and SWARM in kinds and age > _BURST_DAYS * model.day * DAY and len(own) > 2:
        return SWARM if (own["time"] - view.change_time).mean() > _LATE * age else BURST
    return view.kind


def wound(model: Model, alarm: Alarm, usual_around: float) -> Alarm:
    """The alarm with the rates that keep it open, and the counts at which it is due again."""
    view, now, day = alarm.latest, alarm.seen, model.day * DAY
    elevated = alarm.elevated
    if view.notice.time == now or not elevated:
        # A faint change lasts while the rate is nearer to the one that was told than to the usual one.
        days = max(describing.usual_days(model, view.change_time, now), model.day / 24)
        elevated = ELEVATED if view.notice.shock else (1 + view.observed / days / alarm.usual) / 2
        elevated = min(max(elevated, 1.1), ELEVATED)
    steps = DAY / (elevated * alarm.usual), DAY / (ELEVATED * max(usual_around, alarm.usual))
    least, short, long = (one * day for one in _HOLD)
    patience = _PATIENT_GAPS * steps[0] * ((ELEVATED - 1) / (elevated - 1)) ** 2
    hold = math.ceil(min(max(patience, least), max((now - view.change_time) / 2, short), long))
    until = now + hold if view.notice.time == now else alarm.leases[0].until
    own, around = (
        Lease(one, min(math.ceil(step), hold))
        for one, step in zip((until, max(until, alarm.leases[1].until)), steps, strict=True)
    )
    more = math.ceil((GROWTH - 1) * view.observed - 1e-9)
    return alarm._replace(
        elevated=elevated,
        hold=hold,
        leases=(own, around),
        until=max(alarm.until, until),
        due=(more, math.ceil(math.sqrt(view.observed) + max(usual_around - alarm.usual, 0) * hold / DAY) + 1),
    )
