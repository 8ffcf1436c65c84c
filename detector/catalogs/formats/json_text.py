"""JSON as text: one document, JSON Lines, or documents that follow one another."""

import json
import re
from collections.abc import Iterable, Iterator
from itertools import accumulate
from typing import Any

import orjson

from detector.catalogs import limits
from detector.catalogs.problems import BadRow
from detector.errors import InputError

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))
_STEP = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")
_SPACE = re.compile(r"[\s\x1e\ufeff]*")


def _check_nesting(raw: bytes) -> None:
    if raw.count(b"[") + raw.count(b"{") <= limits.NESTING:
        return
    unescaped = raw.replace(b"\\\\", b"").replace(b'\\"', b"")
    brackets = b"".join(unescaped.translate(None, _NOT_STRUCTURE).replace(b'""', b"").split(b'"')[::2])
    if any(depth > limits.NESTING for depth in accumulate(memoryview(brackets.translate(_STEP)).cast("b"))):
        raise BadRow(f"JSON nested deeper than {limits.NESTING} levels")


def _not_json(error: json.JSONDecodeError) -> str:
    before, after = error.doc[max(0, error.pos - 100) : error.pos + 1], error.doc[error.pos : error.pos + 100]
    if "\ufffd" in before:
        return "not JSON in UTF-8: name the code page with --encoding"
    comma = re.search(r",\s*[}\]]$", before) or re.match(r",\s*[}\]]", after)
    cause = "a comma before the closing bracket" if comma else error.msg
    return f"not JSON: {cause} at {f'line {error.lineno}, ' * (error.lineno > 1)}column {error.colno}"


def load(raw: bytes) -> Any:
    _check_nesting(raw)
    try:
        return orjson.loads(raw)
    except orjson.JSONDecodeError as error:
        problem = _not_json(error)
    try:
        return json.loads(raw)  # takes NaN, which Python producers write, and UTF-16
    except (ValueError, RecursionError):
        raise BadRow(problem) from None


def _values(text: str) -> Iterator[tuple[int, Any]]:
    """Documents that follow one another, as `jq` prints them, each with its first line."""
    _check_nesting(text.encode())
    decoder, at, line, counted = json.JSONDecoder(), 0, 1, 0
    while (at := _SPACE.match(text, at).end()) < len(text):  # type: ignore[union-attr]
        line, counted = line + text.count("\n", counted, at), at
        try:
            document, at = decoder.raw_decode(text, at)
        except json.JSONDecodeError as error:
            raise InputError(_not_json(error)) from None
        except ValueError:
            raise InputError(f"line {line}: a number of thousands of digits") from None
        yield line, document


def from_lines(lines: Iterable[tuple[int, str]]) -> Iterator[tuple[int, Any]]:
    """Each line's document, or its `BadRow`."""
    for number, line in lines:
        if (line := line.strip("\x1e\ufeff \t")) and not line.startswith(("#", "//")):
            try:
                yield number, load(line.removesuffix(",").encode())
            except BadRow as error:
                yield number, error


def from_whole(text: str) -> list[tuple[int, Any]]:
    """The documents, each with its first line, or with 0 if there is only one."""
    try:
        document = orjson.loads(text)
    except orjson.JSONDecodeError:
        if is_json_lines(text):
            return list(from_lines(enumerate(text.split("\n"), 1)))
        return list(_values(text))
    _check_nesting(text.encode())
    return [(0, document)]


def is_json_lines(text: str) -> bool:
    """Judged by the first lines, since one of them may be broken."""
    head = [line for line in text[: 4 * limits.MIB].split("\n", 20)[:20] if line.strip()]
    whole = [line for line in head if line.lstrip("\x1e ")[:2] != "[]" and line.rstrip()[-1] in "}]"]
    whole = [line for line in whole if line.lstrip("\x1e\ufeff \t")[0] in "{["]
    return len(head) > 1 and len(whole) * 2 >= len(head) and head[0].strip() not in ("[", "{")
