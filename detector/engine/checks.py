"""Events that a program hands in have passed no reader, so they are checked before they change anything."""

import math
from numbers import Real

from detector.engine.identity import Item
from detector.errors import InputError
from detector.events import Event, Withdrawal
from detector.model import Model

_YEAR_1, _YEAR_9000 = -62_135_596_800_000, 221_845_392_000_000


def whole_milliseconds(time: object) -> int:
    if not isinstance(time, Real) or not _YEAR_1 <= float(time) <= _YEAR_9000:
        raise InputError(
            f"{time!r} is not a time: give milliseconds since 1970 (see detector.units.from_datetime)"
        )
    return round(float(time))


def _number(value: object, name: str) -> float:
    if not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    return float(value)


def _optional(value: object, name: str) -> float | None:
    """Tables mark what is missing with NaN."""
    return None if value is None or value != value else _number(value, name)


def checked(item: Item, model: Model) -> Item:
    """The same item, made of Python's own numbers and text."""
    if not isinstance(item, Event | Withdrawal):
        raise InputError(f"expected an Event or a Withdrawal, not {item!r:.80}")
    updated = None if item.updated is None else whole_milliseconds(item.updated)
    aliases = tuple(map(str, item.aliases))
    if isinstance(item, Withdrawal):
        return Withdrawal(str(item.id), updated, aliases)
    latitude, longitude = _number(item.latitude, "latitude"), _number(item.longitude, "longitude")
    if not model.settings.plane and (abs(latitude) > 90 or abs(longitude) > 180):
        raise InputError(f"latitude {latitude:g}, longitude {longitude:g} is not within ±90°, ±180°")
    mag, depth = _optional(item.mag, "mag"), _optional(item.depth, "depth")
    name, kind = (None if text is None or text != text else str(text) for text in (item.id, item.type))
    return Event(whole_milliseconds(item.time), latitude, longitude, mag, depth, name, kind, updated, aliases)
