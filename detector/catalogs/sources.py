"""The files and DataFrames that a program hands to `fit`, `replay`, `trace` and `feed`."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

from detector.catalogs.catalog import Contents, no_garbage_collection, read_all
from detector.catalogs.formats.dataframes import is_frame
from detector.catalogs.options import Options
from detector.errors import InputError, warn_caller
from detector.units import Time

_KEYWORD_HINT = (
    ". In Python, each option is a keyword of fit, replay, trace and stream_app.catalogs.read, "
    "such as date_order= for --date-order"
)


class ReadingOptions(TypedDict, total=False):
    """The keywords that say how to read a file or a DataFrame. `catalog.read` describes each."""

    columns: str | Mapping[str, str] | None
    timezone: str | None
    date_order: str | None
    encoding: str | None
    swap_coordinates: bool
    time_unit: str | None
    time_origin: "Time | None"
    xy_unit: str | None
    crs: str | int | None
    sheet: str | None
    coordinates: str | os.PathLike[str] | None
    identical_rows: str | None


def is_source(value: object) -> bool:
    """Whether this is a path or a DataFrame."""
    return isinstance(value, str | os.PathLike) or is_frame(value)


def read_sources(sources: Sequence[Any], options: Options) -> Contents:
    """Every version and withdrawal in the sources. A warning names the rows that were left out."""
    try:
        with no_garbage_collection():
            contents = read_all(sources, options)
    except InputError as error:
        raise InputError(f"{error}{_KEYWORD_HINT}") if " --" in str(error) else error from None
    if losses := contents.losses():
        warn_caller("\n".join(losses))
    return contents
