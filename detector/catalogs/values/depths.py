"""Depths as agencies write them: `8.0 km`, `950 m`, `<1`, `10.0F` or `5.2 ± 1.1`."""

import math
import re

from detector.catalogs.problems import BadRow, shown
from detector.catalogs.values import scalars
from detector.events import NO_DEPTH

DEEPEST = 800  # km. No earthquake has been found below about 750 km
BOUNDS = ("<", ">", "≤", "≥")

_UNIT_NAMES = {
    1: "km kms kilometer kilometers kilometre kilometres kilómetros км 千米 公里",
    0.001: "m meter meters metre metres metros metri mètres mts м 米",
    0.0003048: "ft feet",
    1.609344: "mi mile miles",
}
UNITS = {name: km for km, names in _UNIT_NAMES.items() for name in names.split()}

_UNIT = "|".join(UNITS)
# Bulletins mark a depth that was fixed, not solved for, with a letter or a star.
_DEPTH = re.compile(
    rf"(?:[<>≤≥~≈]=?|ca?\.|about|approx\.?|約)? ?(?P<number>[-+]?[\d.,]+(?: \d{{3}}\b[\d.,]*)?)"
    rf"(?: ?(?:±|\+/?-) ?[\d.,]+)? ?(?P<unit>{_UNIT})?\.?"
    rf"(?: ?(?:[dfgnrs*?]|fixed|deep|depth|bsl|(?:±|\+/?-).*|\((?:[dfg*]|fix\w*|[\d±].*)\)))?"
)
_THOUSANDS = re.compile(r",(?=\d{3}(?:\.\d+)?$)")


def depth(value: object, unit: float = 1, unit_name: object = None) -> float | None:
    """In km. `unit` is the km in one unit of the column. The row's `unit_name` or the value may name another.

    >>> depth("950 m"), depth("<001"), depth("10.0F"), depth(1500, 0.001), depth(1500, 1, "m")
    (0.95, 1.0, 10.0, 1.5, 1.5)
    """
    number = value
    if not isinstance(number, float) or not math.isfinite(number):
        if scalars.is_missing(value):
            return None
        if isinstance(value, str) and (match := _DEPTH.fullmatch(scalars.tidy(value).lower())):
            number, unit_name = match["number"].replace(" ", ""), match["unit"] or unit_name
    if unit_name is not None and not scalars.is_missing(unit_name):
        unit = UNITS.get(str(unit_name).strip().lower().partition(" ")[0], 0)  # as in "Kilometers (km)"
        if not unit:
            raise BadRow(f"the depth's unit {shown(unit_name)} is none of km, m, ft and mi")
    if isinstance(number, str) and (unit < 1 or "." in number):
        number = _THOUSANDS.sub("", number)  # 8,400 m, since no depth is known to a millimetre
    size = scalars.number(number, "depth", large=unit < 1)
    if size in NO_DEPTH and (unit == 1 or size <= -999):
        return None
    km = size if unit == 1 else round(size * unit, 9)
    if abs(km) > DEEPEST:
        raise BadRow(f"a depth of {km:g} km is impossible")
    return km
