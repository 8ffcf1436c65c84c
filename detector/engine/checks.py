"""Checks the events that a program hands in, before they change anything. No reader has seen them."""

import math
from collections.abc import Iterable
from numbers import Real
from typing import Any

from detector.errors import InputError, warn_caller
from detector.events import NO_DEPTH, NO_MAGNITUDE, Event, Plane, Withdrawal, is_impossible_magnitude
from detector.identity import MOST_ALIASES, Item
from detector.stand_ins import NO_POSITION
from detector.units import whole_milliseconds


def _number(value: object, name: str) -> float:
    if not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    return float(value)


def _optional(value: object, name: str, stand_ins: frozenset[float]) -> float | None:
    """Tables mark what is missing with NaN, and catalogs with a number such as 99."""
    number = None if value is None or value != value else _number(value, name)
    return None if number in stand_ins else number


def _checked(item: Item, plane: Plane | None) -> Item:
    """The same item, made of Python's own numbers and text."""
    if not isinstance(item, Event | Withdrawal):
        raise InputError(f"expected an Event or a Withdrawal, not {item!r:.80}")
    is_undated = item.updated is None or item.updated != item.updated  # a table's NaN or NaT
    updated = None if is_undated else whole_milliseconds(item.updated)
    aliases = (item.aliases,) if isinstance(item.aliases, str) else tuple(map(str, item.aliases))
    if len(aliases) > MOST_ALIASES:
        raise InputError(f"the event {item.id!r:.80} has more than {MOST_ALIASES} aliases")
    if isinstance(item, Withdrawal):
        return Withdrawal(str(item.id), updated, aliases)
    latitude, longitude = _number(item.latitude, "latitude"), _number(item.longitude, "longitude")
    if not plane and (abs(latitude) > 90 or abs(longitude) > 180):
        raise InputError(f"latitude {latitude:g}, longitude {longitude:g} is not within ±90°, ±180°")
    mag, depth = _optional(item.mag, "mag", NO_MAGNITUDE), _optional(item.depth, "depth", NO_DEPTH)
    name, kind = (None if text is None or text != text else str(text) for text in (item.id, item.type))
    return Event(whole_milliseconds(item.time), latitude, longitude, mag, depth, name, kind, updated, aliases)


def check_items(given: Iterable[Any], plane: Plane | None) -> tuple[list[Item], list[tuple[Item, str]]]:
    """The items to use, and those refused with the reasons. A malformed item raises `InputError`.

    An event at 0,0 on the globe is well formed, but was never located. As in a file, an event with an
    impossible magnitude is kept without its magnitude.
    """
    items: list[Item] = []
    refused: list[tuple[Item, str]] = []
    impossible = []
    for raw in given:
        item = _checked(raw, plane)
        if isinstance(item, Event) and item.mag and is_impossible_magnitude(item.mag):
            impossible.append(item.mag)
            item = item._replace(mag=None)
        if not plane and isinstance(item, Event) and not item.latitude and not item.longitude:
            refused.append((item, NO_POSITION))
        else:
            items.append(item)
    if impossible:
        which = f"{impossible[0]:g}" + (f" and {len(impossible) - 1:,} more" if impossible[1:] else "")
        warn_caller(f"impossible magnitudes were taken as missing: {which}")
    return items, refused
