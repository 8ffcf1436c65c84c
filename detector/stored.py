"""The versioned container for the engine's saved state and internal messages."""

from typing import Any

import numpy as np
from safetensors import SafetensorError

from detector import archive
from detector.errors import InputError

FORMAT = 5
EARLIER_DETECTOR = 2  # the previous detector's last format; the events in such state must be scanned again


def pack(kind: str, header: dict[str, Any], arrays: archive.Arrays | None = None) -> bytes:
    """The state of one `kind` of object, marked with the format."""
    return archive.pack({"kind": kind, "format": FORMAT} | header, arrays or {})


def unpack(kind: str, data: bytes, fingerprint: str | None = None) -> tuple[dict[str, Any], archive.Arrays]:
    """Undoes `pack`. With a `fingerprint`, the state must have been saved under that model."""
    try:
        header, arrays = archive.unpack(bytes(data))
    except (SafetensorError, KeyError, ValueError) as error:
        raise InputError(f"this is not the saved state of a {kind}, or it is damaged: {error}") from None
    if header.get("kind") != kind:
        raise InputError(f"this is not the saved state of a {kind}")
    if header["format"] > FORMAT:
        raise InputError(
            f"the {kind} was saved in format {header['format']}; this stscore reads formats up to {FORMAT}"
        )
    if fingerprint is not None and header["model"] != fingerprint:
        raise InputError(
            f"the {kind} was saved under model {header['model']}, and this model is {fingerprint}"
        )
    return header, arrays


def as_array(data: bytes | np.ndarray) -> np.ndarray:
    """Bytes as an array, to be packed inside other state."""
    return np.frombuffer(data if isinstance(data, bytes) else data.tobytes(), np.uint8)
