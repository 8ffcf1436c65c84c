"""What a person is sent."""

from typing import NamedTuple
from urllib.parse import urlencode

from detector.alarms.wording import Properties, heading


class Letter(NamedTuple):
    """One message. `level` is an Apprise type, which services turn into a colour or a severity."""

    title: str
    body: str
    level: str


class Letters(NamedTuple):
    """Writes the messages of one monitor, whose page is at `page_url`."""

    monitor: str
    page_url: str

    def of_alert(self, alert: Properties) -> Letter:
        """The summary, the reason and a link to this revision in the alarm's view."""
        place, reason = alert["summary"].partition(": ")[0], alert["reason"]
        lines = (
            alert["summary"],
            f"Reason: {reason}. Monitor {self.monitor}.",
            f"{self.page_url}#{urlencode({'alarm': alert['alarm_id'], 'revision': alert['revision']})}",
        )
        level = "warning" if alert["notify"] else "info"
        return Letter(f"[{self.monitor}] {heading(alert)}: {place}", "\n".join(lines), level)

    def of_condition(self, state: str, words: str) -> Letter:
        """That the monitor cannot see, or can again."""
        change = {"watching": "is watching again", "stopped": "has stopped"}.get(state, f"has gone {state}")
        body = f"Monitor {self.monitor} {change}. {words}\n{self.page_url}"
        return Letter(
            f"[{self.monitor}] Monitor {change}", body, "success" if state == "watching" else "failure"
        )

    def sample(self) -> Letter:
        """For `--test`."""
        body = (
            f"This is a test of monitor {self.monitor}, and no alarm. A real one reads like this:\n"
            "12 km N of Sampletown: new activity since 4 Jul 2019 17:02 UTC, "
            f"14 events in 47 minutes where 0.1 are usual.\n{self.page_url}"
        )
        return Letter(f"[{self.monitor}] Test message", body, "info")
