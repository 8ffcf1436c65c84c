"""Avro as JSON, with each value as its schema says that it is meant. It needs the extra `registry`."""

import base64
import io
import json
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from decimal import Decimal
from functools import partial
from typing import Any

import fastavro
import numpy as np
import orjson
from fastavro import _read_py
from fastavro.read import LOGICAL_READERS

from detector.catalogs.formats.envelopes import typed
from detector.catalogs.values.times import Millis
from detector.errors import InputError
from detector.units import format_time

_OURS = "stscore"  # the logical type that `_marked` gives to whatever `_read` converts
_TYPES = "int long float double boolean string bytes fixed enum array map record"
# Kafka Connect's names for Avro's logical types.
_CONNECT_NAMES = {
    "date": "Date",
    "time-millis": "Time",
    "time-micros": "MicroTime",
    "timestamp-millis": "Timestamp",
    "timestamp-micros": "MicroTimestamp",
    "timestamp-nanos": "NanoTimestamp",
}


def _marked(schema: Any) -> Any:
    """The schema with our logical type. fastavro lacks Debezium's, and one bad time would fail a message."""
    if isinstance(schema, list):
        return [_marked(branch) for branch in schema]
    if not isinstance(schema, dict):
        return _marked({"type": schema}) if schema == "float" else schema
    schema = schema | {key: _marked(schema[key]) for key in ("items", "values") if key in schema}
    if "fields" in schema:
        schema["fields"] = [field | {"type": _marked(field["type"])} for field in schema["fields"]]
    logical = schema.get("logicalType")
    if logical == "decimal" or not (logical or "connect.name" in schema or schema["type"] == "float"):
        return schema
    return schema | {"logicalType": _OURS, _OURS: logical or ""}


def _read(value: Any, schema: Any, _reader_schema: Any) -> Any:
    logical, name = schema[_OURS], schema.get("connect.name", "")
    if schema["type"] == "float":
        return float(str(np.float32(value)))  # as 4.0999999, an M4.1 would fall short of a limit of 4.1
    if logical == "uuid" and isinstance(value, bytes):
        return uuid.UUID(bytes=value)
    if name.endswith(".VariableScaleDecimal"):
        return Decimal(int.from_bytes(value["value"], signed=True)).scaleb(-value["scale"])
    if not isinstance(value, int):
        return value
    value = typed(value, {"name": _CONNECT_NAMES.get(logical.removeprefix("local-"), name)})
    if isinstance(value, Millis):
        with suppress(OverflowError):  # a time beyond the calendar is left for the reader to refuse
            return format_time(value).removesuffix("Z" if logical.startswith("local-") else "")
    return value


for _type in _TYPES.split():
    LOGICAL_READERS[f"{_type}-{_OURS}"] = _read


def _as_text(value: Any) -> str:
    """Bytes in base64, as Kafka Connect's JSON has them."""
    return format(value, "f") if isinstance(value, Decimal) else base64.b64encode(value).decode()


def _is_recursive(schema: Any, within: frozenset[str] = frozenset()) -> bool:
    """Whether a record of a parsed schema may hold itself."""
    if isinstance(schema, str):
        return schema in within
    if isinstance(schema, list):
        return any(_is_recursive(branch, within) for branch in schema)
    if "fields" in schema:
        return _is_recursive([field["type"] for field in schema["fields"]], within | {schema["name"]})
    return _is_recursive([schema[key] for key in ("type", "items", "values") if key in schema], within)


def decoder(texts: Sequence[str]) -> Callable[[bytes], bytes]:
    """For the last of these schemas. It may use the names that those before it define."""
    named: dict[str, Any] = {}
    try:
        parsed = [fastavro.parse_schema(_marked(json.loads(text)), named) for text in texts]
    except Exception as error:
        raise InputError(f"it is not valid Avro: {error!r:.200}") from None
    # The compiled reader overflows the stack on a deeply nested payload, which would end the process.
    read = _read_py.schemaless_reader if _is_recursive(parsed) else fastavro.schemaless_reader
    return partial(_decode, read, parsed[-1])


def _decode(read: Callable[..., Any], schema: Any, payload: bytes) -> bytes:
    stream = io.BytesIO(payload)
    try:
        text = orjson.dumps(read(stream, schema, None), default=_as_text)
    except Exception as error:  # fastavro lets through whatever bad bytes cause
        cause = "it ends too soon" if isinstance(error, EOFError) else f"{error!r:.200}"
        raise InputError(f"the payload does not fit it: {cause}") from None
    if stream.tell() < len(payload):
        raise InputError("the payload does not fit it: bytes are left over")
    return text
