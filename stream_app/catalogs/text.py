"""From a file's bytes to its text: unpacked, decoded, and with one kind of line end."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import sys
import zipfile
import zlib
from typing import IO, Any

from detector.errors import InputError
from stream_app.catalogs import limits

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"\xd0\xcf\x11\xe0": "a workbook",
    b"PAR1": "a Parquet file",
    b"%PDF": "a PDF",
    b"MATL": "a MAT file",
}
_CONTROLS = re.compile(r"[\x01-\x08\x0e-\x19]|\0(?!\0)")


def _bounded(stream: Any) -> bytes:
    parts, size = [], 0
    while part := stream.read(16 * limits.MIB):
        size += len(part)
        if size > limits.FILE_BYTES:
            raise InputError(
                f"larger than {limits.FILE_BYTES // limits.MIB:,} MiB: split it into several files"
            )
        parts.append(part)
    return b"".join(parts)


def _only_member(archive: zipfile.ZipFile) -> IO[bytes]:
    names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/", name)]
    if "[Content_Types].xml" in names or "mimetype" in names:
        raise InputError("this is a workbook: save the sheet as CSV")
    if len(names) != 1:
        raise InputError(f"the archive holds {len(names)} files: unpack it and name those to read")
    return archive.open(names[0])


def read_bytes(path: str) -> bytes:
    if path == "-":
        return _bounded(sys.stdin.buffer)
    try:
        with open(path, "rb") as stream:
            return _bounded(stream)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None


def unpack(raw: bytes) -> bytes:
    try:
        if raw.startswith(b"PK\x03\x04"):
            return _bounded(_only_member(zipfile.ZipFile(io.BytesIO(raw))))
        for mark, opener in ((b"\x1f\x8b", gzip.open), (b"BZh", bz2.open), (b"\xfd7zXZ", lzma.open)):
            if raw.startswith(mark):
                return _bounded(opener(io.BytesIO(raw)))
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise InputError(f"cannot be unpacked: {error}") from None
    return raw


def _marked_encoding(raw: bytes) -> str | None:
    for mark, name in _MARKS:
        if raw.startswith(mark):
            return name
    for name, zeros in (("utf-16-le", raw[1:40:2]), ("utf-16-be", raw[0:40:2])):
        if zeros.count(0) > 0.7 * len(zeros) > 0:
            return name
    return None


def _declared_encoding(raw: bytes) -> str:
    declared = re.match(rb"\s*<\?xml[^>]{0,100}encoding=[\"']([\w.-]+)", raw)
    # A declaration that can be read as ASCII is not in UTF-16, whatever it says.
    return declared[1].decode() if declared and not declared[1].lower().startswith(b"utf") else "utf-8"


def decode(raw: bytes, encoding: str | None) -> str:
    """Bytes that are not in the encoding become U+FFFD, which matters only in a field that is used."""
    if kind := _NOT_TEXT.get(raw[:4]):
        raise InputError(f"this is {kind}: save the table as CSV")
    name = _marked_encoding(raw) or encoding or _declared_encoding(raw)
    try:
        text = raw.decode(name, errors="replace")
    except (LookupError, UnicodeError):
        raise InputError(f"the encoding {name!r} is unknown: name another with --encoding") from None
    if len(_CONTROLS.findall(text[:1000])) > len(text[:1000]) / 20:
        raise InputError("this is not a text file")
    return _cleaned(text)


def _cleaned(text: str) -> str:
    """Without what terminals, chats, web pages and fixed-width exports add."""
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\x1b" in text:
        text = re.sub(r"\x1b\[[\d;]*m", "", text)
    if "```" in text:
        text = re.sub(r"(?m)^```\w* *$", "", text)
    return text.replace("\0", "").replace("\xa0", " ").lstrip("\ufeff").rstrip("\x1a")
