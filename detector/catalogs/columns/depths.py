"""Finds a column of depths under an unusual heading, and the unit of any."""

import re
from collections.abc import Sequence
from statistics import median

from detector.catalogs.columns.contents import Column, Kind
from detector.catalogs.problems import Doubts, shown
from detector.catalogs.values import depths, scalars

_USUAL_KM = 100  # most earthquakes are shallower, so a greater median hints at metres
_IMPOSSIBLE_SHARE = 0.05  # of depths. Fewer that are impossible in km may be typing errors
_OTHER_DEPTHS = re.compile(r"water|well|moho|slab|top|bottom|fix(?:ed)?|flag|phases|class|sd|quality|code")


def worded_depth(columns: Sequence[Column], free: Sequence[int]) -> int | None:
    """The only column of numbers with a heading like `ev_depth`. Beside magnitudes, it is the depth."""
    worded = [i for i in free if columns[i].heading.has("depth") and columns[i].kind is Kind.NUMBER]
    found = [
        i
        for i in worded
        if not (
            columns[i].heading.is_about_another or any(map(_OTHER_DEPTHS.fullmatch, columns[i].heading.words))
        )
    ]
    return found[0] if len(found) == 1 else None


def depth_unit(column: Column, rows_name_units: bool, doubts: Doubts) -> float:
    """The kilometres in one unit of the column's bare numbers. What is inferred goes into `doubts`."""
    name = shown(column.name)
    words = (re.sub(r"^depth(?:in)?", "", word) for word in column.heading.words)  # as in `DEPTHM`
    unit = next((depths.UNITS[word] for word in words if word in depths.UNITS), 1)
    if unit == 1 and not rows_name_units and _are_metres(column):
        unit = depths.UNITS["m"]
        doubts.inferred.append(
            f"the depths in {name} are too large for km, so they were read as metres. "
            "A heading like 'depth (m)' or 'depth (ft)' states the unit"
        )
    if bounds := [value for value in column.present if str(value).lstrip().startswith(depths.BOUNDS)]:
        doubts.inferred.append(
            f"a depth in {name} that is only a bound, like {shown(bounds[0])}, was read as exact"
        )
    return unit


def _are_metres(column: Column) -> bool:
    """Zeros and stand-ins such as 999 are passed over, and so is 8,400, which is 8.4 km in either unit."""
    numbers = column.parsed(lambda value: scalars.number(value, "depth", large=True))
    sizes = [abs(number) for number in numbers if number and f"{abs(number):g}".strip("9.")]
    impossible = sum(size > depths.DEEPEST for size in sizes)
    return impossible > _IMPOSSIBLE_SHARE * len(sizes) and median(sizes) > _USUAL_KM
