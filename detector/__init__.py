"""The ST-Score detector: when and where a stream of events changed its behaviour.

The names below are the public API, with the modules `simulate`, `errors` and `units`. They load on first
use, because some take seconds to import.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from detector.alarms.alert import Alert
    from detector.engine.monitor import Monitor
    from detector.engine.replay import replay
    from detector.engine.tracing import trace
    from detector.events import Event, Plane, Withdrawal
    from detector.fitting.pipeline import fit
    from detector.frames import to_frame
    from detector.model import Model

__all__ = ["Alert", "Event", "Model", "Monitor", "Plane", "Withdrawal", "fit", "replay", "to_frame", "trace"]

_MODULES = {
    "Alert": "alarms.alert",
    "Event": "events",
    "Model": "model",
    "Monitor": "engine.monitor",
    "Plane": "events",
    "Withdrawal": "events",
    "fit": "fitting.pipeline",
    "replay": "engine.replay",
    "to_frame": "frames",
    "trace": "engine.tracing",
}
_SUBMODULES = ("errors", "simulate", "units")


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return importlib.import_module(f"{__name__}.{name}")
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, *_SUBMODULES]
