"""What becomes of a crossing that is news: it opens an alarm, or is told within one."""

import math
from collections.abc import Iterable

import numpy as np
import shapely

from detector.alarms import describing, following, outlining
from detector.alarms.alarm import Alarm, Origin, View
from detector.alarms.alert import MAIN_SHOCK, NEW, OPENED, SURGE, UPDATED
from detector.alarms.drawing import draw
from detector.alarms.log import EventLog
from detector.alarms.notices import Notice
from detector.alarms.outlining import Background, Frame, square
from detector.baseline.rates import inside
from detector.model import Model
from detector.scanning import channels, localization, paper
from detector.scanning.bar import zone_km
from detector.scanning.channels import BURST, FADING, MAGNITUDE, PACES, PLACE, REGIONAL, WHOLE_AREA
from detector.scanning.scored import OUTGROWN
from detector.scores.history import HALF_WIDTHS
from detector.units import DAY

YOUNG = 90.0  # detector days. News in an older alarm opens one of its own, and the two never merge
_BURST_DAYS = 4.0  # a change that has shown within so many detector days is a burst, whichever pace crossed
_SURGE_RATIO, _SURGE_EVIDENCE = 3.0, 6.0  # over the place's own past; and the log-likelihood ratio of that
_PAPER_ARLS, _PAPER_KM = 0.05, 2500.0  # how long an alarm of the literal statistic lasts, and its reach


def host(model: Model, alarms: Iterable[Alarm], event: np.void) -> Alarm | None:
    """The open alarm within which this news is told, if any."""
    now, x, y = int(event["time"]), np.array([event["x"]]), np.array([event["y"]])

    def takes_it(alarm: Alarm) -> bool:
        if event["channel"] == WHOLE_AREA and alarm.carried_until is not None and now <= alarm.carried_until:
            return True  # another model has told of these events
        if alarm.latest.kind == REGIONAL or event["channel"] == WHOLE_AREA:
            return alarm.latest.kind == REGIONAL and event["channel"] == WHOLE_AREA
        is_young = (
            now - max(alarm.origin[0], alarm.carried_until or alarm.origin[0]) <= YOUNG * model.day * DAY
        )
        return is_young and bool(Frame(model.grid, alarm.anchor).holds(alarm.surroundings, x, y)[0])

    hosts = (alarm for alarm in alarms if alarm.is_open(now) and takes_it(alarm))
    return max(hosts, key=lambda alarm: (alarm.latest.observed, alarm.origin), default=None)


def opened(model: Model, log: EventLog, event: np.void) -> Alarm:
    """A new alarm. From the box that crossed, the O-step and the I-step alternate (the paper's Algorithm 1)."""
    now, channel, day = int(event["time"]), int(event["channel"]), model.day * DAY
    frame, memory = Frame(model.grid, _point(event)), log.memory(now)
    if model.settings.method == "paper":
        return _literal(model, log, event)
    if channel == WHOLE_AREA and model.whole_area:
        since = _regional_onset(model, frame, memory)
        return _told(draw(model, log, _blank(model, event, model.whole_area, since, REGIONAL)), event, NEW)
    kind = channels.kind_of(channel, model.settings.kinds) or BURST
    if channel == MAGNITUDE:
        alarm = _blank(
            model, event, model.grid.region(shapely.box(*_box(model, event)), frame.anchor), now, kind
        )
        return _told(draw(model, log, _with_shock(model, alarm, event)), event, MAIN_SHOCK)
    region = model.grid.region(shapely.box(*_box(model, event)), frame.anchor)
    past, tried = memory[memory["time"].searchsorted(now - round(3 * FADING * PACES[channel] * day)) :], []
    for _ in range(model.parameters.rounds):
        since = outlining.onset(past.compress(inside(region, past["x"], past["y"])), channel, day)
        if since in tried:
            break
        tried.append(since)
        named = _named(model, channel, kind, (now - since) / day)
        alarm = draw(model, log, _blank(model, event, region, since, named))
        region = alarm.latest.region
    return _told(alarm, event, NEW)


def within(model: Model, log: EventLog, alarm: Alarm, event: np.void) -> Alarm | None:
    """The alarm once it has told of this news, or None if the news adds nothing to it."""
    now, view = int(event["time"]), alarm.latest
    if view.kind == REGIONAL or (alarm.carried_until is not None and now <= alarm.carried_until):
        return None
    if event["channel"] == MAGNITUDE:
        reason, alarm = MAIN_SHOCK, _with_shock(model, alarm, event)._replace(news_since=now)
    elif (since := _surge_onset(model, log, alarm, event)) is not None:
        reason, alarm = SURGE, alarm._replace(news_since=since)
    elif view.notice.time == now:  # more of the same observation
        reason = view.notice.reason
    else:
        return None
    reason = view.notice.reason if view.notice.time == now and reason == SURGE else reason
    box = model.grid.region(shapely.box(*_box(model, event)), _point(event))
    view = view._replace(region=model.grid.union([view.region, box]), notice=view.notice._replace(time=now))
    east, north = Frame(model.grid, alarm.anchor).km(event["x"], event["y"]).tolist()
    urgent = following.with_region(log, alarm, view)._replace(urgency=(now, max(1.0, _priority(alarm, now))))
    told = _told(draw(model, log, urgent._replace(marks=(*alarm.marks, (east, north, 0.0)))), event, reason)
    is_told = alarm.latest.notice.time == now or told.latest.notice.adds_to(
        alarm.latest.notice, model.day * DAY
    )
    return told if is_told or reason == MAIN_SHOCK else None


def _point(event: np.void) -> tuple[float, float]:
    return float(event["x"]), float(event["y"])


def _box(model: Model, event: np.void) -> outlining.Rectangle:
    """A square around the event, of the size of the box that crossed."""
    size = 0 if event["channel"] >= MAGNITUDE else event["size"][event["channel"]]
    return square(0, 0, HALF_WIDTHS[size] * model.grid.delta_km)


def _priority(alarm: Alarm, time: int) -> float:
    return float(alarm.urgency[1] * 0.5 ** ((time - alarm.urgency[0]) / describing.HALF_LIFE))


def _named(model: Model, channel: int, kind: str, days: float) -> str:
    if channel == PLACE:
        return channels.POST_CHANGE if model.parameters.f1 else kind
    return BURST if days <= _BURST_DAYS and BURST in (model.settings.kinds or [BURST]) else kind


def _blank(model: Model, event: np.void, region: shapely.MultiPolygon, since: int, kind: str) -> Alarm:
    """An alarm that is yet to be drawn."""
    now, anchor = int(event["time"]), _point(event)
    east, north = (round(one * model.grid.km_per_unit * 1000) for one in anchor)  # metres, roughly
    origin: Origin = (now, east, north + (kind == REGIONAL))
    figures = (float(event[name]) for name in ("statistic", "threshold", "recurrence_days"))
    view = View(OPENED, now, now, since, kind, *figures, 0, None, region, Notice(now, NEW))
    if kind != REGIONAL:
        view = view._replace(place=anchor)
    return Alarm(origin, anchor, view, view, now, now, kind, since, (now, 1.0), marks=((0.0, 0.0, 0.0),))


def _with_shock(model: Model, alarm: Alarm, event: np.void) -> Alarm:
    east, north = Frame(model.grid, alarm.anchor).km(event["x"], event["y"]).tolist()
    radius = max(float(zone_km(model.settings, event["mag"])), HALF_WIDTHS[0] * model.grid.delta_km)
    return alarm._replace(marks=(*alarm.marks, (east, north, float(radius))))


def _told(alarm: Alarm, event: np.void, reason: str) -> Alarm:
    """The alarm with its notice. It is named after its largest shock."""
    view, now, is_shock = alarm.latest, int(event["time"]), event["channel"] == MAGNITUDE
    shock = (now, float(event["mag"])) if is_shock else view.notice.shock
    if shock and view.notice.shock and view.notice.shock[0] == now:
        shock = max(shock, view.notice.shock)
    view = view._replace(
        status=OPENED if view.detected_at == now else UPDATED,
        notice=Notice(now, reason, shock, view.recent_observed),
        place=_point(event) if is_shock and event["mag"] >= (view.max_mag or -math.inf) else view.place,
        news_place=None if reason == NEW else _point(event),
    )
    alarm = following.with_crossings(alarm._replace(latest=view), np.array([event]))
    return alarm._replace(latest=alarm.latest._replace(priority=_priority(alarm, now)))


def _surge_onset(model: Model, log: EventLog, alarm: Alarm, event: np.void) -> int | None:
    """Since when the box that crossed stands out most from its own past, if it does so enough."""
    now, view, frame = int(event["time"]), alarm.latest, Frame(model.grid, _point(event))
    memory, box = log.memory(now), _box(model, event)
    time = frame.within(box, memory[memory["time"].searchsorted(view.change_time) :])["time"]
    starts = np.unique(time[time > view.notice.time])
    if not len(starts):
        return None
    usual = Background(model, frame, box, memory, view.change_time).in_rectangle(box)
    rate = np.maximum(describing.own_past(model, time, starts, now, view.change_time), usual)
    count = len(time) - time.searchsorted(starts) - (not model.interval_days)  # a start is no evidence itself
    expected = rate * ((now - starts + 1) / DAY + model.interval_days)
    evidence = count * np.log(np.maximum(count, 1) / expected) - count + expected
    evidence[count < _SURGE_RATIO * expected] = 0
    if evidence.max() >= _SURGE_EVIDENCE:
        return int(starts[evidence.argmax()])
    return alarm.news_since if event["news"] == OUTGROWN else None


def _regional_onset(model: Model, frame: Frame, memory: np.ndarray) -> int:
    """The O-step on the whole area's Δ."""
    time = memory["time"]
    recent = memory[time.searchsorted(time[-1] - round(3 * FADING * PACES[WHOLE_AREA] * model.day * DAY)) :]
    usual = Background(model, frame, None, memory, int(recent["time"][0])).in_region(model.whole_area)
    days = model.parameters.calendar.days(recent["time"])
    first, _ = localization.o_step(recent["time"], 1 - 1.5 * usual * np.diff(days, append=days[-1]))
    return int(recent["time"][first])


def _literal(model: Model, log: EventLog, event: np.void) -> Alarm:
    """The paper's own Ω̂ and τ̂, on the events since the last alarm. Monitoring of it ends there."""
    now, frame = int(event["time"]), Frame(model.grid, _point(event))
    events = log.memory(now)
    events = events[int(np.flatnonzero(events["news"][:-1]).max(initial=-1)) + 1 :]
    events = events if model.grid.is_flat else frame.within(square(0, 0, _PAPER_KM), events)
    delta = events["delta"][:, int(event["channel"])].astype(float)
    delta[-1] = max(delta[-1], 1e-9)
    km = frame.km(events["x"], events["y"])
    first, shape, _ = paper.maximise(events["time"], *km, delta, model.grid.delta_km, model.parameters.rounds)
    region, since = model.grid.region(shape, frame.anchor), int(events["time"][first])
    alarm = _told(
        draw(model, log, _blank(model, event, region, since, channels.PAPER), keep_region=True), event, NEW
    )
    until = now + math.ceil(_PAPER_ARLS * model.settings.arl_days * DAY)
    return alarm._replace(until=until)
