"""The envelopes in which Kafka Connect and Debezium send a database's rows."""

import base64
from contextlib import suppress
from typing import Any

from detector.catalogs.formats.json_text import load
from detector.catalogs.problems import BadRow, shown
from detector.catalogs.values.times import Millis
from detector.units import DAY, format_time

# Milliseconds in one unit, by the last part of a logical type's name.
_TIMESTAMPS = {"Timestamp": 1, "MicroTimestamp": 1e-3, "NanoTimestamp": 1e-6}
_TIMES_OF_DAY = {"Time": 1, "MicroTime": 1e-3, "NanoTime": 1e-6}


def is_connect(document: Any) -> bool:
    return isinstance(document, dict) and "payload" in document and document.keys() <= {"schema", "payload"}


def payload(document: Any) -> Any:
    """With dates and decimals as the schema says that they are meant."""
    return typed(document["payload"], document.get("schema"))


def _decimal(digits: str, scale: Any) -> float:
    return int.from_bytes(base64.b64decode(digits[:100]), "big", signed=True) / 10.0 ** int(scale)


def typed(value: Any, schema: Any) -> Any:
    """The value as a schema of Kafka Connect means it."""
    if not isinstance(schema, dict):
        return value
    logical = str(schema.get("name")).rpartition(".")[2]
    # A value that does not match its schema is left as it is, for the reader to refuse.
    with suppress(ValueError, TypeError, KeyError, ArithmeticError):
        if logical == "Decimal" and isinstance(value, str):
            return _decimal(value, schema["parameters"]["scale"])
        if logical == "VariableScaleDecimal":
            return _decimal(value["value"], value["scale"])
        if isinstance(value, dict):
            fields = {field["field"]: field for field in schema["fields"]}
            return {key: typed(member, fields.get(key)) for key, member in value.items()}
        if type(value) is int and logical == "Date":
            return format_time(value * DAY)[:10]
        if type(value) is int and logical in _TIMES_OF_DAY:
            return format_time(round(value * _TIMES_OF_DAY[logical]))[11:-1]
        if type(value) is int and logical in _TIMESTAMPS:
            return Millis(round(value * _TIMESTAMPS[logical]))
    return value


def is_change(entry: dict[str, Any]) -> bool:
    return "op" in entry and ("after" in entry or "before" in entry)


def changed_row(change: dict[str, Any]) -> dict[str, Any]:
    """The row as it now is. The time of the change orders its versions, so a deleted row can come back."""
    operation = change["op"]
    row = change.get("before" if operation == "d" else "after")
    row = load(row.encode(errors="replace")) if isinstance(row, str) else row  # as from MongoDB
    if operation not in ("c", "r", "u", "d") or not isinstance(row, dict):
        raise BadRow(f"the change {shown(operation)} holds no row")
    source = change["source"] if isinstance(change.get("source"), dict) else {}
    table = str(source.get("table"))
    added: dict[str, Any] = {"deleted": True} if operation == "d" else {}
    for key in (f"{table}_id", f"{table.removesuffix('s')}_id", "_id"):
        if key in row and "id" not in row:
            added.setdefault("id", row[key])
    stamp = change.get("ts_ms", source.get("ts_ms"))
    if type(stamp) is int:
        added["updated"] = Millis(stamp + (operation in "ud"))  # it may share a millisecond with the insert
    return row | added
