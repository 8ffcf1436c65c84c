"""GeoPackage, shapefiles and FlatGeobuf, through pyogrio."""

import re
import shutil
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from detector.catalogs.columns.place_columns import GEOMETRY_X, GEOMETRY_Y
from detector.catalogs.formats.grids import choose_parts, read_grid
from detector.catalogs.formats.headers import names_a_position
from detector.catalogs.formats.packing import File
from detector.catalogs.options import Options
from detector.catalogs.problems import Rows, missing_extra
from detector.errors import InputError

_SUFFIXES = {"GeoPackage": ".gpkg", "FlatGeobuf": ".fgb"}
_SHAPEFILE_PARTS = re.compile(r"[^.].*\.(shp|shx|dbf|prj|cpg)", re.IGNORECASE)


def point_columns(shapes: Any, names: Sequence[str], options: Options) -> dict[str, Any]:
    """The columns that stand for an array of shapely geometries. `names` are those of the others."""
    import numpy as np
    import shapely

    is_single = (shapely.get_type_id(shapes) == 4) & (shapely.get_num_geometries(shapes) == 1)
    shapes = np.where(is_single, shapely.get_geometry(shapes, 0), shapes)
    shapes = np.where(shapely.is_empty(shapes), None, shapes)
    others = shapes[shapely.get_type_id(shapes) > 0]
    if 2 * len(others) > len(shapes) and not names_a_position(names) and not options.columns:
        raise InputError(f"its geometries are of the type {others[0].geom_type}, and an event is a point")
    columns = {GEOMETRY_X: shapely.get_x(shapes).tolist(), GEOMETRY_Y: shapely.get_y(shapes).tolist()}
    return columns


def with_crs(options: Options, declared: str | None) -> Options:
    """A layer's own reference system counts unless the user names one."""
    return options if options.crs or options.plane or not declared else replace(options, crs=declared)


def _on_disk(file: File, kind: str, path: str, folder: Path) -> Path:
    """A path for GDAL, which tells a format by its suffix and looks for a shapefile's parts beside it."""
    if kind in _SUFFIXES:
        copy = folder / f"catalog{_SUFFIXES[kind]}"
        file.seek(0)
        with copy.open("wb") as target:
            shutil.copyfileobj(file, target)
        return copy
    if zipfile.is_zipfile(file):
        archive = zipfile.ZipFile(file)
        for member in archive.namelist():
            if _SHAPEFILE_PARTS.fullmatch(own := member.replace("\\", "/").rpartition("/")[2]):
                with archive.open(member) as source, (folder / own).open("wb") as target:
                    shutil.copyfileobj(source, target)
        return folder
    if not any(Path(path).with_suffix(suffix).is_file() for suffix in (".dbf", ".DBF")):
        raise InputError("a shapefile keeps its times in the .dbf file, which must be beside it")
    return Path(path).resolve()


def read_layers(file: File, kind: str, path: str, name: str, options: Options) -> Iterator[Rows]:
    try:
        import pyogrio.errors
        import pyogrio.raw
    except ImportError:
        raise missing_extra(f"a {kind}", "gis") from None
    import shapely

    with TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        try:
            source = _on_disk(file, kind, path, Path(folder))
            layers = dict(pyogrio.list_layers(source).tolist())
            likely = [layer for layer, shape in layers.items() if "Point" in str(shape) or shape == "Unknown"]
            for layer in choose_parts("layer", list(layers), likely, options):
                about, _, geometry, fields = pyogrio.raw.read(
                    source, layer=layer, encoding=options.encoding, datetime_as_string=True
                )
                columns = dict(zip(about["fields"], (field.tolist() for field in fields), strict=True))
                if geometry is not None:
                    shapes = shapely.from_wkb(geometry, on_invalid="ignore")
                    columns |= point_columns(shapes, list(columns), options)
                rows = Rows(f"{name}, layer {layer!r}" if len(layers) > 1 else name)
                read_grid(
                    list(columns), zip(*columns.values(), strict=True), with_crs(options, about["crs"]), rows
                )
                yield rows
        except UnicodeError:
            raise InputError("its text is not UTF-8: name the code page with --encoding") from None
        except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, zipfile.BadZipFile) as error:
            raise InputError(f"this {kind} cannot be read: {str(error).replace(folder, '')}") from None
