"""Four made-up alarms over simulated events: one of each status, and one across 180°."""

from functools import cache
from operator import attrgetter

import shapely

from detector import simulate
from detector.alarms.alert import Alert
from detector.alarms.wording import moment
from detector.units import DAY, HOUR
from stream_app import store
from stream_app.store import schema, tables
from stream_app.store.alerts import store_alerts
from stream_app.store.events import store_events
from stream_app.store.sensitivity import store_sensitivity
from stream_app.store.writes import now

OPEN, MERGED = "20190704-0ba8ad1b44", "20190705-00000000aa"
CLOSED, RETRACTED = "20190310-00000000bb", "20190601-00000000cc"
IN_ORDER = [OPEN, MERGED, RETRACTED, CLOSED]
ONSET, MARCH, JUNE = moment("2019-07-04T12:00Z"), moment("2019-03-10T00:00Z"), moment("2019-06-01T00:00Z")
CLOCK = ONSET + 4 * DAY
SENSITIVITY = {"magnitude": 4.6, "events": None, "days": 2.0, "words": "a shock of M4.6"}
MARKUP = '</script><img src=x onerror="document.title=1"><b>&amp;'


def boxes(*bounds):
    return shapely.MultiPolygon([shapely.box(*one) for one in bounds])


def _events():
    found = simulate.hawkes(3, 190, bbox=(-118.2, 35.2, -117.0, 36.2), start=CLOCK - 190 * DAY, seed=1)
    found += simulate.hawkes(60, 4, bbox=(-117.6, 35.65, -117.45, 35.8), start=ONSET, seed=2)
    found += simulate.hawkes(20, 3, bbox=(179.9, -16.95, -179.9, -16.8), start=MARCH, seed=3)
    ordered = sorted(found, key=attrgetter("time"))
    return [event._replace(id=f"e{at}", type="earthquake") for at, event in enumerate(ordered)]


EVENTS = _events()
LEVELS = [(CLOCK - hours * HOUR, 3.5 if hours < 90 else 0.4) for hours in range(1, 24 * 60, 5)]


def within(region, start, end, events=EVENTS):
    return [
        e for e in events if start <= e.time <= end and shapely.intersects_xy(region, e.longitude, e.latitude)
    ]


def history(alarm_id, onset, *steps, events=EVENTS, **fields):
    """Each step is a status, the hours since the onset, a region, and perhaps fields of its own."""
    alerts = []
    for revision, (status, hours, region, *own) in enumerate(steps, 1):
        time = onset + hours * HOUR
        counted = within(region, dict(*own).get("change_time", onset), time, events)
        made = {
            "monitor": "stscore",
            "detected_at": onset + steps[0][1] * HOUR,
            "change_time": onset,
            "kind": "burst",
            "statistic": 20.0 + hours,
            "threshold": 20.0,
            "recurrence_days": 9 * 365.25,
            "observed": len(counted),
            "expected": hours / 36,
            "area_km2": region.area * (fields["plane"].km_per_unit if "plane" in fields else 100) ** 2,
            "max_mag": max((event.mag for event in counted if event.mag is not None), default=None),
            "merged_into": OPEN if status == "merged" else None,
        }
        made |= fields | dict(*own)
        alert = Alert(alarm_id=alarm_id, revision=revision, status=status, time=time, region=region, **made)
        alerts.append(alert.to_feature())
    return alerts


GROWING = [boxes((-117.6, 35.65, -117.6 + side, 35.65 + side)) for side in (0.05, 0.1, 0.15)]
DATELINE = boxes((179.9, -16.95, 180, -16.8), (-180, -16.95, -179.9, -16.8))
_BESIDE, _AWAY = boxes((-117.5, 35.75, -117.45, 35.8)), boxes((-118.15, 36.1, -118.1, 36.15))
ALERTS = [
    *history(CLOSED, MARCH, ("opened", 12, DATELINE), ("closed", 96, DATELINE), kind="sustained"),
    *history(RETRACTED, JUNE, ("opened", 2, _AWAY), ("retracted", 5, _AWAY)),
    *history(OPEN, ONSET, *zip(("opened", "updated", "updated"), (6, 24, 72), GROWING, strict=True)),
    *history(MERGED, ONSET + 12 * HOUR, ("opened", 6, _BESIDE), ("merged", 60, _BESIDE)),
]
LATEST = {alert["properties"]["alarm_id"]: alert for alert in ALERTS}


@cache
def many(count):
    """Closed alarms an hour apart, all over the globe, and the oldest still open."""
    places = ((at * 7 % 3590 / 10 - 180, at * 13 % 1200 / 10 - 60) for at in range(count))
    return [
        history(
            f"n{at}",
            CLOCK - (count - at + 1) * HOUR,
            ("closed" if at else "opened", 1, boxes((x, y, x + 0.1, y + 0.1))),
            events=[],
        )[0]
        for at, (x, y) in enumerate(places)
    ]


def fill(url, alerts=ALERTS, events=EVENTS, monitor="stscore", **columns):
    """Stores them as a running worker would, with these `columns` of its row. Returns the engine."""
    engine = store.connect(url, create=True)
    schema.upgrade(engine)
    state = {"format": 1, "model": "none", "settings": {}, "horizon_ms": 7 * DAY, "quiet_after_ms": HOUR}
    state |= {"clock": CLOCK, "last_arrival": now(), "heartbeat": now() + HOUR, "accepted": len(events)}
    with engine.begin() as connection:
        connection.execute(tables.monitors.insert(), state | columns | {"monitor": monitor})
        store_alerts(
            connection, [one | {"properties": one["properties"] | {"monitor": monitor}} for one in alerts]
        )
        store_events(connection, monitor, {event.id: event for event in events})
        store_sensitivity(connection, monitor, SENSITIVITY)
        rows = [
            {"monitor": monitor, "time": time, "tile": tile, "level": level / tile}
            for time, level in LEVELS
            for tile in (1, 2)
        ]
        connection.execute(tables.levels.insert(), rows)
    engine.dispose()
    return engine
