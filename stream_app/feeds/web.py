"""HTTP requests, and waiting after a failure."""

import random
import re
import sys
import time
from asyncio import sleep
from collections import Counter
from collections.abc import Awaitable, Callable
from contextlib import suppress
from email.utils import parsedate_to_datetime
from functools import lru_cache
from importlib.metadata import version
from typing import NamedTuple, TypeVar

import aiohttp
from yarl import URL

from detector.catalogs import limits
from detector.catalogs.cases import with_standard_types
from detector.catalogs.formats.files import check_mostly_usable, read_content
from detector.catalogs.options import Options
from detector.catalogs.problems import Rows
from detector.catalogs.updates import drop_future_updates
from detector.errors import InputError, StscoreError
from detector.units import format_time
from stream_app.kafka import BrokerUnavailable

ANSWER_BYTES = 256 * limits.MIB
LONGEST_WAIT = 300  # seconds, unless the server asks for more

T = TypeVar("T")


class Unavailable(StscoreError):
    """The source gave no usable answer. A retry may succeed."""

    def __init__(self, message: str, wait: float = 0):
        super().__init__(message)
        self.wait = wait


class Overloaded(Unavailable):
    """The source timed out or is overloaded. A smaller request may succeed."""


class TooLarge(Overloaded):
    """The answer exceeds our size limit, so repeating the same request will not help."""

    def __init__(self, url: URL, most: int):
        super().__init__(f"{shown_url(url)} sends more than {most // limits.MIB} MiB")


class Refused(StscoreError):
    """The source says that the request is wrong."""

    def __init__(self, url: URL, status: int, body: bytes):
        super().__init__(f"{shown_url(url)} answers HTTP {status}{_gist(body)}")
        self.status = status


class Answer(NamedTuple):
    status: int
    body: bytes
    tag: str | None  # its ETag


def now() -> int:
    return time.time_ns() // 1_000_000


def say(text: str) -> None:
    print(f"{format_time(now())[:19]}Z {text}", file=sys.stderr, flush=True)


@lru_cache(maxsize=256)
def _say_once(text: str) -> None:
    """Log a text only once, for problems that every poll finds again."""
    say(text)


def shown_url(url: URL) -> str:
    """The URL without its login and query, which may hold a password or a key."""
    return str(url.with_user(None).with_query(None))


def _gist(body: bytes) -> str:
    words = re.sub(r"<[^>]*>", " ", body[:2000].decode(errors="replace")).partition("Request:")[0].split()
    return ": " + "".join(filter(str.isprintable, " ".join(words)))[:300] if words else ""


def _asked_wait(header: str) -> float:
    with suppress(ValueError):
        seconds = int(header) if header.isdigit() else parsedate_to_datetime(header).timestamp() - time.time()
        return min(max(seconds, 0), 3600)
    return 0


def explain(url: URL, error: Exception) -> str:
    """Describe a failed request. aiohttp's own text may quote the whole URL, with its secrets."""
    if isinstance(error, aiohttp.ClientResponseError):
        return f"{shown_url(url)} answers HTTP {error.status}: {error.message}"
    cause = "no answer in time" if isinstance(error, TimeoutError) else str(error) or type(error).__name__
    return f"{shown_url(url)}: {cause}"


def new_session() -> aiohttp.ClientSession:
    return aiohttp.ClientSession(
        headers={"User-Agent": f"stscore/{version('stscore')}"},
        timeout=aiohttp.ClientTimeout(total=600, sock_connect=20, sock_read=120),
        trust_env=True,
    )


async def get(
    session: aiohttp.ClientSession, url: URL, tag: str | None = None, most: int | None = None
) -> Answer:
    """Hangs up on an answer of more than `most` bytes, which is `ANSWER_BYTES` unless given."""
    most = most or ANSWER_BYTES
    try:
        async with session.get(url, headers={"If-None-Match": tag} if tag else {}) as response:
            body = bytearray()
            if (response.content_length or 0) > most:
                raise TooLarge(url, most)
            async for part in response.content.iter_chunked(limits.MIB):
                body += part
                if len(body) > most:
                    raise TooLarge(url, most)
    except (aiohttp.ClientError, TimeoutError) as error:
        slow = isinstance(error, aiohttp.SocketTimeoutError)
        raise (Overloaded if slow else Unavailable)(explain(url, error)) from None
    if response.status < 400:
        return Answer(response.status, bytes(body), response.headers.get("ETag"))
    refusal = Refused(url, response.status, bytes(body))
    if response.status in (408, 429) or (response.status >= 500 and response.status != 501):
        kind = Overloaded if response.status in (503, 504) else Unavailable
        raise kind(str(refusal), _asked_wait(response.headers.get("Retry-After", "")))
    raise refusal


def read_answer(url: URL, body: bytes) -> Rows:
    """Parse an answer. A maintenance page or a truncated answer raises `Unavailable`."""
    if not body.strip():
        return Rows(shown_url(url))
    try:
        rows = read_content(body, shown_url(url), Options())
        if (
            rows.unusable
            and not rows.items
            and rows.unusable[0].reason.startswith(("no time or", "not JSON"))
        ):
            check_mostly_usable(rows, Options())
    except InputError as error:
        raise Unavailable(f"the answer of {shown_url(url)} is no catalog: {error}") from None
    with_standard_types(rows.items)
    drop_future_updates(rows, now(), dates_withdrawals=False)  # `Memory` dates the withdrawals
    for field, example in rows.first_lost.items():
        _say_once(f"Dropped an unusable `{field}`, as in {rows.name}, {example}")
    for guess in rows.doubts.inferred:
        _say_once(f"Warning: {guess.partition('. ')[0]}")  # the advice that follows is for files
    if rows.cases:
        _say_once("Warning: a live source's counts are ignored, so each row is one event, even if it says 0")
    return rows


class Trouble(NamedTuple):
    """Failures in a row: the latest one's cause, and when the first came by the monotonic clock."""

    cause: str
    failures: int
    since: float


class Backoff:
    """Exponential backoff: the wait doubles with each failure in a row, less up to 20% of jitter."""

    def __init__(self, first: float = 1, tries: int | None = None):
        self._first, self._tries = first, tries
        self._failures = 0
        self.trouble: Trouble | None = None
        self.totals = Counter[str]()  # of failures, by side: source or kafka

    def reset(self) -> None:
        self._failures, self.trouble = 0, None

    async def wait(self, error: StscoreError) -> None:
        self._failures += 1
        self.totals["kafka" if isinstance(error, BrokerUnavailable) else "source"] += 1
        self.trouble = Trouble(
            str(error), self._failures, self.trouble.since if self.trouble else time.monotonic()
        )
        if self._tries and self._failures >= self._tries:
            raise error
        usual = min(self._first * 2 ** min(self._failures - 1, 20), LONGEST_WAIT) * random.uniform(0.8, 1)
        seconds = max(usual, getattr(error, "wait", 0))
        say(f"{error}; trying again in {seconds:.1f} s")
        await sleep(seconds)

    async def retry(self, attempt: Callable[[], Awaitable[T]]) -> T:
        while True:
            try:
                result = await attempt()
            except (Unavailable, BrokerUnavailable) as error:
                await self.wait(error)
            else:
                self.reset()
                return result
