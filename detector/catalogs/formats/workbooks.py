"""Excel's and LibreOffice's workbooks, through python-calamine."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice, repeat
from typing import Any

from detector.catalogs import limits
from detector.catalogs.formats.grids import Grid, as_text, choose_parts
from detector.catalogs.formats.packing import File
from detector.catalogs.formats.tables import Table, table_header
from detector.catalogs.options import Options
from detector.catalogs.problems import Rows
from detector.errors import InputError

_HEAD_ROWS = 300


def _check_size(file: File) -> None:
    """Refuses a huge sheet: calamine holds even its empty cells, and aborts if memory runs out."""
    if not zipfile.is_zipfile(file):
        return
    archive = zipfile.ZipFile(file)
    for name in archive.namelist():
        if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
            start = archive.open(name).read(4096)
            if last := re.search(rb'<dimension ref="\w+:([A-Z]{1,3})(\d{1,7})"', start):
                width = sum((letter - 64) * 26**at for at, letter in enumerate(reversed(last[1])))
                if width * int(last[2]) > limits.SHEET_CELLS:
                    cell = (last[1] + last[2]).decode()
                    raise InputError(f"a sheet reaches as far as the cell {cell}: delete the stray cells")


def _grid(sheet: Any) -> Grid:
    """The cells from A1 on, with the empty rows, so that messages give the sheet's own row numbers."""
    if sheet.start is None:
        return []
    rows = sheet.to_python(skip_empty_area=True)
    return chain(repeat([], sheet.start[0]), ([""] * sheet.start[1] + row for row in rows))


def _is_catalog(sheet: Any, options: Options) -> bool:
    with suppress(InputError), as_text(islice(_grid(sheet), _HEAD_ROWS)) as text:
        return bool(table_header(text, options, ",") and sheet.height > 1)
    return False


def read_workbook(file: File, name: str, options: Options) -> Iterator[Rows]:
    from python_calamine import CalamineError, CalamineWorkbook, PasswordError, SheetVisibleEnum

    try:
        _check_size(file)
        file.seek(0)
        book = CalamineWorkbook.from_filelike(file)
        sheets = {title: book.get_sheet_by_name(title, load_merged_cells=False) for title in book.sheet_names}
    except PasswordError:
        raise InputError("the workbook has a password: save it without one") from None
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(f"this is an office file, but no workbook that can be read: {error}") from None
    likely = [title for title, sheet in sheets.items() if len(sheets) > 1 and _is_catalog(sheet, options)]
    visible = {about.name for about in book.sheets_metadata if about.visible == SheetVisibleEnum.Visible}
    likely = [title for title in likely if title in visible] or likely
    largest_first = sorted(sheets, key=lambda title: -sheets[title].height)
    for title in choose_parts("sheet", largest_first, likely, options):
        rows = Rows(f"{name}, sheet {title!r}" if len(sheets) > 1 else name)
        with as_text(_grid(sheets[title])) as text:
            Table(text, table_header(text, options, ","), options, rows, "row").read()
        yield rows
