"""Finds the unit of a column of depths."""

import re
from statistics import median

from detector.catalogs.columns.contents import Column
from detector.catalogs.problems import shown
from detector.catalogs.values import depths

_USUAL_KM = 100  # most earthquakes are shallower, so a greater median hints at metres
_IMPOSSIBLE_SHARE = 0.05  # of depths. Fewer that are impossible in km may be typing errors


def depth_unit(column: Column, rows_name_units: bool) -> tuple[float, list[str]]:
    """The kilometres in one unit of the column's bare numbers, and warnings about what was inferred."""
    name, warnings = shown(column.name), []
    words = (re.sub(r"^depth(?:in)?", "", word) for word in column.heading.words)  # as in `DEPTHM`
    unit = next((depths.UNITS[word] for word in words if word in depths.UNITS), 1)
    if unit == 1 and not rows_name_units and _are_metres(column):
        unit = depths.UNITS["m"]
        warnings.append(
            f"the depths in {name} are too large for km, so they were read as metres. "
            "A heading like 'depth (m)' or 'depth (ft)' states the unit"
        )
    if bounds := [value for value in column.present if str(value).lstrip().startswith(depths.BOUNDS)]:
        warnings.append(f"a depth in {name} that is only a bound, like {shown(bounds[0])}, was read as exact")
    return unit, warnings


def _are_metres(column: Column) -> bool:
    """Zeros and stand-ins such as 999 or -9999.9 say nothing about the unit, and are passed over."""
    sizes = [abs(number) for number in column.numbers if f"{abs(number):g}".strip("9.") not in ("", "0")]
    impossible = sum(size > depths.DEEPEST for size in sizes)
    return impossible > _IMPOSSIBLE_SHARE * len(sizes) and median(sizes) > _USUAL_KM
