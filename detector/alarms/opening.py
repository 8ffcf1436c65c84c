"""Builds a new alarm from a threshold crossing: its onset, region and kind."""

import math

import numpy as np
import shapely

from detector.alarms import describing, following, outlining
from detector.alarms.alarm import Alarm, View, origin_of
from detector.alarms.alert import MAIN_SHOCK, NEW, OPENED
from detector.alarms.drawing import DATED, draw
from detector.alarms.growth import FACTOR, Tripling
from detector.alarms.kinds import YOUNG_BURST
from detector.alarms.log import EventLog
from detector.alarms.notices import Notice
from detector.alarms.outlining import Background, Frame, square
from detector.geometry.tiles import Point
from detector.model import Model
from detector.scanning import channels, localization, paper
from detector.scanning.bar import rupture_km
from detector.scanning.channels import BURST, FADING, MAGNITUDE, PACES, PLACE, REGIONAL, WHOLE_AREA
from detector.scores.history import HALF_WIDTHS
from detector.units import DAY

_LOOK_BACK = 3 * FADING  # in paces; an older event's part in W has decayed away
_PAPER_ARLS, _PAPER_KM = 0.05, 2500.0  # with `--method paper`: an alarm's duration in ARLs, and its reach


def opened(model: Model, log: EventLog, event: np.void) -> Alarm:
    """The alarm that the reported crossing at a `SCORED` event would open."""
    if model.settings.method == "paper":
        alarm = _literal(model, log, event)
    elif event["channel"] == WHOLE_AREA:
        alarm = _regional(model, log, event)
    else:
        alarm = (_shock if event["channel"] == MAGNITUDE else _change)(model, log, event)
    alarm = following.with_crossings(alarm, np.array([event]))
    view = alarm.latest
    notice = view.notice._replace(size=view.observed)
    view = view._replace(notice=notice, priority=describing.priority(alarm, view.time))
    return alarm._replace(latest=view)


def tripled(model: Model, log: EventLog, tripling: Tripling) -> Alarm:
    """The alarm that a lasting growth would open. Its statistic is the factor by which the rate has grown."""
    event, since, former_rate = tripling
    since = max(since, log.forgotten(int(event["time"])) + 1)
    alarm = _whole_area(model, log, event, since, former_rate)
    view = alarm.latest
    ratio = view.observed / (former_rate * describing.usual_days(model, since, view.time))
    notice = view.notice._replace(size=view.observed)
    return alarm._replace(
        latest=view._replace(statistic=ratio, threshold=FACTOR, recurrence_days=0.0, notice=notice)
    )


def _change(model: Model, log: EventLog, event: np.void) -> Alarm:
    """The O-step on the Δ around the crossing, and then K rounds of both steps (the paper's Algorithm 1)."""
    channel, day, frame = int(event["channel"]), model.day * DAY, Frame(model.grid, _point(event))
    # The box that crossed lies within twice its half-width of the event.
    half_width, past = HALF_WIDTHS[event["size"][channel]] * model.grid.delta_km, _past(model, log, event)
    events = frame.within(square(0, 0, 1.5 * half_width), past)
    since = outlining.onset(events, channel, day)
    region = model.grid.region(shapely.box(*square(0, 0, 1.5 * half_width)), frame.anchor)
    kind = channels.kind_of(channel, model.settings.kinds) or BURST
    alarm = _blank(model, event, frame.anchor, region, since, kind)._replace(marks=())
    for _ in range(max(model.parameters.rounds - 1, 1)):
        alarm = draw(model, log, alarm)
        view = alarm.latest
        # The crossing event may be an outlier in a wide box, so anchor the alarm in the middle of its events.
        anchor = _middle(frame, following.own_events(log.memory(view.time), view))
        alarm = _blank(model, event, anchor, view.region, view.change_time, kind)
        if view.observed >= DATED:  # another round would change little
            break
    alarm = draw(model, log, alarm)
    view = alarm.latest
    if channel == PLACE:
        kind = channels.POST_CHANGE if model.parameters.f1 else view.kind
    else:
        is_burst = view.time - view.change_time <= YOUNG_BURST * day
        kind = BURST if is_burst and BURST in (model.settings.kinds or [BURST]) else view.kind
    return alarm._replace(latest=view._replace(kind=kind), first_kind=kind)


def _shock(model: Model, log: EventLog, event: np.void) -> Alarm:
    now, anchor, mag = int(event["time"]), _point(event), float(event["mag"])
    radius = max(rupture_km(model.settings, mag), outlining.least_radius(model.grid))
    alarm = _blank(
        model, event, anchor, model.grid.region(shapely.Point(0, 0).buffer(radius, 4), anchor), now, BURST
    )
    view = alarm.latest._replace(notice=Notice(now, MAIN_SHOCK, (now, mag)), news_place=anchor)
    return draw(model, log, alarm._replace(latest=view, marks=((0.0, 0.0, radius),)))


def _regional(model: Model, log: EventLog, event: np.void) -> Alarm:
    """A regional alarm, with its onset from the O-step on the whole area's Δ."""
    assert model.whole_area is not None
    time, frame = _past(model, log, event)["time"], Frame(model.grid, _point(event))
    usual = Background(model, frame, None, log.memory(time[-1]), int(time[0])).in_region(model.whole_area)
    days = model.parameters.calendar.days(time)
    first, _ = localization.o_step(
        time, 1 - 1.5 * usual * np.diff(days, append=days[-1] + model.interval_days)
    )
    return _whole_area(model, log, event, int(time[first]))


def _whole_area(model: Model, log: EventLog, event: np.void, since: int, former_rate: float = 0.0) -> Alarm:
    assert model.whole_area is not None
    alarm = _blank(model, event, _point(event), model.whole_area, since, REGIONAL)
    view = alarm.latest._replace(place=None)
    return draw(model, log, alarm._replace(latest=view, is_dated=True, former_rate=former_rate))


def _literal(model: Model, log: EventLog, event: np.void) -> Alarm:
    """An alarm with the paper's own Ω̂ and τ̂, from the events since the last alarm. It is never redrawn."""
    now, frame = int(event["time"]), Frame(model.grid, _point(event))
    events = log.memory(now)
    events = events[int(np.flatnonzero(events["news"][:-1]).max(initial=-1)) + 1 :]
    events = events if model.grid.is_flat else frame.within(square(0, 0, _PAPER_KM), events)
    delta = events["delta"][:, int(event["channel"])].astype(float)
    delta[-1] = max(delta[-1], 1e-9)  # so that there is a region, even if the log has forgotten the rest
    x, y = frame.km(events["x"], events["y"])
    first, shape, _ = paper.maximise(
        events["time"], x, y, delta, model.grid.delta_km, model.parameters.rounds
    )
    region, since = model.grid.region(shape, frame.anchor), int(events["time"][first])
    alarm = draw(model, log, _blank(model, event, frame.anchor, region, since, channels.PAPER))
    until = now + math.ceil(_PAPER_ARLS * model.settings.arl_days * DAY)
    return alarm._replace(until=until)


def _point(event: np.void) -> Point:
    return float(event["x"]), float(event["y"])


def _past(model: Model, log: EventLog, event: np.void) -> np.ndarray:
    """The events recent enough to contribute to the crossing's W."""
    now, memory = int(event["time"]), log.memory(int(event["time"]))
    since = now - round(_LOOK_BACK * PACES[event["channel"]] * model.day * DAY)
    return memory[memory["time"].searchsorted(min(max(since, log.forgotten(now) + 1), now)) :]


def _middle(frame: Frame, events: np.ndarray) -> Point:
    """The event that is nearest to the median of them all."""
    km = frame.km(events["x"], events["y"])
    return _point(events[np.abs(km - np.median(km, axis=1)[:, None]).sum(0).argmin()])


def _blank(
    model: Model, event: np.void, anchor: Point, region: shapely.MultiPolygon, since: int, kind: str
) -> Alarm:
    """An alarm that is yet to be drawn."""
    now = int(event["time"])
    statistic, threshold, days = (
        float(event[name]) for name in ("statistic", "threshold", "recurrence_days")
    )
    view = View(
        OPENED,
        now,
        now,
        since,
        kind,
        statistic,
        threshold,
        days,
        0,
        None,
        region,
        Notice(now, NEW),
        place=anchor,
    )
    origin = origin_of(model.grid, now, anchor, kind)
    return Alarm(origin, anchor, view, view, now, now, kind, since, (now, 1.0), ((0.0, 0.0, 0.0),))
