"""One Apprise URL and its recipients. It holds secrets, so nothing that leaves this module contains it."""

import hashlib
import re
import threading
from collections.abc import Sequence
from typing import Any
from urllib.parse import unquote

import apprise
from apprise.attachment.memory import AttachMemory

from detector.errors import StscoreError, UsageError
from stream_app.notify import complaints, services
from stream_app.notify.letters import Letter

ANSWER_SECONDS = 30.0  # with Apprise's default of 4 s, a slow answer would cause a duplicate
MOST_CONNECTIONS = 3  # at once for one URL, since mail servers limit them
SHARED_RETRIES, SHARED_RETRY_SECONDS = 2, 1.0  # for plugins that send to all recipients in one call
_HASH_ROUNDS = 100_000  # slows down guessing a password from the name of a consumer group
_RECIPIENT_LISTS = ("targets", "topics", "channels")  # as Apprise's plugins name them

# Send in the caller's thread. Apprise's shared pool could fill up with requests to dead destinations.
_ASSET = apprise.AppriseAsset(app_id="stscore", app_desc="stscore", async_mode=False, service_timeout=0)


class DeliveryFailed(StscoreError):
    """A message did not reach a recipient. A retry may succeed."""

    def __init__(self, recipient: str, cause: str) -> None:
        super().__init__(f"{recipient} failed: {cause}")
        self.cause = cause


class DeliveryRefused(DeliveryFailed):
    """A failure not to retry: it is permanent, or a retry would send somebody a duplicate."""


def _instantiate(url: str) -> Any:
    service: Any = apprise.Apprise.instantiate(url, asset=_ASSET)
    if service is not None and "rto=" not in url:
        service.socket_read_timeout = ANSWER_SECONDS
    return service


def _shares(service: Any, url: str) -> list[dict[str, Any]]:
    """For each recipient, in the URL's order, the plugin attributes that restrict it to that recipient."""

    def position(target: Any) -> int:
        text = str(target[-1] if isinstance(target, tuple) else target).lstrip("+")
        found = re.search(rf"(?<![\w.-]){re.escape(text)}(?![\w.-])", unquote(url).partition("://")[2])
        return found.start() if found else len(url)

    count = len(service) // (service.retry + 1)
    for name in _RECIPIENT_LISTS:
        targets, cleared = vars(service).get(name), {}
        if not isinstance(targets, list) or len(targets) != count:
            continue
        if type(service).__name__ == "NotifyEmail":
            copied = (service.cc | service.bcc) - {address for _, address in targets}
            targets = targets + [(service.names.get(address), address) for address in sorted(copied)]
            cleared = {"cc": set[str](), "bcc": set[str]()}
        if len(targets) > 1:
            return [{name: [target], **cleared} for target in sorted(targets, key=position)]
    return [{}]


class Destination:
    """One Apprise URL. `name` identifies it in the log, and `key`, a hash, in the stored progress.

    Each of its `recipients` is sent to separately. `flaws` describes any that Apprise dropped as invalid.
    """

    def __init__(self, url: str, label: int | str) -> None:
        with complaints.listening() as heard:
            service = _instantiate(url)
        if service is None:
            raise UsageError(
                f"destination {label!r} is not a URL that Apprise can use, like mailtos://USER:PASSWORD@HOST "
                "or ntfy://HOST/TOPIC. It is not shown, as it may hold a secret"
            )
        self._url = url
        self.name = f"destination {label!r} ({service.service_name})"
        self.key = hashlib.pbkdf2_hmac("sha256", url.encode(), b"stscore", _HASH_ROUNDS, 8).hex()
        self.has_incidents = services.has_incidents(service)
        self.flaws = [f"{self.name}: {self.redacted(one)}" for one in heard.warnings if "invalid" in one]
        self.connections = threading.Semaphore(MOST_CONNECTIONS)
        shares = _shares(service, url)
        self.recipients = [
            Recipient(self, _instantiate(url), share, number if len(shares) > 1 else None)
            for number, share in enumerate(shares, 1)
        ]

    def redacted(self, text: str) -> str:
        """Mask every word of the URL in the text, since any part of a URL may be the secret."""
        address = self._url.partition("://")[2]
        words = set(re.findall(r"\w+", f"{address} {unquote(address)}".lower()))
        return re.sub(r"\w+", lambda word: "***" if word[0].lower() in words else word[0], text)


class Recipient:
    """One address, number, topic or channel of a destination. Only one thread may send to it."""

    def __init__(
        self, destination: Destination, service: Any, share: dict[str, Any], number: int | None
    ) -> None:
        self.destination, self._service = destination, service
        self.name = f"recipient {number} of {destination.name}" if number else destination.name
        self.key = f"{destination.key}.{number}" if number else destination.key
        self.most_pictures = services.most_pictures(service)
        self.most_characters = services.most_characters(service)
        vars(service).update(share)
        self._is_several = len(service) > service.retry + 1
        if self._is_several:  # Apprise's own retries skip those who have the message
            service.retry = max(service.retry, SHARED_RETRIES)
            service.wait = max(service.wait, SHARED_RETRY_SECONDS)
        self._apprise = apprise.Apprise(service, asset=_ASSET)
        self._has_arrived = False
        mark_delivered = service.mark_delivered

        def note_arrival(*key: Any, **options: Any) -> None:
            self._has_arrived = True
            mark_delivered(*key, **options)

        service.mark_delivered = note_arrival

    def send(self, letter: Letter, pictures: Sequence[tuple[str, bytes]] = ()) -> bool:
        """Send the letter, or return False if this service has no use for it. Raises `DeliveryFailed`.

        `pictures` are pairs of a name and a PNG file. If they are refused, the text is sent alone.
        """
        posts = services.posts(self._service, letter)
        files = [AttachMemory(png, name, "image/png") for name, png in pictures[: self.most_pictures]]
        with self.destination.connections:
            for post in posts:
                try:
                    self._post(post, letter.level, files)
                except DeliveryFailed as failure:
                    if files and self._has_arrived and services.sends_text_first(self._service):
                        continue
                    if not (files and isinstance(failure, DeliveryRefused)):
                        raise
                    self._post(post, letter.level, [])
        return bool(posts)

    def _post(self, post: services.Post, level: str, files: list[AttachMemory]) -> None:
        given = {name: getattr(self._service, name) for name in post.options}
        vars(self._service).update(post.options)
        self._has_arrived = False
        try:
            with complaints.listening() as heard:
                sent = self._apprise.notify(
                    post.body, post.title, apprise.NotifyType(level), post.body_format, attach=files or None
                )
        finally:
            vars(self._service).update(given)
        if not sent:
            would_repeat = self._is_several and self._has_arrived
            kind = DeliveryRefused if heard.is_permanent or would_repeat else DeliveryFailed
            raise kind(self.name, self.destination.redacted(heard.cause))


def split_urls(texts: Sequence[str]) -> list[str]:
    """A text may hold several URLs, with spaces or commas between. One given twice counts once."""
    apart = r"[\s,]+(?=[A-Za-z][\w+.-]*://)"
    urls = (url for text in texts for url in re.split(apart, text.strip(" \t\r\n,")))
    return list(dict.fromkeys(filter(None, urls)))


def parse(texts: Sequence[str]) -> list[Destination]:
    """The destinations of `--to`, named by number from 1."""
    return [Destination(url, number) for number, url in enumerate(split_urls(texts), 1)]
