"""The DataFrames that are handed to `fit`, `replay` and `feed`."""

import warnings
from typing import Any

from detector.catalogs.catalog import read_all
from detector.catalogs.options import Given
from detector.catalogs.problems import Item
from detector.events import Plane


def frame_items(frame: Any, plane: Plane | None, seismic: bool | None) -> list[Item]:
    """Every version and withdrawal. A warning names what was left out."""
    contents = read_all([frame], Given(plane=plane, seismic=seismic).checked())
    if losses := contents.losses():
        warnings.warn("\n".join(losses), stacklevel=4)
    return contents.items
