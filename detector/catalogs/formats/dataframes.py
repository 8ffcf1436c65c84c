"""A pandas DataFrame as a table."""

import sys
from dataclasses import replace
from typing import Any

from detector.catalogs.formats.grids import read_grid
from detector.catalogs.formats.layers import point_columns, with_crs
from detector.catalogs.options import Options
from detector.catalogs.problems import Rows
from detector.errors import InputError
from detector.events import Event


def is_frame(value: object) -> bool:
    """Whether this is a DataFrame, or a GeoDataFrame."""
    return isinstance(value, getattr(sys.modules.get("pandas"), "DataFrame", ()))


def read_frame(frame: Any, options: Options) -> Rows:
    """A named index, or one of times, counts as a column."""
    import pandas

    rows = Rows("the DataFrame")
    if not len(frame):
        return rows
    if isinstance(frame.index, pandas.DatetimeIndex) and not frame.index.name and "time" not in frame:
        frame = frame.rename_axis("time")
    levels = [name for name in frame.index.names if name is not None and name not in frame]
    frame = frame.reset_index(levels) if levels else frame
    columns = {}
    for name, series in frame.items():
        if str(series.dtype) != "geometry":
            spelled = series.astype(str) if str(series.dtype).lower() == "float32" else series
            columns[str(name)] = spelled.astype(object).where(series.notna(), None).tolist()
    if "geometry" in map(str, frame.dtypes) and hasattr(frame, "crs"):  # a GeoDataFrame
        options = with_crs(options, frame.crs.to_string() if frame.crs else None)
        columns |= point_columns(frame.geometry.to_numpy(), list(columns), options)
    if set(Event._fields) <= columns.keys() and pandas.api.types.is_numeric_dtype(frame["time"]):
        options = replace(options, time_unit=1, time_origin=0)  # as `DataFrame(events)` has them
    try:
        read_grid(list(columns), zip(*columns.values(), strict=True), options, rows)
    except InputError as error:
        raise InputError(f"{rows.name}: {error}") from None
    return rows
