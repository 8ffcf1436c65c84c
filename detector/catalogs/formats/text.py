"""Decodes a file a block at a time, and gives its text one kind of line end."""

import codecs
import re
from collections.abc import Iterator
from itertools import chain, pairwise
from typing import NamedTuple

from detector.catalogs import limits
from detector.catalogs.formats.packing import File, first_bytes
from detector.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROLS = re.compile(r"[\x01-\x08\x0e-\x19]|\0(?!\0)")
_BLOCK_BYTES = 256 * 1024
_HEAD_BYTES = limits.MIB
_SHORTEST_ROW = 8  # characters
LOOKAHEAD = 100  # lines that one row may span


class LineWindow(NamedTuple):
    """A block's lines, followed by some of the next block's, since a row may reach into them."""

    before: int  # the number of lines in earlier blocks
    lines: list[str]
    own: int  # how many of `lines` are this block's


class Text:
    """A file's text. Undecodable bytes become U+FFFD, which matters only in a field that is used."""

    def __init__(self, file: File, encoding: str | None):
        self._file = file
        self.block_count = file.seek(0, 2) // _BLOCK_BYTES + 1
        start = first_bytes(file, _HEAD_BYTES)
        self._encoding = _marked_encoding(start) or encoding or _declared_encoding(start)
        head = self._decoded(start)
        if len(_CONTROLS.findall(head[:1000])) > len(head[:1000]) / 20:
            raise InputError("this is not a text file, nor of a binary format that stscore knows")
        self.head = _cleaned(head).lstrip("\ufeff")
        if not self.head.strip():
            blank = f"its first {_HEAD_BYTES // limits.MIB} MiB is blank"
            raise InputError("the file is empty" if len(start) < _HEAD_BYTES else blank)

    def _decoded(self, raw: bytes) -> str:
        try:
            return raw.decode(self._encoding, errors="replace")
        except (LookupError, UnicodeError):
            raise InputError(
                f"the encoding {self._encoding!r} is unknown: name another with --encoding"
            ) from None

    def whole(self) -> str:
        self._file.seek(0)
        return _cleaned(self._decoded(self._file.read())).lstrip("\ufeff")

    def _decoded_parts(self) -> Iterator[str]:
        decoder = codecs.getincrementaldecoder(self._encoding)(errors="replace")
        for offset in range(0, self.block_count * _BLOCK_BYTES, _BLOCK_BYTES):
            self._file.seek(offset)  # another reader may be going through the file too
            raw = self._file.read(_BLOCK_BYTES)
            text = decoder.decode(raw, final=len(raw) < _BLOCK_BYTES)
            yield text if offset else text.lstrip("\ufeff")

    def pieces(self) -> Iterator[str]:
        """The text in pieces that may end anywhere, for a format that may have no line ends."""
        rest = ""
        for part in self._decoded_parts():
            text = rest + part
            rest = text[len(text.rstrip("\r")) :][-2:]
            yield _cleaned(text[: len(text) - len(rest)])

    def blocks(self) -> Iterator[str]:
        """Whole lines, without the last one's end. The final block is what follows the last line end."""
        rest, lines, size = "", 0, 0
        for part in self._decoded_parts():
            text, size = rest + part, size + len(part)
            end = text.rfind("\n") + 1 or text.rstrip("\r").rfind("\r") + 1
            block, rest = _cleaned(text[:end]), text[end:]
            lines += block.count("\n")
            if lines > max(limits.LINES, size / _SHORTEST_ROW):
                raise InputError(f"more than {limits.LINES:,} lines, nearly all of them empty")
            if len(rest) > limits.LINE_CHARACTERS:
                raise InputError(f"line {lines + 1} is longer than {limits.LINE_CHARACTERS:,} characters")
            if block:
                yield block[:-1]
        yield from _cleaned(rest).split("\n")

    def windows(self) -> Iterator[LineWindow]:
        """The lines of each block that is not blank."""
        before = 0
        for block, following in pairwise(chain(self.blocks(), [None])):
            assert block is not None
            if block.strip(" \t\n,;"):
                lines = block.split("\n")
                more = [] if following is None else following.split("\n", LOOKAHEAD)[:LOOKAHEAD]
                yield LineWindow(before, lines + more, len(lines))
            before += block.count("\n") + 1

    def lines(self) -> Iterator[tuple[int, str]]:
        """The lines that are not blank, each with its number."""
        for before, lines, own in self.windows():
            yield from ((n, line) for n, line in enumerate(lines[:own], before + 1) if line.strip())

    def some_lines(self, count: int) -> Iterator[tuple[int, str]]:
        """About `count` lines from all over the file, each with its number."""
        for before, lines, own in self.windows():
            chosen = range(0, own, own * self.block_count // count + 1)
            yield from ((before + at + 1, lines[at]) for at in chosen if lines[at].strip())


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


def _cleaned(text: str) -> str:
    """Removes what copying adds: carriage returns, colour codes, code fences, NULs and hard spaces."""
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\x1b" in text:
        text = re.sub(r"\x1b\[[\d;]*m", "", text)
    if "```" in text:
        text = re.sub(r"(?m)^```\w* *$", "", text)
    return text.replace("\0", "").replace("\xa0", " ").rstrip("\x1a")
