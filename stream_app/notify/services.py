"""Puts a letter into the form that one of Apprise's services needs."""

import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple
from urllib.parse import quote

from apprise import NotifyFormat

from detector.severities import CRITICAL, INFO, WARNING
from stream_app.notify import sms
from stream_app.notify.letters import Letter

NTFY_BYTES = 4000  # from 4,096 on, the server turns a message into a file
_NTFY_PRIORITIES = {INFO: "low", WARNING: "high", CRITICAL: "max"}
# SMS gateways that allow long texts, bill them as several, and have no "SMS" in their name.
_LONG_SMS = (
    *("800.com", "CM.com", "Exotel", "Kaleyra", "Mobile Message", "Notifyre", "Octopush"),
    *("SMPP", "Sparetext", "Telesign", "Teltonika", "textbee"),
)
# The characters to escape in Markdown. An underscore within a word, or brackets without a target, need none.
_MARKDOWN = re.compile(r"[\\*`~<>]|(?<![^\W_])_|_(?![^\W_])|(?<=\])\(|(?<=\{)\{|&(?=#?\w+;)")


class Post(NamedTuple):
    """One call of Apprise. `options` are attributes of its plugin, which a URL would set for every call."""

    title: str
    body: str
    options: dict[str, Any]
    body_format: NotifyFormat = NotifyFormat.TEXT


def _is(service: Any, plugin: str) -> bool:
    return type(service).__name__ == f"Notify{plugin}"


def has_incidents(service: Any) -> bool:
    """Whether each message either opens an incident or resolves one."""
    return _is(service, "PagerDuty")


def _is_sms(service: Any) -> bool:
    name = str(service.service_name)
    is_short = service.body_maxlen <= sms.MOST_SEPTETS
    return service.title_maxlen <= 0 and (is_short or "SMS" in name or name in _LONG_SMS)


def most_pictures(service: Any) -> int:
    """How many pictures to attach. ntfy would ring again for a second, and Slack webhooks take none."""
    is_webhook = _is(service, "Slack") and service.mode != "bot"
    if not service.attachment_support or is_webhook or _is_sms(service):
        return 0
    return 1 if _is(service, "Ntfy") else 2


def sends_text_first(service: Any) -> bool:
    """Whether the text has arrived if any part of a message with pictures has."""
    return _is(service, "Slack")


def most_characters(service: Any) -> int:
    """The longest body to send. Apprise's limit for Teams is 1,000, but its cards hold 28 KB."""
    return 10_000 if _is(service, "Workflows") else service.body_maxlen


def _escaped(text: str) -> str:
    r"""
    >>> print(_escaped("[etna] main_shock *M4* [a](b) <at>all</at>"))
    [etna] main_shock \*M4\* [a]\(b) \<at\>all\</at\>
    """
    return _MARKDOWN.sub(r"\\\g<0>", text)


def _markdown(service: Any, letter: Letter) -> Post:
    """Format the letter as Markdown. Apprise's own conversion would put backslashes into the link."""
    lines = [_escaped(line) for line in letter.body.splitlines() if line]
    if letter.link:
        lines.append(f"[Open in stscore]({quote(letter.link, safe=':/?#[]@!$&+,;=%')})")
    title = _escaped(letter.title) if _is(service, "Workflows") else letter.title
    return Post(title if service.title_maxlen > 0 else "", "\n\n".join(lines), {}, NotifyFormat.MARKDOWN)


def _incident_events(service: Any, letter: Letter) -> Iterator[Post]:
    for key in letter.resolves:
        yield Post("", key, {"action": "resolve", "dedup": key})
    if letter.triggers:
        options = {
            "action": "trigger",
            "dedup": letter.triggers,
            "severity": service.severity or letter.severity if letter.severity else INFO,
            "click": service.click or letter.link,
            "details": service.details | {"message": letter.body},
        }
        yield Post("", letter.briefs[0][: service.body_maxlen], options)


def _ntfy(service: Any, letter: Letter, post: Post) -> Post:
    chosen = None if service.priority == "default" else service.priority  # a priority set in the URL
    priority = chosen or _NTFY_PRIORITIES[letter.severity] if letter.severity else "low"
    body = post.body
    while len(json.dumps(body)) > NTFY_BYTES:  # Apprise has a limit of its own, on the escaped JSON
        body = f"{body[:-50]}..."
    options = {"priority": priority, "click": service.click or letter.link or None}
    return post._replace(body=body, options=options)


def posts(service: Any, letter: Letter) -> list[Post]:
    """The calls of Apprise that deliver the letter. Empty if this service has no use for it."""
    if has_incidents(service):
        return list(_incident_events(service, letter))
    if not letter.body:
        return []
    if _is_sms(service):
        return [Post("", sms.text_message(letter, min(service.body_maxlen, sms.MOST_SEPTETS)), {})]
    if service.resolve_format(NotifyFormat.TEXT) == NotifyFormat.MARKDOWN:
        post = _markdown(service, letter)
    else:
        # A service without titles would get the title before the summary, which says the same.
        title = letter.title if service.title_maxlen > 0 else ""
        post = Post(title, f"{letter.body}\n{letter.link}".rstrip(), {})
    return [_ntfy(service, letter, post) if _is(service, "Ntfy") else post]
