"""Run as a module, this prints what a warmed-up process still has to compile, import or read."""

import gc
import subprocess
import sys

import pytest
from numba.core.dispatcher import Dispatcher

from detector import Model, Monitor, Plane, Withdrawal
from detector.rules.file import rules_for
from detector.units import DAY
from stream_app.service.warming import warm_up
from tests.service import scene
from tests.service.rig import ROOT

RULES = """
[[zone]]
name = "valley"
centre = [44.29, 11.0]
radius = "15km"

[[rule]]
name = "Swarm"
zone = "valley"
count = 10
within = "2d"
"""


def unchanged(event):
    return event


def bare_date(event):
    return event._replace(time=event.time // DAY * DAY, mag=None)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


# How the events are changed, and the options of `fit`. Under some, the rehearsal opens no alarm.
MODELS = {
    "usual": (unchanged, {}),
    "regional": (unchanged, {"kinds": "regional", "arl": "10d"}),
    "paper": (unchanged, {"method": "paper", "arl": "10d"}),
    "twins": (lambda event: event._replace(depth=5.0), {"merge_twins": True}),
    "dates": (bare_date, {"min_mag": None}),
    "plane": (unchanged, {"plane": Plane(100.0, DAY)}),
}


def loaded():
    functions = (one for one in gc.get_objects() if issubclass(type(one), Dispatcher))
    return {f"{one.py_func.__name__}{types}" for one in functions for types in one.signatures} | {
        *sys.modules
    }


@pytest.mark.parametrize("kind", ["usual", "regional", *map(slow, ("paper", "twins", "dates", "plane"))])
def test_no_alarm_waits_for_the_compiler_or_the_disk(kind, tmp_path):
    change, options = MODELS[kind]
    reference = list(map(change, scene.background(scene.REFERENCE_DAYS, scene.START, seed=1)))
    scene.fit_model(reference, **options).save(tmp_path / "model")
    (tmp_path / "rules.toml").write_text(RULES)
    command = [sys.executable, "-m", __name__, kind, tmp_path / "model", tmp_path / "rules.toml"]
    done = subprocess.run(command, cwd=ROOT, text=True, capture_output=True)
    assert (done.returncode, done.stdout) == (0, ""), done.stderr


def watch(model, events, rules):
    """The alerts of a stream with a restart, shocks, second reports, revisions and withdrawals."""
    monitor = Monitor(model, horizon="30d", rules=rules)
    alerts = monitor.feed(events[:-300])
    monitor = Monitor.restore(model, monitor.snapshot())
    alerts += monitor.feed(events[-300:])
    for at, mag in ((-40, 5.0), (-20, 6.0)):
        alerts += monitor.feed([events[-40]._replace(id=str(mag), time=events[at].time, mag=mag)])
    alerts += monitor.feed([one._replace(id=f"twin-{one.id}") for one in events[-30:]])
    alerts += monitor.feed([one._replace(latitude=45.0, updated=one.updated + 1) for one in events[-90:-30]])
    return alerts + monitor.feed([Withdrawal(one.id) for one in events[-400:]])


if __name__ == "__main__":
    kind, model_path, rules = sys.argv[1:]
    model = Model.load(model_path)
    rules_for(model, rules)  # as a worker does before it warms up
    everywhere = scene.background(10, scene.START + (scene.REFERENCE_DAYS + 20) * DAY, seed=3) * 3
    events = list(map(MODELS[kind][0], scene.named(scene.stream(days=30) + everywhere)))
    warm_up(model)
    ready, opened = loaded(), set()
    sys.addaudithook(lambda action, details: action == "open" and opened.add(str(details[0])))
    alerts = watch(model, events, rules)
    assert any(alert.rules for alert in alerts)
    assert {alert.kind for alert in alerts} - {"rule"}
    assert "retracted" in {alert.status for alert in alerts}
    sys.stdout.writelines(f"{one}\n" for one in (loaded() - ready) | (opened - {rules}))
