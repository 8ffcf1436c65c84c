"""The base class of the worker's threads.

After any failure, a stage resumes from its last database commit.
"""

import logging
import threading
import time
from abc import ABC, abstractmethod

from sqlalchemy import Engine

from detector.errors import StscoreError
from stream_app.store import explained

log = logging.getLogger("stscore.worker")


class Superseded(Exception):
    """Another worker has committed this work first."""


class Mismatch(StscoreError):
    """The stored state does not match this worker's model, format or partitions, so the worker must exit."""


class Stage(ABC):
    """One part of the worker. A subclass says what a step does, and what to drop when one fails."""

    name: str
    idle_seconds = 1.0

    def __init__(self, engine: Engine, wake: threading.Event) -> None:
        self.engine, self.wake = engine, wake
        self.failures = 0
        self.failure: str | None = None  # the last error, until the stage works again
        self.broken_since: float | None = None  # the start of the current run of unexpected errors
        self.stepped_at = time.monotonic()  # when the last step ended
        self.mismatch: Mismatch | None = None
        self.busy_seconds = 0.0
        self._back_off = 0.0
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name=self.name, daemon=True)

    @abstractmethod
    def step(self) -> bool:
        """Do a little work in one transaction. True if more is waiting."""

    @abstractmethod
    def forget(self) -> None:
        """Drop all in-memory state that may not have been committed."""

    def start(self) -> None:
        """Take steps in a thread of its own, until `stop`."""
        self._thread.start()

    def stop(self, timeout: float) -> bool:
        """Take no further step. True if the current one ended within `timeout` seconds."""
        self._stopping.set()
        self.wake.set()
        self._thread.join(max(timeout, 0))
        return not self._thread.is_alive()

    def _run(self) -> None:
        pause = 0.0
        while not self._stopping.wait(pause):
            self.wake.clear()
            began = time.thread_time()
            try:
                with explained(self.engine):
                    more = self.step()
            except Mismatch as mismatch:
                self.mismatch = mismatch
                return
            except Superseded:
                log.info("another worker got there first", extra={"stage": self.name})
                self.forget()
                pause = 0.1
            except Exception as error:
                self._report(error)
                self.forget()
                pause = self._back_off = min(2 * self._back_off + 0.2, 3)
            else:
                self.stepped_at = time.monotonic()
                self.busy_seconds += time.thread_time() - began
                pause = 0
                if not more:
                    self.wake.wait(self.idle_seconds)

    def _report(self, error: Exception) -> None:
        self.failures += 1
        expected = isinstance(error, StscoreError)
        self.failure = str(error) if expected else repr(error)
        self.broken_since = None if expected else self.broken_since or time.monotonic()
        details = {"stage": self.name, "cause": self.failure}
        log.error("a step failed and will be tried again", extra=details, exc_info=not expected)

    def committed(self) -> None:
        """Note that the stage works, which clears its last failure."""
        if self.failure:
            log.info("working again", extra={"stage": self.name})
        self.failure, self.broken_since, self._back_off = None, None, 0.0
