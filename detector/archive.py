"""Named arrays with a JSON header, as bytes. The container is safetensors, which runs no code on loading."""

from typing import Any

import numpy as np
import orjson
import safetensors.numpy

Arrays = dict[str, np.ndarray]


def pack(header: dict[str, Any], arrays: Arrays) -> bytes:
    text = np.frombuffer(orjson.dumps(header, option=orjson.OPT_SERIALIZE_NUMPY), np.uint8)
    return safetensors.numpy.save({"header": text} | {k: np.ascontiguousarray(v) for k, v in arrays.items()})


def unpack(data: bytes) -> tuple[dict[str, Any], Arrays]:
    arrays = {
        name: np.require(array, requirements=["A", "W"])
        for name, array in safetensors.numpy.load(data).items()
    }
    return orjson.loads(arrays.pop("header").tobytes()), arrays


def prefixed(prefix: str, arrays: Arrays) -> Arrays:
    return {f"{prefix}.{name}": array for name, array in arrays.items()}


def section(prefix: str, arrays: Arrays) -> Arrays:
    start = f"{prefix}."
    return {name.removeprefix(start): array for name, array in arrays.items() if name.startswith(start)}
