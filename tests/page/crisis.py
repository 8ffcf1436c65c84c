"""A night on duty: two large shocks and an aftershock, a merger, a fixed rule and a slow change."""

from detector.alarms.alert import TakenBack
from detector.events import Event
from detector.rules.trip import Trip
from detector.units import DAY, HOUR
from stream_app.store.alerts import store_alerts
from tests.page import scene
from tests.page.scene import CLOCK, GROWING, MARKUP, ONSET

HERE, BESIDE = GROWING[-1], scene.boxes((-117.5, 35.75, -117.45, 35.8))
CALDERA = scene.boxes((-118.1, 35.3, -118, 35.4))
RULE, ZONE = "Felt shock", "=caldera"

_SHOCKS = {6: 6.4, 80: 7.1, 90: 4.6}  # by the hour since the onset
EVENTS = sorted(
    [
        *scene.EVENTS,
        *(Event(ONSET + hour * HOUR, 35.7, -117.55, mag, id=f"m{mag}") for hour, mag in _SHOCKS.items()),
        Event(CLOCK - 3 * HOUR, 35.35, -118.05, 3.6, id="felt"),
    ],
    key=lambda event: event.time,
)


def shock(hour, mag, severity, **more):
    time = ONSET + hour * HOUR
    told = {"notify": True, "reason": "main_shock", "shock": (time, mag), "notified_at": time}
    return told | {"severity": severity} | more


def tripped(time, rule, mag=3.6):
    trip = Trip(time, rule, "warning", (-118.05, 35.35), mag, None)
    return {"notify": True, "reason": "rule", "rules": (rule,), "trips": (trip,), "notified_at": time}


def correction(time, *, mag=None, rules=(), partly=False):
    lost = TakenBack(time, mag and (time, mag), None, rules, partly)
    return {"reason": "corrected", "taken_back": lost, "notified_at": time}


def history(alarm_id, *steps, onset=ONSET, **fields):
    return scene.history(alarm_id, onset, *steps, events=EVENTS, **fields)


SEQUENCE = history(
    "sequence",
    ("opened", 6, HERE, shock(6, 6.4, "critical")),
    ("updated", 24, HERE, {"severity": "critical"}),
    ("updated", 80, HERE, shock(80, 7.1, "critical", rules=("Strong shock",))),
    ("updated", 90, HERE, shock(90, 4.6, "critical")),
    zones=("valley",),
    priority=1.0,
)
FELT = history(
    "felt",
    ("opened", 0, CALDERA, tripped(CLOCK - 3 * HOUR, RULE)),
    onset=CLOCK - 3 * HOUR,
    kind="rule",
    statistic=None,
    threshold=None,
    recurrence_days=None,
    zones=(ZONE, MARKUP),
    priority=50.0,
)
SLOW = history(
    "slow",
    ("opened", 24 * 30, scene.boxes((-118.15, 36.1, -118.1, 36.15))),
    onset=CLOCK - 35 * DAY,
    kind="swarm",
    severity="info",
)
ALERTS = [*SLOW, *SEQUENCE, *FELT]


def merging(alarm_id, heir, hour, mag):
    """An alarm that tells of a shock, and an hour later is merged."""
    steps = ("opened", hour, BESIDE, shock(hour, mag, "critical")), ("merged", hour + 1, BESIDE)
    first, last = history(alarm_id, *steps)
    return [first, last | {"properties": last["properties"] | {"merged_into": heir}}]


def publish(engine, *alerts):
    with engine.begin() as connection:
        store_alerts(connection, alerts)
    engine.dispose()
