"""Where Kafka and the database are, from flags or STSCORE_* variables."""

import argparse
import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

from detector.errors import UsageError
from detector.units import parse_duration

PROTOCOLS = ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL")
MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")
SESSION_MS = 10_000  # the default time for which a dead member of a consumer group keeps its partitions

# The range, in seconds, that both aiokafka and librdkafka can work with.
_TIME_LIMITS = {
    "session_timeout": (1, 300),
    "request_timeout": (2, 300),
    "idle_timeout": (2, 86_400),
    "metadata_age": (1, 3600),
}

_ADDRESS = re.compile(r"(\[[0-9A-Fa-f:.]+\]|[\w.-]+)(?::(\d{1,5}))?")
_URL_PASSWORDS = (re.compile(r"://[^:/]*:(.+)@"), re.compile(r"password=([^&\s]+)"))


@dataclass(frozen=True)
class Settings:
    """Where a monitor's broker and database are, and how to sign in."""

    broker: str = "localhost:9092"
    database_url: str = field(default="sqlite:///stscore.db", repr=False)
    monitor: str = "stscore"
    security_protocol: str = "PLAINTEXT"
    sasl_mechanism: str = "PLAIN"
    sasl_username: str | None = None
    sasl_password: str | None = field(default=None, repr=False)
    tls_ca: str | None = None
    tls_cert: str | None = None
    tls_key: str | None = None
    replication_factor: int | None = None
    min_insync_replicas: int | None = None
    session_timeout: int | None = None  # in milliseconds, like the next three
    request_timeout: int | None = None
    idle_timeout: int | None = None
    metadata_age: int | None = None

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,99}", self.monitor):
            raise UsageError(
                f"{self.monitor!r} cannot name a monitor: it prefixes Kafka topics, "
                "so use up to 100 letters, digits, '.', '_' and '-'"
            )
        for address in self.broker.split(","):
            match = _ADDRESS.fullmatch(address.strip())
            if not match or not 0 < int(match[2] or 1) < 65536:
                # The value is not shown: one that is not an address may be a URL with a password.
                raise UsageError("--broker must be HOST:PORT, or several with commas between them")
        if self.security_protocol not in PROTOCOLS:
            raise UsageError(f"--security-protocol must be one of {', '.join(PROTOCOLS)}")
        if self.sasl_mechanism not in MECHANISMS:
            raise UsageError(f"--sasl-mechanism must be one of {', '.join(MECHANISMS)}")
        if self.uses_sasl and not (self.sasl_username and self.sasl_password):
            raise UsageError(f"{self.security_protocol} needs --sasl-username and STSCORE_SASL_PASSWORD")
        if self.sasl_username and not self.uses_sasl:
            raise UsageError("--sasl-username needs --security-protocol SASL_SSL or SASL_PLAINTEXT")
        if bool(self.tls_cert) != bool(self.tls_key):
            raise UsageError("--tls-cert and --tls-key go together")
        for path in filter(None, (self.tls_ca, self.tls_cert, self.tls_key)):
            if not self.uses_tls:
                raise UsageError("--tls-ca and --tls-cert need --security-protocol SSL or SASL_SSL")
            if not Path(path).is_file():
                raise UsageError(f"there is no TLS file {path}")
        replicas, in_sync = self.replication_factor, self.min_insync_replicas
        if replicas and in_sync and in_sync > replicas:
            raise UsageError("--min-insync-replicas cannot be more than --replication-factor")
        self._check_times()

    def _check_times(self) -> None:
        for name, (least, most) in _TIME_LIMITS.items():
            if (value := getattr(self, name)) is not None and not least <= value / 1000 <= most:
                raise UsageError(f"{_flag(name)} must be from {least}s to {most}s")
        session = self.session_timeout or SESSION_MS
        if self.request_timeout and self.request_timeout <= session:
            raise UsageError(
                f"--request-timeout must be longer than --session-timeout, which is {session / 1000:g}s: "
                "a request to join the consumer group can take that long"
            )
        if self.metadata_age and self.idle_timeout and self.metadata_age >= self.idle_timeout:
            raise UsageError("--metadata-age must be shorter than --idle-timeout")

    @property
    def uses_sasl(self) -> bool:
        return self.security_protocol.startswith("SASL")

    @property
    def uses_tls(self) -> bool:
        return self.security_protocol.endswith("SSL")

    def topic(self, name: str) -> str:
        """The full name of the monitor's events, tiles, alerts or rejected topic."""
        return f"{self.monitor}.{name}"

    def redact(self, text: str) -> str:
        return redact(text, self.database_url, self.sasl_password)


def redact(text: str, url: str, *passwords: str | None) -> str:
    """Replace passwords in `text` with ***: the one in `url`, percent-encoded or not, and `passwords`."""
    secrets = {found for pattern in _URL_PASSWORDS for found in pattern.findall(url)}
    secrets |= {spell(secret) for secret in secrets for spell in (unquote, lambda s: quote(s, safe=""))}
    for secret in sorted(secrets | set(filter(None, passwords)), key=len, reverse=True):
        text = text.replace(secret, "***")
    return text


_KAFKA_OPTIONS = {
    "broker": ("HOST:PORT", "Kafka's bootstrap servers"),
    "security_protocol": ("NAME", ", ".join(PROTOCOLS)),
    "sasl_mechanism": ("NAME", ", ".join(MECHANISMS)),
    "sasl_username": ("NAME", "the SASL user name; set the password in STSCORE_SASL_PASSWORD"),
    "tls_ca": ("FILE", "the CA certificate that signed the brokers' certificates, as PEM"),
    "tls_cert": ("FILE", "this client's certificate, as PEM"),
    "tls_key": ("FILE", "this client's private key, as unencrypted PEM"),
    "replication_factor": (
        "N",
        "replicas for topics that stscore creates (default 3, or one per broker if there are fewer)",
    ),
    "min_insync_replicas": (
        "N",
        "min.insync.replicas for those topics (default 2, or 1 with fewer than three replicas)",
    ),
    "session_timeout": (
        "DURATION",
        f"how long until an unresponsive process loses its partitions (default {SESSION_MS // 1000}s)",
    ),
    "request_timeout": ("DURATION", "the longest wait for a broker's answer"),
    "idle_timeout": ("DURATION", "how long an unused connection stays open"),
    "metadata_age": ("DURATION", "the longest time between refreshes of Kafka's metadata"),
}


def _count(text: str) -> int:
    if not re.fullmatch(r"[1-9][0-9]?", text):
        raise UsageError(f"{text!r} is not a whole number from 1 to 99")
    return int(text)


_READERS: dict[str, Callable[[str], Any]] = {
    "security_protocol": str.upper,
    "sasl_mechanism": str.upper,
    "replication_factor": _count,
    "min_insync_replicas": _count,
    **dict.fromkeys(_TIME_LIMITS, parse_duration),
}


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def add_options(parser: argparse.ArgumentParser, *, kafka: bool = True, database: bool = True) -> None:
    options = {
        "monitor": ("NAME", "the monitor's name, used in its topics, consumer group and database rows")
    }
    if database:
        options["database_url"] = ("URL", "postgresql://USER:PASSWORD@HOST/NAME or sqlite:///FILE")
    if kafka:
        options |= _KAFKA_OPTIONS
    group = parser.add_argument_group(
        "connection",
        "Each of these options can be set by an environment variable, like STSCORE_MONITOR for --monitor.",
    )
    for name, (metavar, text) in options.items():
        default = getattr(Settings, name)
        described = f"{text} (default {default})" if default else text
        group.add_argument(_flag(name), metavar=metavar, help=described)


def from_args(args: argparse.Namespace) -> Settings:
    """Read the settings that this command has options for. A flag overrides its variable."""
    values = {}
    for name in (setting.name for setting in fields(Settings)):
        if hasattr(args, "sasl_username" if name == "sasl_password" else name):
            value = getattr(args, name, None) or os.environ.get(f"STSCORE_{name.upper()}")
            try:
                if value:
                    values[name] = _READERS.get(name, str)(value)
            except UsageError as error:
                raise UsageError(f"{_flag(name)}: {error}") from None
    return Settings(**values)
