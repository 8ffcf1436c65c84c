"""JSON: plain records, GeoJSON as the USGS writes it, and the EMSC's messages."""

import json
import re
from collections.abc import Iterator
from itertools import accumulate
from typing import Any

import orjson

from detector.errors import InputError
from stream_app.catalogs import limits
from stream_app.catalogs.problems import BadRow, shown
from stream_app.catalogs.records import Record
from stream_app.catalogs.times import Millis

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


def entries(document: Any) -> Iterator[Any]:
    """The things in a document that should each be an event."""
    if isinstance(document, list):
        for member in document:
            yield from entries(member) if isinstance(member, dict) else [member]
        return
    if isinstance(document, dict) and "time" not in document:
        for key in ("features", "events", "earthquakes", "data", "results", "records", "items"):
            if isinstance(document.get(key), list):
                yield from document[key]
                return
    yield document


def flatten(entry: Any) -> Record:
    if not isinstance(entry, dict):
        raise BadRow(f"an event is a JSON object, not {shown(entry)}")
    if "action" in entry and isinstance(entry.get("data"), dict):
        record = _feature(entry["data"]) if "properties" in entry["data"] else entry["data"]
        return record | {"deleted": True} if entry["action"] in ("delete", "remove") else record
    return (
        _feature(entry)
        if entry.get("type") == "Feature" or {"geometry", "properties"} <= entry.keys()
        else entry
    )


def _feature(feature: dict[str, Any]) -> dict[str, Any]:
    properties, geometry = feature.get("properties"), feature.get("geometry")
    if not isinstance(properties, dict):
        raise BadRow("a GeoJSON feature without properties")
    record = dict(properties)
    if feature.get("id") is not None and not record.keys() & {
        "id",
        "unid",
        "publicID",
        "publicid",
        "eventId",
    }:
        record["id"] = feature["id"]
    if record.keys() & {"net", "ids", "code"}:  # the USGS's times are milliseconds, however near to 1970
        record |= {key: Millis(record[key]) for key in ("time", "updated") if type(record.get(key)) is int}
    if geometry is None:
        return {"latitude": None, "longitude": None} | record if "lat" not in record else record
    point = geometry.get("coordinates") if isinstance(geometry, dict) else None
    if not isinstance(point, list) or len(point) < 2 or isinstance(point[0], list):
        return record | {"latitude": None, "longitude": None}
    record["longitude"], record["latitude"] = point[:2]
    if len(point) > 2 and record.get("depth") is None:
        is_height = "unid" in record and isinstance(point[2], int | float)  # as the EMSC has it
        record["depth"] = 0 - point[2] if is_height else point[2]
    return record


def _record(entry: Any) -> Record | BadRow:
    try:
        return flatten(entry)
    except BadRow as error:
        return error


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


def _lines(text: str) -> Iterator[tuple[int, Any]]:
    for number, line in enumerate(text.split("\n"), 1):
        if (line := line.strip("\x1e\ufeff \t")) and not line.startswith(("#", "//")):
            try:
                yield number, load(line.removesuffix(",").encode())
            except BadRow as error:
                yield number, error


def _is_json_lines(text: str) -> bool:
    """Judged by the first lines, since one of them may be broken."""
    head = [line for line in text[: 4 * limits.MIB].split("\n", 20)[:20] if line.strip()]
    whole = [line for line in head if line.lstrip("\x1e ")[:2] != "[]" and line.rstrip()[-1] in "}]"]
    whole = [line for line in whole if line.lstrip("\x1e\ufeff \t")[0] in "{["]
    return len(head) > 1 and len(whole) * 2 >= len(head) and head[0].strip() not in ("[", "{")


def json_records(text: str) -> list[tuple[str, Record | BadRow]]:
    try:
        documents = [(0, orjson.loads(text))]
        _check_nesting(text.encode())
    except orjson.JSONDecodeError:
        documents = list(_lines(text) if _is_json_lines(text) else _values(text))
    records: list[tuple[str, Record | BadRow]] = []
    for line, document in documents:
        if isinstance(document, BadRow):
            records.append((f"line {line}", document))
            continue
        members = list(entries(document))
        for number, entry in enumerate(members, 1):
            place = [f"line {line}"] * bool(line) + [f"record {number}"] * (len(members) > 1 or not line)
            records.append((", ".join(place), _record(entry)))
    return records
