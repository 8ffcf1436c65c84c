"""Converts messages that name a schema in a Schema Registry to JSON. It needs the `registry` extra."""

import uuid
from collections.abc import Callable
from functools import partial
from time import monotonic
from typing import Any

from confluent_kafka.schema_registry import Schema, SchemaRegistryClient, SchemaRegistryError

from detector.errors import InputError, StscoreError, UsageError
from stream_app import avro
from stream_app.messages import SCHEMA_HEADER, Headers, names_schema
from stream_app.settings import redact

_TIMEOUT_SECONDS = 2  # the router waits for each answer, and tries again by itself
_UNKNOWN_SECONDS = 5  # before an unknown schema is asked for again: one node of a registry may lag another
_NOT_FOUND = (40401, 40402, 40403)  # the registry's codes for a subject, a version and a schema
_LARGEST_ID = 2**31 - 1
_KEPT_SCHEMAS = 1000

Decoder = Callable[[bytes], bytes]


class RegistryUnavailable(StscoreError):
    """The registry does not answer, or refuses the request. The message may be valid, so it is retried."""


def _split(value: bytes, headers: Headers) -> tuple[int | str, bytes]:
    """The schema's id or GUID, and the payload."""
    header = next((text for name, text in headers if name == SCHEMA_HEADER and text is not None), None)
    frame, payload = (value[:5], value[5:]) if header is None else (header, value)
    if len(frame) == 17 and frame[0] == 1:
        return str(uuid.UUID(bytes=frame[1:])), payload
    if len(frame) == 5 and frame[0] == 0 and (number := int.from_bytes(frame[1:])) <= _LARGEST_ID:
        return number, payload
    raise InputError("the message's schema id is malformed")


def _refuse(reason: str, _payload: bytes) -> bytes:
    raise InputError(reason)


class SchemaRegistry:
    """A client that fetches each schema once, and caches its decoder."""

    def __init__(self, url: str, username: str | None, password: str | None, authority: str | None):
        config: dict[str, Any] = {"url": url, "timeout": _TIMEOUT_SECONDS, "max.retries": 0}
        if username:
            config["basic.auth.user.info"] = f"{username}:{password}"
        if authority:
            config["ssl.ca.location"] = authority
        try:
            self._client = SchemaRegistryClient(config)
        except OSError as error:
            raise UsageError(f"cannot use {authority} as the Schema Registry's authority: {error}") from None
        self._url, self._password = url, password
        self._decoders: dict[int | str, tuple[Decoder, float]] = {}  # each with the time when it expires

    def to_json(self, value: bytes, headers: Headers) -> bytes:
        """A message that names no schema is left as it is.

        Raises `InputError` if the fault is the message's, and `RegistryUnavailable` if it is the registry's.
        """
        if not names_schema(value, headers):
            return value
        key, payload = _split(value, headers)
        if key not in self._decoders or self._decoders[key][1] < monotonic():
            if len(self._decoders) >= _KEPT_SCHEMAS:
                self._decoders.clear()
            try:
                self._decoders[key] = self._decoder(key), float("inf")
            except InputError as error:
                self._decoders[key] = partial(_refuse, str(error)), monotonic() + _UNKNOWN_SECONDS
        try:
            return self._decoders[key][0](payload)
        except InputError as error:
            raise InputError(f"schema {key}: {error}") from None

    def _decoder(self, key: int | str) -> Decoder:
        client = self._client
        schema = self._ask(
            lambda: client.get_schema(key) if isinstance(key, int) else client.get_schema_by_guid(key)
        )
        kind = schema.schema_type or "AVRO"
        if kind == "JSON":
            return bytes
        if kind != "AVRO":
            raise InputError(f"{kind.title()} is not supported: send Avro, JSON Schema or plain JSON")
        return avro.decoder(self._with_references(schema, set()))

    def _with_references(self, schema: Schema, seen: set[tuple[str, int]]) -> list[str]:
        """The texts of the schemas that this one refers to, followed by its own."""
        texts = []
        for reference in schema.references or ():
            if (version := (str(reference.subject), reference.version or 0)) not in seen:
                seen.add(version)
                texts += self._with_references(self._ask(partial(self._version, *version)), seen)
        return [*texts, str(schema.schema_str)]

    def _version(self, subject: str, number: int) -> Schema:
        return self._client.get_version(subject, number, deleted=True).schema

    def _ask(self, request: Callable[[], Schema]) -> Schema:
        try:
            if (schema := request()).schema_str:
                return schema
            self._client.clear_caches()  # or the client would cache the empty answer
            cause = "sends an answer that holds no schema"
        except SchemaRegistryError as error:
            # Any other 404 comes from a wrong URL.
            if error.error_code in _NOT_FOUND:
                raise InputError("the Schema Registry does not know it, or one that it refers to") from None
            cause = f"answers HTTP {error.http_status_code}"
            if error.http_status_code in (401, 403):
                cause += ": check --schema-registry-username and STSCORE_SCHEMA_REGISTRY_PASSWORD"
        except Exception as error:  # which library makes the requests depends on the client's version
            cause = f"gives no usable answer: {str(error) or type(error).__name__}"
        raise RegistryUnavailable(redact(f"the Schema Registry at {self._url} {cause}", "", self._password))
