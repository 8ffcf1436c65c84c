"""One recipient's daily digest, from the hour at which it is due until it has been sent."""

import logging
from collections.abc import Callable
from concurrent.futures import Future

from stream_app.background import in_background
from stream_app.notify.digest import Digest
from stream_app.notify.digest_times import DigestPeriod, latest_hour, period_due
from stream_app.notify.progress import Progress
from stream_app.notify.subscriptions import DigestHour

log = logging.getLogger("stscore.notify")


class DigestRound:
    """Prepares each digest by calling `write(period, timezone)` in the background, so no alert waits."""

    def __init__(self, hour: DigestHour, write: Callable[[DigestPeriod, str], Digest]) -> None:
        self._hour, self._write = hour, write
        # The previous digest's end, then this digest's period and text.
        self._draft: tuple[int, DigestPeriod, Future[Digest]] | None = None

    @property
    def needs_the_models_zone(self) -> bool:
        return self._hour.timezone is None

    def ready(self, progress: Progress, now: int) -> Digest | None:
        """The digest to send now, if one is due and has been written."""
        timezone = self._hour.timezone or progress.timezone
        if progress.digest_end is None:
            progress.digest_end = latest_hour(now, self._hour.at, timezone)
        if self._draft and self._draft[0] != progress.digest_end:  # another process has sent it
            self._draft = None
        if self._draft is None and (due := period_due(progress.digest_end, now, self._hour.at, timezone)):
            period = DigestPeriod(min(due.start, progress.digest_start or due.start), due.end)
            self._draft = progress.digest_end, period, in_background(lambda: self._write(period, timezone))
        if self._draft is None or not self._draft[2].done():
            return None
        if error := self._draft[2].exception():
            log.error("the digest could not be written", exc_info=error)
            self.note_sent(progress)
            return None
        return self._draft[2].result()

    def note_sent(self, progress: Progress) -> None:
        """Advance past this digest. If it was incomplete, the next digest covers its period again."""
        if self._draft:
            _, period, digest = self._draft
            is_complete = not digest.exception() and digest.result().is_complete
            progress.digest_end, progress.digest_start = period.end, None if is_complete else period.start
            self._draft = None
