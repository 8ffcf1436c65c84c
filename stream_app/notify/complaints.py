"""Why a request through Apprise failed, and whether it is worth another try.

Apprise answers only true or false. The HTTP status is in urllib3's log, and a network or SMTP error is the
exception that is being handled while Apprise logs. These logs hold secrets, so they go nowhere else.
"""

import logging
import re
import smtplib
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

_TRY_LATER = (408, 425, 429)  # and every 5xx
_HTTP_ANSWER = re.compile(r'" (\d{3}) \S+$')

_local = threading.local()


@dataclass
class Complaints:
    """What one thread logged during one call of Apprise. A failure of unknown kind counts as temporary."""

    warnings: list[str] = field(default_factory=list)
    detail: str = ""
    is_permanent: bool = False
    handled_before: BaseException | None = field(default_factory=sys.exception)

    @property
    def cause(self) -> str:
        """The cause of the failure. It may contain parts of the secret URL."""
        text = ": ".join(part.rstrip(". ") for part in (*self.warnings[-1:], self.detail) if part)
        return " ".join(text.split()) or "no cause given"

    def note_answer(self, status: int) -> None:
        """Record an HTTP status. A failure with 200 is permanent, since that is how Slack's API refuses."""
        self.detail, self.is_permanent = "", status < 500 and status not in _TRY_LATER

    def note_error(self, error: BaseException) -> None:
        """Record a network or SMTP error. Only SMTP's 5xx replies are permanent."""
        replies: list[tuple[int, bytes | str]] = []
        if isinstance(error, smtplib.SMTPRecipientsRefused):
            replies += error.recipients.values()
        elif isinstance(error, smtplib.SMTPResponseException):
            replies.append((error.smtp_code, error.smtp_error))
        if replies:
            code, text = min(replies, key=lambda reply: reply[0])
            self.detail = f"{code} {text.decode(errors='replace') if isinstance(text, bytes) else text}"
            self.is_permanent = code >= 500
            return
        while (inner := error.__cause__ or error.__context__) and inner is not self.handled_before:
            error = inner
        self.detail, self.is_permanent = str(getattr(error, "strerror", None) or error), False


class _Listener(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        heard: Complaints | None = getattr(_local, "heard", None)
        if heard is None:
            return
        if record.name.startswith("urllib3"):
            if answer := _HTTP_ANSWER.search(record.getMessage()):
                heard.note_answer(int(answer[1]))
        elif record.name.startswith("apprise"):
            if record.levelno in (logging.WARNING, logging.ERROR):
                heard.warnings.append(record.getMessage())
            if isinstance(error := sys.exception(), OSError) and error is not heard.handled_before:
                heard.note_error(error)


for _name in ("apprise", "urllib3", "requests", "oauthlib", "requests_oauthlib"):
    logging.getLogger(_name).propagate = False
    logging.getLogger(_name).addHandler(_Listener())
for _name in ("apprise", "urllib3"):
    logging.getLogger(_name).setLevel(logging.DEBUG)


@contextmanager
def listening() -> Iterator[Complaints]:
    """Collect what Apprise and urllib3 log in this thread."""
    _local.heard = Complaints()
    try:
        yield _local.heard
    finally:
        _local.heard = None
