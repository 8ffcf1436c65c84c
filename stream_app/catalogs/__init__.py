"""Reads catalogs as agencies publish them. docs/catalogs.md lists the formats and options."""

from stream_app.catalogs.catalog import Catalog, from_args, read
from stream_app.catalogs.options import add_options

__all__ = ["Catalog", "add_options", "from_args", "read"]
