"""Run as a module, this prints what a warmed-up process still has to compile."""

import gc
import subprocess
import sys

from numba.core.dispatcher import Dispatcher

from detector import Model, Monitor
from stream_app.service.warming import warm_up
from tests.service import scene
from tests.service.rig import ROOT


def compiled():
    functions = (one for one in gc.get_objects() if issubclass(type(one), Dispatcher))
    return {f"{one.py_func.__name__}{types}" for one in functions for types in one.signatures}


def test_no_alarm_waits_for_the_compiler(model_path):
    command = [sys.executable, "-m", __name__, model_path]
    done = subprocess.run(command, cwd=ROOT, text=True, capture_output=True)
    assert (done.returncode, done.stdout) == (0, ""), done.stderr


if __name__ == "__main__":
    model, events = Model.load(sys.argv[1]), scene.stream(days=30)
    warm_up(model)
    ready, monitor = compiled(), Monitor(model)
    alerts = monitor.feed(events)
    monitor = Monitor.restore(model, monitor.snapshot())
    for at, mag in ((-40, 5.0), (-20, 6.0)):
        alerts += monitor.feed([events[-40]._replace(id=str(mag), time=events[at].time, mag=mag)])
    assert ready
    assert {"new", "main_shock"} <= {alert.reason for alert in alerts}
    sys.stdout.writelines(f"{one}\n" for one in compiled() - ready)
