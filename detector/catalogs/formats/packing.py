"""Opens and unpacks a file, so that it can be read more than once, and tells its format."""

import bz2
import gzip
import lzma
import re
import sys
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from tempfile import SpooledTemporaryFile
from typing import IO, Any

from detector.catalogs import limits
from detector.catalogs.formats.archives import only_table
from detector.errors import InputError

File = IO[bytes]

_IN_MEMORY = 16 * limits.MIB  # more goes to a temporary file
_PACKED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_LAYERS = 3  # of packing, as in a zip of a gzip
_HIDDEN = re.compile(r"/$|^__MACOSX/|(^|/)(\.[^/]|thumbs\.db$|desktop\.ini$)", re.IGNORECASE)  # and folders
# The first bytes of the binary formats that are read, and then of those that an error only names.
_BINARY = {
    "workbook": rb"\xd0\xcf\x11\xe0",
    "Parquet": rb"PAR1",
    "Arrow": rb"ARROW1",
    "GeoPackage": rb"SQLite format 3\0.{52}GP",
    "shapefile": rb"\0\0\x27\x0a",
    "FlatGeobuf": rb"fgb\x03",
}
_NOT_READ = {
    "an SQLite database": rb"SQLite format 3\0",
    "a PDF": rb"%PDF",
    "a MAT file": rb"MATLAB",
    "an HDF5 or NetCDF file": rb"\x89HDF|CDF[\x01\x02\x05]",
    "an R data file": rb"RD[XA][23]\n|X\n\0\0\0[\x02\x03]",
    "a Stata file": rb"<stata_dta>",
    "an SPSS file": rb"\$FL[23]",
    "a SAS file": rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*",
    "an Access database": rb"\0\x01\0\0Standard ",
    "an Avro file": rb"Obj\x01",
    "an ORC file": rb"ORC[\0-\x1f]",
    "a NumPy array": rb"\x93NUMPY",
    "a Python pickle, which is never opened": rb"\x80[\x02-\x05]",
    "a dBASE table (of a shapefile, name the .shp)": rb"[\x03\x83\x30].[\x01-\x0c][\x01-\x1f].{8}\0\0",
    "an image": rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*",
    "miniSEED, which holds waveforms": rb"\d{6}[DRQM][ \0][A-Z\d ]{12}[\0-\x08\xb0-\xff]",
}
_ARCHIVES = {
    "Zstandard": rb"\x28\xb5\x2f\xfd",
    "7-Zip": rb"7z\xbc\xaf",
    "RAR": rb"Rar!\x1a",
    "tar": rb".{257}ustar",
}
_ZIPPED = {
    "workbook": r"xl/workbook\.|mimetype$",
    "shapefile": r".*\.(?i:shp)$",
    "a Word document": r"word/document",
    "a file geodatabase": r".*\.gdb/",
    "a KMZ file": r"doc\.kml$",
}


def scratch_file() -> File:
    return SpooledTemporaryFile(_IN_MEMORY)


def too_large() -> InputError:
    return InputError(f"larger than {limits.FILE_BYTES // limits.MIB:,} MiB: split it into several files")


def _copied(stream: Any, stack: ExitStack) -> File:
    copy = stack.enter_context(scratch_file())
    while part := stream.read(limits.MIB):
        copy.write(part)
        if copy.tell() > limits.FILE_BYTES:
            raise too_large()
    return copy


def first_bytes(file: File, count: int = 512) -> bytes:
    file.seek(0)
    start = file.read(count)
    file.seek(0)
    return start


def _not_read(what: str) -> InputError:
    return InputError(f"this is {what}: stscore does not read it. Save its table as CSV")


def _first_match(patterns: dict[str, bytes], start: bytes) -> str | None:
    return next((name for name, pattern in patterns.items() if re.match(pattern, start, re.DOTALL)), None)


def _unpacked(file: File, stack: ExitStack, passed_over: list[str]) -> tuple[File, str]:
    for _ in range(_LAYERS):
        start = first_bytes(file)
        if start.startswith(b"PK\x03\x04"):
            archive = zipfile.ZipFile(file)
            if sum(member.file_size for member in archive.infolist()) > limits.FILE_BYTES:
                raise too_large()
            names = [name for name in archive.namelist() if not _HIDDEN.search(name)]
            for kind, pattern in _ZIPPED.items():
                if any(re.match(pattern, name) for name in names):
                    if kind not in _BINARY:
                        raise _not_read(kind)
                    return file, kind
            table = only_table(archive, names)
            passed_over += [name for name in names if name != table]
            file = _copied(archive.open(table), stack)
        elif mark := next((mark for mark in _PACKED if start.startswith(mark)), None):
            file = _copied(_PACKED[mark](file), stack)
        else:
            break
    start = first_bytes(file)
    if binary := _first_match(_BINARY, start):
        return file, binary
    if other := _first_match(_NOT_READ, start):
        raise _not_read(other)
    if other := _first_match(_ARCHIVES, start):
        raise InputError(f"this is a {other} archive: unpack it and name the files to read")
    return file, "text"


@contextmanager
def opened(source: str | File, passed_over: list[str] | None = None) -> Iterator[tuple[File, str]]:
    """The content, and its format: `text`, or the name of a binary one. `-` is standard input.

    The names of the documents beside the table in a zip are added to `passed_over`.
    """
    with ExitStack() as stack:
        try:
            if source == "-":
                file = _copied(sys.stdin.buffer, stack)
            else:
                file = stack.enter_context(open(source, "rb")) if isinstance(source, str) else source
                file = file if file.seekable() else _copied(file, stack)
            if file.seek(0, 2) > limits.FILE_BYTES:
                raise too_large()
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}") from None
        try:
            unpacked = _unpacked(file, stack, [] if passed_over is None else passed_over)
        except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
            raise InputError(f"cannot be unpacked: {error}") from None
        yield unpacked
