"""Composes letters: the messages that are sent to people."""

import re
from collections.abc import Sequence
from typing import NamedTuple
from urllib.parse import urlencode

from detector.alarms.alert import CLOSED, RETRACTED, REVISED
from detector.alarms.wording import Properties, counted, heading
from detector.severities import CRITICAL, INFO, SEVERITIES, WARNING

_LEVELS = {INFO: "info", WARNING: "warning", CRITICAL: "failure"}
_USUAL_COUNT = re.compile(r" where [^;:]{1,20} (?:(?:is|are) usual|(?:was|were) expected)")
_FURTHER_RULES = re.compile(r' It also trips the rules? ".*')
_BRIEF_PLACE, _BRIEF_LEAD = 30, 30  # the most characters for each in the shortest wording


class Letter(NamedTuple):
    """One message, in plain text. Without a `body` it only resolves incidents."""

    title: str
    body: str
    level: str  # an Apprise type, which services turn into a colour
    link: str = ""
    severity: str | None = None  # None for a message that should not page anyone
    briefs: tuple[str, ...] = ()  # one-line versions, from the longest to the shortest
    resolves: tuple[str, ...] = ()  # keys of PagerDuty incidents to resolve, before `triggers` opens one
    triggers: str | None = None


def severity_of(alert: Properties) -> str:
    """The alert's severity. Alerts of earlier releases have none, and count as warnings."""
    return alert["severity"] if alert.get("severity") in SEVERITIES else WARNING


def severity_of_trouble(state: str) -> str:
    """A quiet feed may be a quiet day. A monitor that is blind or stopped would miss any shock."""
    return WARNING if state == "quiet" else CRITICAL


def _cut(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most - 3].rstrip()}... "


def _heading(alert: Properties) -> str:
    ends = {CLOSED: "Ended", RETRACTED: "Retracted"} if alert["reason"] == REVISED else {}
    return ends.get(alert["status"]) or heading(alert)


class Letters(NamedTuple):
    """Writes the messages of one monitor, whose page is at `page_url`."""

    monitor: str
    page_url: str

    def incident(self, *names: str) -> str:
        """The key of an incident. It includes the monitor, since several may page one service."""
        return "/".join((self.monitor, *names))

    def of_alert(self, alert: Properties) -> Letter:
        """The summary, the reason and a link to this revision in the alarm's view."""
        place, title = alert["summary"].partition(": ")[0], _heading(alert)
        severity = severity_of(alert) if alert["notify"] else None
        facts = {
            "Reason": [alert["reason"]],
            "Severity": [severity] if severity else [],
            "Rules": alert.get("rules"),
            "Rules taken back": alert.get("rules_taken_back"),
            "Zones": alert.get("zones"),
        }
        listed = "".join(f"{name}: {', '.join(values)}. " for name, values in facts.items() if values)
        return Letter(
            f"[{self.monitor}] {title}: {place}",
            f"{alert['summary']}\n{listed}Monitor {self.monitor}.",
            _LEVELS[severity or INFO],
            f"{self.page_url}#{urlencode({'alarm': alert['alarm_id'], 'revision': alert['revision']})}",
            severity,
            self._briefs(alert, title),
        )

    def _briefs(self, alert: Properties, title: str) -> tuple[str, ...]:
        """One-line versions of the alert, for text messages, from the longest to the shortest.

        They drop the monitor's name, then the usual count, then most of the place. The title or the rules go
        in front, unless the text already names them.
        """
        place, _, news = alert["summary"].partition(": ")
        bare, town = _FURTHER_RULES.sub("", _USUAL_COUNT.sub("", news)), place.partition(", ")[0]
        labels = (alert.get("rules") or ()) if alert["notify"] else (title,)

        def lead(text: str) -> str:
            unnamed = ", ".join(one for one in labels if one.lower() not in text.lower())
            return f"{unnamed}. " if unnamed else ""

        return (
            f"[{self.monitor}] {lead(news)}{place}: {news}",
            f"{lead(news)}{place}: {news}",
            f"{lead(bare)}{place}: {bare}",
            f"{lead(bare)}{town}: {bare}",
            f"{_cut(lead(bare), _BRIEF_LEAD)}{_cut(town, _BRIEF_PLACE).rstrip()}: {bare}",
        )

    def of_condition(self, state: str, words: str) -> Letter:
        """The letter for a change in the monitor's state, such as blind or watching again."""
        change = {"watching": "is watching again", "stopped": "has stopped"}.get(state, f"has gone {state}")
        severity = None if state == "watching" else severity_of_trouble(state)
        body = f"Monitor {self.monitor} {change}. {words}"
        title, level = f"[{self.monitor}] Monitor {change}", _LEVELS[severity] if severity else "success"
        return Letter(title, body, level, self.page_url, severity, (body, f"Monitor {change}. {words}"))

    def of_failure(self, recipient: str, cause: str, *, is_retried: bool) -> Letter:
        """The letter that reports that messages are not reaching another recipient."""
        fate = "Its messages wait, and are tried again" if is_retried else "What it refuses is not sent again"
        title = f"[{self.monitor}] Messages do not reach {recipient}"
        body = f"Messages of monitor {self.monitor} do not reach {recipient}: {cause}. {fate}."
        return Letter(title, body, _LEVELS[WARNING], severity=WARNING, briefs=(body, title))

    def of_digest(self, title: str, body: str) -> Letter:
        """The letter for a digest. A text message gets only the title."""
        return Letter(title, body, "info", self.page_url, briefs=(title,))

    def sample(self, time: int) -> Letter:
        """The letter for `--test`. Its incident key includes the time, so that every test pages."""
        line = f"This is a test of monitor {self.monitor}, and no alarm."
        body = (
            f"{line} A real one reads like this:\n12 km N of Sampletown: new activity since "
            "4 Jul 2019 17:02 UTC, 14 events in 47 minutes where 0.1 are usual."
        )
        title, key = f"[{self.monitor}] Test message", self.incident("test", str(time))
        return Letter(title, body, "info", self.page_url, INFO, (line,), triggers=key)


def resolving(keys: Sequence[str]) -> Letter:
    """A letter that only resolves these incidents. Services without incidents ignore it."""
    return Letter("", "", "info", resolves=tuple(keys))


def noting_refused(letter: Letter, count: int) -> Letter:
    """The letter, with a note of how many earlier messages this recipient refused."""
    note = f"This address refused {counted(count, 'earlier message')}."
    return letter._replace(body=f"{letter.body} {note}") if count and letter.body else letter
