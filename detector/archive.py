"""Named arrays with a JSON header, as bytes. The container is safetensors, which runs no code on loading."""

from functools import cache
from typing import Any

import numpy as np
import orjson
import safetensors.numpy

Arrays = dict[str, np.ndarray]


def pack(header: dict[str, Any], arrays: Arrays) -> bytes:
    """The bytes of a header and its arrays."""
    text = np.frombuffer(orjson.dumps(header, option=orjson.OPT_SERIALIZE_NUMPY), np.uint8)
    return safetensors.numpy.save({"header": text} | {k: np.ascontiguousarray(v) for k, v in arrays.items()})


def unpack(data: bytes) -> tuple[dict[str, Any], Arrays]:
    """Undoes `pack`. The arrays are writable."""
    arrays = {
        name: np.require(array, requirements=["A", "W"])
        for name, array in safetensors.numpy.load(data).items()
    }
    return orjson.loads(arrays.pop("header").tobytes()), arrays


def prefixed(prefix: str, arrays: Arrays) -> Arrays:
    """The arrays as one section of a larger archive."""
    return {f"{prefix}.{name}": array for name, array in arrays.items()}


def section(prefix: str, arrays: Arrays) -> Arrays:
    """Undoes `prefixed`."""
    start = f"{prefix}."
    return {name.removeprefix(start): array for name, array in arrays.items() if name.startswith(start)}


def from_records(records: np.ndarray) -> Arrays:
    """An array of records as plain arrays. Fields are stored with their names, so that more can be added."""
    if records.dtype.names is None:
        return {"records": records}
    return {"records": records.view(np.uint8), "fields": np.frombuffer(_describe(records.dtype), np.uint8)}


def to_records(saved: Arrays, record: np.dtype) -> np.ndarray:
    """Undoes `from_records`. A field that was not stored is zero, and one that is not wanted is dropped."""
    if record.names is None:
        return saved["records"]
    described = saved["fields"].tobytes()
    if described == _describe(record):
        return saved["records"].view(record)
    layout = orjson.loads(described)
    formats = [(base, tuple(shape)) for base, shape in layout["formats"]]
    stored = saved["records"].view(np.dtype(layout | {"formats": formats}))
    records = np.zeros(len(stored), record)
    for name in set(record.names) & set(layout["names"]):
        if stored[name].ndim == 2:  # an array field, which may have grown since
            records[name][:, : stored[name].shape[1]] = stored[name]
        else:
            records[name] = stored[name]
    return records


@cache
def _describe(record: np.dtype) -> bytes:
    fields: Any = record.fields
    return orjson.dumps(
        {
            "names": list(fields),
            "formats": [(field[0].base.str, field[0].shape) for field in fields.values()],
            "offsets": [field[1] for field in fields.values()],
            "itemsize": record.itemsize,
        }
    )
