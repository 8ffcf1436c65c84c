"""Logs as one JSON object a line, on standard error, with passwords taken out."""

import json
import logging
import sys

from detector.units import format_time
from stream_app.settings import Settings

_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime"}
_REPEAT_SECONDS = 10  # before a library's log line may be repeated


class _JsonFormatter(logging.Formatter):
    def __init__(self, settings: Settings) -> None:
        super().__init__()
        self._settings = settings

    def format(self, record: logging.LogRecord) -> str:
        redact = self._settings.redact
        entry: dict[str, object] = {
            "time": format_time(int(record.created * 1000)),
            "level": record.levelname.lower(),
            "logger": record.name,
            "monitor": self._settings.monitor,
            "message": redact(record.getMessage()),
        }
        for name, value in vars(record).items():
            if name not in _STANDARD:
                entry[name] = value if isinstance(value, int | float | list | None) else redact(str(value))
        if record.exc_info:
            entry["traceback"] = redact(self.formatException(record.exc_info))
        return json.dumps(entry, ensure_ascii=False, default=str)


class _Throttle(logging.Filter):
    """Limits repeated log lines, since the Kafka clients log many times a second while a broker is down."""

    def __init__(self) -> None:
        super().__init__()
        self._last: dict[tuple[str, int], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if record.name == "stscore.worker":
            return True
        source = (record.name, record.lineno)
        if record.created - self._last.get(source, 0) < _REPEAT_SECONDS:
            return False
        self._last[source] = record.created
        return True


def configure(settings: Settings, level: str) -> None:
    """Send all logging to standard error. Libraries log from `warning` up, unless `level` is debug."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_JsonFormatter(settings))
    ours = logging.getLevelNamesMapping()[level.upper()]
    if ours > logging.DEBUG:
        handler.addFilter(_Throttle())
    libraries = logging.INFO if ours == logging.DEBUG else max(ours, logging.WARNING)
    logging.basicConfig(handlers=[handler], level=libraries, force=True)
    logging.getLogger("stscore.worker").setLevel(ours)
    logging.captureWarnings(True)
