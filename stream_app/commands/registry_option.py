"""The worker's options for a Schema Registry."""

import argparse
import os
from typing import TYPE_CHECKING

from detector.errors import UsageError
from stream_app.feeds.query import parse_url

if TYPE_CHECKING:
    from stream_app.schema_registry import SchemaRegistry

PASSWORD = "STSCORE_SCHEMA_REGISTRY_PASSWORD"
OPTIONS = (
    ("--schema-registry", "URL", "read Avro and JSON Schema messages with this Schema Registry"),
    ("--schema-registry-username", "NAME", f"the registry's user name, whose password is in {PASSWORD}"),
    ("--schema-registry-ca", "FILE", "the CA certificate that signed the registry's certificate, as PEM"),
)


def read(args: argparse.Namespace) -> "SchemaRegistry | None":
    """The registry that the options name, or None. It is not contacted until a message needs a schema."""
    username, password = args.schema_registry_username, os.environ.get(PASSWORD)
    if not args.schema_registry:
        if username or args.schema_registry_ca:
            raise UsageError("the Schema Registry's login and authority need --schema-registry URL")
        return None
    for text in args.schema_registry.split(","):
        if "@" in text or parse_url(text.strip(), "--schema-registry", ("https", "http")).query_string:
            raise UsageError(
                f"--schema-registry takes no login or query: give --schema-registry-username and {PASSWORD}"
            )
    if bool(username) != bool(password):
        raise UsageError(f"--schema-registry-username and {PASSWORD} go together")
    try:
        from stream_app.schema_registry import SchemaRegistry
    except ImportError:
        raise UsageError("--schema-registry needs an extra: pip install 'stscore[registry]'") from None
    return SchemaRegistry(args.schema_registry, username, password, args.schema_registry_ca)
