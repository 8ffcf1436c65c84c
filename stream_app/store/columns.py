"""Column types that give Python the same values on PostGIS and SQLite."""

from datetime import datetime
from typing import Any

import shapely
from sqlalchemy import DateTime, Dialect, LargeBinary, TypeDecorator
from sqlalchemy.types import TypeEngine

from detector.units import from_datetime, to_datetime

SRID = 4326


class Time(TypeDecorator[int]):
    """Milliseconds since 1970 in Python, timestamptz in the database."""

    impl = DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: int | None, dialect: Dialect) -> datetime | None:
        return None if value is None else to_datetime(value)

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> int | None:
        return None if value is None else from_datetime(value)


class Region(TypeDecorator[shapely.Geometry]):
    """A shapely MultiPolygon in Python, a geometry on PostGIS, and WKB on SQLite."""

    impl = LargeBinary
    cache_ok = True

    def load_dialect_impl(self, dialect: Dialect | None) -> TypeEngine[Any]:
        if dialect and dialect.name == "postgresql":
            from geoalchemy2 import Geometry  # slow to load, and SQLite does without

            return Geometry("MULTIPOLYGON", srid=SRID, spatial_index=False)
        return LargeBinary()

    def process_bind_param(self, value: shapely.Geometry | None, dialect: Dialect) -> str | bytes | None:
        if value is None:
            return None
        if dialect.name == "postgresql":
            return shapely.to_wkb(shapely.set_srid(value, SRID), hex=True, include_srid=True)
        return shapely.to_wkb(value)

    def process_result_value(self, value: Any, dialect: Dialect) -> shapely.Geometry | None:
        if value is None:
            return None
        return shapely.set_srid(shapely.from_wkb(bytes(getattr(value, "data", value))), 0)
