"""An alarm: the episodes, in one tile or several, that belong to one change."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import shapely

from detector.alarms.alert import CLOSED, MERGED
from detector.alarms.notices import Notice
from detector.alarms.reports import from_plain, plain_findings, read_findings, to_plain
from detector.geometry.shapes import identical
from detector.geometry.tiles import Grid
from detector.scanning.findings import NEW, Finding

GROWTH = 1.2  # a count is worth an update of its own once it has grown so much
_MINOR = 0.25  # of the events of an alarm's largest episode; a smaller one does not date the alarm

Origin = tuple[int, int, int]  # the time, tile and episode of the finding that opened an alarm


class View(NamedTuple):
    """What there is to say about an alarm at `time`. Most fields are those of an `Alert`."""

    status: str
    time: int
    detected_at: int
    change_time: int
    kind: str
    statistic: float
    threshold: float
    recurrence_days: float
    observed: int
    max_mag: float | None
    region: shapely.MultiPolygon
    notice: Notice  # the latest
    merged_into: Origin | None = None
    expected: float | None = None  # None leaves it to the reference's rates
    recent_since: int | None = None
    recent_observed: int | None = None
    recent_expected: float | None = None
    recent_max_mag: float | None = None
    priority: float = 0.0
    place: tuple[float, float] | None = None
    settled: bool = False
    news_place: tuple[float, float] | None = None  # of the latest notice

    def is_news_after(self, shown: "View") -> bool:
        """Whether it is worth an alert."""
        return (
            (self.kind, self.max_mag, self.notice) != (shown.kind, shown.max_mag, shown.notice)
            or not shown.observed / GROWTH < self.observed < shown.observed * GROWTH
            or not (identical(self.region, shown.region) or self.region.equals(shown.region))
        )

    def to_plain(self) -> dict[str, Any]:
        """As JSON values."""
        return to_plain(self._asdict() | {"notice": tuple(self.notice)})

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "View":
        """A view of format 1 has notified only when it opened."""
        notice = Notice.from_plain(plain.get("notice") or (plain["detected_at"], NEW, None))
        fields: dict[str, Any] = from_plain(plain) | {"notice": notice}
        return cls(**fields)


def combine(findings: list[Finding], region: shapely.MultiPolygon | None = None) -> Finding:
    """Several episodes as one. What does not add up is taken from the one that lasts longest.

    `region` is the union of theirs, where that is known already.
    """
    if len(findings) == 1:
        return findings[0]
    largest = max(findings, key=lambda finding: finding.observed)
    # Tiles share their halos, so only their own events add up.
    own, expected = sum(finding.observed_own for finding in findings), largest.expected
    if own > largest.observed and expected is not None:
        expected = sum((one.expected or 0) * one.observed_own / max(one.observed, 1) for one in findings)
    return replace(
        max(findings, key=lambda finding: (finding.until, finding.time)),
        change_time=min(one.change_time for one in findings if one.observed >= _MINOR * largest.observed),
        region=region or Grid.union(finding.region for finding in findings),
        observed=max(own, largest.observed),
        observed_own=own,
        expected=expected,
        max_mag=max((finding.max_mag for finding in findings if finding.max_mag is not None), default=None),
    )


@dataclass(frozen=True)
class Alarm:
    """An alarm after some step of the fold."""

    origin: Origin
    episodes: list[Finding]  # the latest finding of each that is going on, or has just ended
    past: list[Finding]  # the others, combined into one at most
    latest: View
    shown: View  # the last view that was worth an alert
    until: int  # when it closes, or when it was merged
    first_kind: str

    @property
    def merged(self) -> bool:
        """Whether another alarm goes on in its place."""
        return self.latest.status == MERGED

    def standing(self, clock: int) -> View:
        """What people should have been told last, at this time."""
        if self.until < clock and not self.merged:
            return self.latest._replace(status=CLOSED, time=self.until, priority=0.0)
        return self.shown

    def to_plain(self) -> list[Any]:
        """As JSON values."""
        findings = plain_findings(self.episodes), plain_findings(self.past)
        return [
            self.origin,
            *findings,
            self.latest.to_plain(),
            self.shown.to_plain(),
            self.until,
            self.first_kind,
        ]

    @classmethod
    def from_plain(cls, plain: list[Any]) -> "Alarm":
        """Format 1 has no first kind."""
        origin, episodes, past, latest, shown, until, kind = plain
        views = View.from_plain(latest), View.from_plain(shown)
        first_kind = kind if isinstance(kind, str) else latest["kind"]
        return cls(tuple(origin), read_findings(episodes), read_findings(past), *views, until, first_kind)
