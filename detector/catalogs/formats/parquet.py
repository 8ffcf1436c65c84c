"""Parquet, GeoParquet and Arrow files, through pyarrow."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import orjson

from detector.catalogs.formats.grids import read_grid
from detector.catalogs.formats.layers import point_columns, with_crs
from detector.catalogs.formats.packing import File
from detector.catalogs.options import Options
from detector.catalogs.problems import Rows, missing_extra
from detector.errors import InputError

_BATCH = 20_000  # rows


def _geometry(schema: Any) -> tuple[str | None, str | None]:
    """GeoParquet's main column, and its reference system."""
    try:
        about = orjson.loads((schema.metadata or {}).get(b"geo", b"{}"))
        crs = about["columns"][about["primary_column"]].get("crs")
    except (ValueError, LookupError, TypeError, AttributeError):
        return None, None
    if isinstance(crs, dict):
        code = crs.get("id", {})
        crs = f"{code['authority']}:{code['code']}" if "code" in code else orjson.dumps(crs).decode()
    return about["primary_column"], crs


def _columns(batch: Any, geometry: str | None, options: Options) -> dict[str, Any]:
    import pyarrow
    import shapely

    table = pyarrow.Table.from_batches([batch])
    while any(pyarrow.types.is_struct(kind) for kind in table.schema.types):
        table = table.flatten()
    columns = {}
    for name, column in zip(table.column_names, table.columns, strict=True):
        if pyarrow.types.is_timestamp(column.type):
            column = column.cast(pyarrow.timestamp("us", column.type.tz), safe=False)
        elif pyarrow.types.is_float32(column.type):
            column = column.cast(pyarrow.string())  # 2.1, and not 2.0999999046
        columns[name] = column.to_pylist()
    if geometry in columns:
        shapes = shapely.from_wkb(columns.pop(geometry), on_invalid="ignore")
        return columns | point_columns(shapes, list(columns), options)
    if geometry and f"{geometry}.x" in columns:  # GeoArrow's own encoding of points
        shapes = shapely.points(*(table[f"{geometry}.{axis}"].to_numpy() for axis in "xy"))
        return columns | point_columns(shapes, list(columns), options)
    return columns


def read_parquet(file: File, kind: str, options: Options, rows: Rows) -> None:
    try:
        import pyarrow.ipc
        import pyarrow.parquet
    except ImportError:
        raise missing_extra(f"a file in the {kind} format", "parquet") from None

    try:
        batches: Iterator[Any]
        if kind == "Parquet":
            source = pyarrow.parquet.ParquetFile(file)
            schema, batches = source.schema_arrow, source.iter_batches(_BATCH, use_threads=False)
        else:
            source = pyarrow.ipc.open_file(file)
            schema, batches = source.schema, map(source.get_batch, range(source.num_record_batches))
        geometry, crs = _geometry(schema)
        parts = (_columns(batch, geometry, options) for batch in batches)
        first = next(parts, None) or dict.fromkeys(schema.names, ())
        grid = chain.from_iterable(zip(*part.values(), strict=True) for part in chain([first], parts))
        read_grid(list(first), grid, with_crs(options, crs), rows)
    except (pyarrow.ArrowException, OSError, OverflowError) as error:
        raise InputError(f"this {kind} file cannot be read: {ascii(str(error))[1:-1]:.200}") from None
