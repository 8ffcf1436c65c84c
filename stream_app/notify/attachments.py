"""Draws an alert's pictures once for all recipients. A message waits for them for 2 s at most."""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future

import shapely

from detector.alarms.alert import OPENED, Alert
from detector.alarms.wording import Wording
from detector.events import Event
from stream_app.background import in_background
from stream_app.notify.pictures import Picture, draw

WAIT_SECONDS = 2.0
KEPT = 32  # alerts whose pictures are cached, for recipients that are behind

log = logging.getLogger("stscore.notify")


def warm_up() -> Future[list[Picture]]:
    """Draw a made-up alert, so that the first real one need not wait for fonts, coasts and towns to load."""
    region = shapely.MultiPolygon([shapely.box(14.1, 40.8, 14.2, 40.9)])
    alert = Alert("", "", 1, OPENED, 0, 0, 0, "burst", 1.0, 1.0, 1.0, 1, 1.0, 1.0, None, region)
    return in_background(lambda: draw(alert, [Event(time=0, latitude=40.85, longitude=14.15)], Wording()))


class Attachments:
    """A cache of pictures. `pictures_of` draws them, given an alarm's id and a revision."""

    def __init__(self, pictures_of: Callable[[str, int], list[Picture]]) -> None:
        self._draw, self._lock = pictures_of, threading.Lock()
        self._drawings: dict[tuple[str, int], tuple[Future[list[Picture]], float]] = {}

    def of(self, alarm_id: str, revision: int) -> list[Picture]:
        """An alert's pictures. Empty if drawing fails, takes too long, or an earlier drawing is overdue."""
        key, now = (alarm_id, revision), time.monotonic()
        with self._lock:
            if key not in self._drawings:
                if any(not one.done() and due <= now for one, due in self._drawings.values()):
                    log.info("%s:%d goes without pictures: earlier ones are still being drawn", *key)
                    return []
                self._drawings[key] = in_background(lambda: self._draw(*key)), now + WAIT_SECONDS
                if len(self._drawings) > KEPT:
                    del self._drawings[next(iter(self._drawings))]
            drawing, due = self._drawings[key]
        try:
            return drawing.result(max(0, due - now))
        except Exception as error:
            log.info("%s:%d goes without pictures: %s", *key, str(error) or "they take too long")
            return []
