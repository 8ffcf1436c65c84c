"""Who is sent what: the destinations of `--to`, and the `[[destination]]` entries of a rules file."""

import datetime
import os
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

from detector.alarms.wording import Properties
from detector.errors import InputError, UsageError
from detector.rules.entries import Entry, advice, read_entries
from detector.rules.file import read_rules
from detector.severities import INFO, SEVERITIES
from stream_app.notify.destination import Destination, parse, split_urls
from stream_app.notify.letters import severity_of

_KEYS = ("name", "url_env", "url_file", "severity", "zones", "troubles", "digest", "pictures")
_KEEP_OUT = "a URL holds secrets, so name a variable in url_env or a file in url_file"


class DigestHour(NamedTuple):
    """The time of day of a digest. If `timezone` is None, the model's is used."""

    at: datetime.time
    timezone: str | None = None


class Interest(NamedTuple):
    """A filter for notifications: this severity or higher, in one of these zones, or anywhere if none."""

    severity: str = INFO
    zones: tuple[str, ...] = ()
    troubles: bool = True

    def admits(self, severity: str) -> bool:
        return SEVERITIES.index(severity) >= SEVERITIES.index(self.severity)


@dataclass(frozen=True)
class Subscription:
    """What to send to one destination.

    If several entries name the same URL, it has several `interests`, and still gets each message once.
    """

    destination: Destination
    interests: tuple[Interest, ...] = (Interest(),)
    digest: DigestHour | None = None
    pictures: bool = True

    def wants(self, alert: Properties) -> bool:
        """Whether the alert matches any interest. Alerts of earlier releases have no zones, and match all."""
        zones = alert.get("zones")
        return any(
            one.admits(severity_of(alert)) and (not one.zones or zones is None or {*zones} & {*one.zones})
            for one in self.interests
        )

    def wants_trouble(self, severity: str) -> bool:
        """Whether to report a problem of the monitor at this severity. Zones do not matter for that."""
        return any(one.troubles and one.admits(severity) for one in self.interests)

    @property
    def hears_of_failures(self) -> bool:
        """Whether to report other destinations' failures.

        Severity is ignored, as only a pager may be left.
        """
        return any(one.troubles for one in self.interests)

    @property
    def zones(self) -> tuple[str, ...]:
        """All the zones that it subscribes to. Empty for the whole area."""
        named = (zone for one in self.interests for zone in one.zones)
        return tuple(dict.fromkeys(named)) if all(one.zones for one in self.interests) else ()


def parse_digest(text: str) -> DigestHour | None:
    """An hour and perhaps a time zone, or `off`.

    >>> parse_digest("7:30 Europe/Rome"), parse_digest("off")
    (DigestHour(at=datetime.time(7, 30), timezone='Europe/Rome'), None)
    """
    if text.strip().lower() in ("off", "false"):
        return None
    match = re.fullmatch(r"([01]?[0-9]|2[0-3]):([0-5][0-9])(?::00)?(?:\s+(\S+))?", text.strip())
    if not match:
        raise UsageError('it must be an hour like "08:00" or "08:00 Europe/Rome", or "off"')
    try:
        timezone = match[3] and ZoneInfo(match[3]).key
    except (LookupError, ValueError, OSError):
        raise UsageError(f"{match[3]!r:.60} is not a time zone, like Europe/Rome") from None
    return DigestHour(datetime.time(int(match[1]), int(match[2])), timezone)


def _switch(text: str) -> bool:
    if text.lower() not in ("true", "false"):
        raise InputError("it must be true or false")
    return text.lower() == "true"


def _refuse_urls(entry: Entry, number: int) -> None:
    """Refuse an entry that contains a URL. This check comes first, as other errors may print the value."""
    if entry.has("url") or any("://" in (entry.parsed(key, str) or "") for key in _KEYS):
        if "://" in (entry.parsed("name", str) or ""):
            entry.label = f"destination {number}"
        raise entry.error(_KEEP_OUT)


def _secret(entry: Entry) -> str:
    variable, file = entry.text("url_env"), entry.text("url_file")
    if variable and not file:
        if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", variable):
            raise entry.error("url_env must be the bare name of a variable, like DUTY_PAGER_URL")
        if not os.environ.get(variable, "").strip():
            raise entry.error(f"the variable {variable} is not set")
        return os.environ[variable]
    if variable or not file:
        raise entry.error("it needs either url_env or url_file")
    path = entry.path.parent / file
    try:
        return path.read_text("utf-8-sig")
    except OSError as error:
        raise entry.error(f"{path} cannot be read: {str(error.strerror).lower()}") from None
    except ValueError:
        raise entry.error(f"{path} is not text in UTF-8") from None


def _subscriptions(
    entry: Entry, name: str, zones: Collection[str], digest: DigestHour | None
) -> list[Subscription]:
    for zone in (chosen := entry.texts("zones") or ()):
        if zone not in zones:
            raise entry.error(f"no zone is named {zone!r:.70}; {advice(zone, zones)}")
    severity = entry.choice("severity", SEVERITIES) or INFO
    interest = Interest(severity, chosen, entry.parsed("troubles", _switch) is not False)
    own_digest, pictures = entry.parsed("digest", parse_digest), entry.parsed("pictures", _switch)
    if not (urls := split_urls([_secret(entry)])):
        raise entry.error("its secret holds no URL")
    try:
        found = [Destination(url, f"{name} {at}" if urls[1:] else name) for at, url in enumerate(urls, 1)]
    except UsageError:
        raise entry.error("its secret is not a URL that Apprise can use, like ntfy://HOST/TOPIC") from None
    if own_digest and all(one.has_incidents for one in found):
        raise entry.error("a digest would open an incident at PagerDuty: give it to another destination")
    digest = own_digest if entry.has("digest") else digest
    return [Subscription(one, (interest,), digest, pictures is not False) for one in found]


def _read(path: Path, digest: DigestHour | None) -> list[Subscription]:
    zones = [zone.name for zone in read_rules(path).zones]
    found: dict[str, list[Subscription]] = {}
    for number, entry in enumerate(read_entries(path)["destination"], 1):
        _refuse_urls(entry, number)
        entry.allow(*_KEYS)
        name = entry.name(taken=found)
        found[name] = _subscriptions(entry, name, zones, digest)
    return [one for some in found.values() for one in some]


def gather(urls: Sequence[str], rules: Path | None, digest: DigestHour | None) -> list[Subscription]:
    """One subscription for each URL, from `--to` and the rules file. `digest` is the default hour."""
    given = [Subscription(one, digest=digest) for one in parse(urls)]
    by_url: dict[str, Subscription] = {}
    for one in (_read(rules, digest) if rules else []) + given:
        if first := by_url.get(one.destination.key):
            hour = one.digest if first.digest in (None, digest) and one.digest else first.digest
            pictures = first.pictures and one.pictures
            one = Subscription(first.destination, first.interests + one.interests, hour, pictures)
        by_url[one.destination.key] = replace(one, digest=None) if one.destination.has_incidents else one
    return list(by_url.values())
