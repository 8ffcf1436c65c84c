"""Converts Avro to JSON, applying logical types such as timestamps. It needs the `registry` extra."""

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

_OURS = "stscore"  # a logical type of our own: `_marked` sets it on the fields that `_read` converts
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
    """A copy of the schema in which floats and logical types are tagged for `_read`.

    fastavro's own conversion lacks Debezium's types, and would fail a whole message for one bad time.
    """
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
        return float(str(np.float32(value)))  # or an M4.1 would read as 4.0999999, and miss a limit of 4.1
    if logical == "uuid" and isinstance(value, bytes):
        return uuid.UUID(bytes=value)
    if name.endswith(".VariableScaleDecimal"):
        return Decimal(int.from_bytes(value["value"], signed=True)).scaleb(-value["scale"])
    if not isinstance(value, int):
        return value
    value = typed(value, {"name": _CONNECT_NAMES.get(logical.removeprefix("local-"), name)})
    if isinstance(value, Millis):
        with suppress(OverflowError):  # leave an out-of-range time for the event reader to refuse
            return format_time(value).removesuffix("Z" if logical.startswith("local-") else "")
    return value


for _type in _TYPES.split():
    LOGICAL_READERS[f"{_type}-{_OURS}"] = _read


def _as_text(value: Any) -> str:
    """Write a decimal as digits and bytes as base64, as Kafka Connect's JSON does."""
    return format(value, "f") if isinstance(value, Decimal) else base64.b64encode(value).decode()


def _is_recursive(schema: Any, within: frozenset[str] = frozenset()) -> bool:
    """Whether a record in this parsed schema can contain itself."""
    if isinstance(schema, str):
        return schema in within
    if isinstance(schema, list):
        return any(_is_recursive(branch, within) for branch in schema)
    if "fields" in schema:
        return _is_recursive([field["type"] for field in schema["fields"]], within | {schema["name"]})
    return _is_recursive([schema[key] for key in ("type", "items", "values") if key in schema], within)


def decoder(texts: Sequence[str]) -> Callable[[bytes], bytes]:
    """A function from Avro to JSON for the last of these schemas, which may refer to the earlier ones."""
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
    except Exception as error:  # fastavro raises all kinds of error on bad bytes
        cause = "it ends too soon" if isinstance(error, EOFError) else f"{error!r:.200}"
        raise InputError(f"the payload does not fit it: {cause}") from None
    if stream.tell() < len(payload):
        raise InputError("the payload does not fit it: bytes are left over")
    return text
