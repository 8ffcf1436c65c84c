"""Made-up alerts of the last hours."""

from detector.units import HOUR
from stream_app.store.writes import now
from tests.page import scene

START = now()


def alert(alarm_id, revision=1, status="opened", age=HOUR, properties=(), **fields):
    """`fields` are an `Alert`'s, and `properties` replace what it publishes."""
    step = status, 1, scene.GROWING[0]
    (made,) = scene.history(alarm_id, START - age - HOUR, step, events=[], observed=14, **fields)
    return made | {"properties": made["properties"] | {"revision": revision} | dict(properties)}


def shock(alarm_id, revision, magnitude, **fields):
    status = "opened" if revision == 1 else "updated"
    told = {"notify": True, "reason": "main_shock", "shock": (START - HOUR, magnitude), "max_mag": magnitude}
    return alert(alarm_id, revision, status, **{"severity": "critical"} | told | fields)


def merged(alarm_id, revision, heir):
    return alert(alarm_id, revision, "merged", merged_into=heir)
