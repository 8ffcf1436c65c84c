"""Events that a program hands in have passed no reader, so they are checked before they change anything."""

import math
import warnings
from collections.abc import Iterable
from numbers import Real
from typing import TYPE_CHECKING, NamedTuple

from detector.catalogs.formats.dataframes import is_frame
from detector.catalogs.frames import frame_items
from detector.errors import InputError
from detector.events import NO_DEPTH, NO_MAGNITUDE, Event, Plane, Withdrawal, is_impossible_magnitude
from detector.identity import MOST_ALIASES, Item
from detector.stand_ins import NO_POSITION

if TYPE_CHECKING:
    from pandas import DataFrame

_YEAR_1, _YEAR_9000 = -62_135_596_800_000, 221_845_392_000_000


def whole_milliseconds(time: object) -> int:
    """A time as an integer. Raises `InputError` for anything that is no time."""
    if not isinstance(time, Real) or not _YEAR_1 <= float(time) <= _YEAR_9000:
        raise InputError(
            f"{time!r} is not a time: give milliseconds since 1970 (see detector.units.from_datetime)"
        )
    return round(float(time))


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
    updated = None if item.updated is None else whole_milliseconds(item.updated)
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


class Admitted(NamedTuple):
    """What a program handed in: the items to use, and those refused, each with the reason."""

    items: list[Item]
    refused: list[tuple[Item, str]]


def admit(given: "Iterable[Item] | DataFrame", plane: Plane | None, seismic: bool | None = None) -> Admitted:
    """Checks events and withdrawals, or reads a DataFrame. A malformed item raises `InputError`.

    An event at 0,0 on the globe is well formed, but was never located. As in a file, an event with an
    impossible magnitude loses only that.
    """
    if is_frame(given):
        return Admitted(frame_items(given, plane, seismic), [])
    admitted, impossible = Admitted([], []), []
    for raw in given:
        item = _checked(raw, plane)
        if isinstance(item, Event) and item.mag and is_impossible_magnitude(item.mag):
            impossible.append(item.mag)
            item = item._replace(mag=None)
        if not plane and isinstance(item, Event) and not item.latitude and not item.longitude:
            admitted.refused.append((item, NO_POSITION))
        else:
            admitted.items.append(item)
    if impossible:
        which = f"{impossible[0]:g}" + (f" and {len(impossible) - 1:,} more" if impossible[1:] else "")
        warnings.warn(f"impossible magnitudes were taken as missing: {which}", stacklevel=3)
    return admitted
