"""Writes alerts, and a monitor's sensitivity, in plain English."""

import math
import re
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any, NamedTuple
from zoneinfo import ZoneInfo

from detector.events import Plane
from detector.geometry import towns
from detector.units import DAY, HOUR, SECOND, from_datetime, to_datetime

if TYPE_CHECKING:
    from detector.rules.trip import Trip
    from detector.scanning.sensitivity import Sensitivity

YEAR = 365.25 * DAY
RAREST_YEARS = 1000  # longer recurrence intervals are pure extrapolation, so no figure is given
TIME_OF_DAY_WITHIN = 2 * DAY  # older times are given as a date only
PLAINLY_MORE = 2  # times the expected count; below it, a clustering alarm is worded as closer events

_SPANS = (("year", YEAR), ("month", YEAR / 12), ("day", DAY), ("hour", HOUR), ("minute", 60 * SECOND))
_ONE_MONTH, _ONE_YEAR = range(28 * DAY, 31 * DAY + 1), range(365 * DAY, 366 * DAY + 1)
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_COMPASS = ("N", "NE", "E", "SE", "S", "SW", "W", "NW")
_HEADINGS = {"new": "New alarm", "corrected": "Correction"}
_SHOCK = re.compile(r": (M-?\d+\.\d shock)")

Properties = Mapping[str, Any]  # of an alert, as they are published


def moment(text: str) -> int:
    """Parse a time in an alert's properties, to milliseconds since 1970."""
    return from_datetime(datetime.fromisoformat(text))


def counted(number: int, noun: str) -> str:
    """A number with its noun, in the plural where it needs one."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def duration(milliseconds: float) -> str:
    """A duration in words, rounded to a suitable unit.

    >>> duration(3.2 * DAY), duration(40 * HOUR), duration(DAY), duration(900)
    ('3 days', '40 hours', '1 day', '1 second')
    """
    for name, length in _SPANS:
        if milliseconds >= (3 if name == "month" else 2) * length or milliseconds == length:
            return counted(round(milliseconds / length), name)
    return counted(max(1, round(milliseconds / SECOND)), "second")


def amount(value: float) -> str:
    """A quantity, rounded to a whole number, or to one significant digit below 1.

    >>> amount(0.0312), amount(2.4), amount(1234.5), amount(0)
    ('0.03', '2', '1,234', '<0.01')
    """
    if value < 0.01:
        return "<0.01"
    return f"{value:.1g}" if value < 1 else f"{value:,.0f}"


def sensitivity(found: "Sensitivity", interval_days: float) -> dict[str, Any]:
    """The sensitivity as a dict, with a phrase under `words`. That is None if both figures are None.

    Where times are dates or months, `days` is rounded up to whole ones.
    """
    days = math.ceil(found.days / interval_days - 1e-9) * interval_days if interval_days >= 1 else found.days
    is_monthly = round(interval_days * DAY) in _ONE_MONTH
    span = counted(round(days / interval_days), "month") if is_monthly else duration(days * DAY)
    ways = [] if found.magnitude is None else [f"a shock of M{found.magnitude:.1f}"]
    if found.events is not None:
        ways.append(
            f"about {counted(found.events, 'event')} in {re.sub('^2 ', 'two ', span)} in a quiet place"
        )
    return found._asdict() | {"days": days, "words": ", or ".join(ways) or None}


def _interval(alert: Properties) -> int:
    return round((alert.get("interval_days") or 0) * DAY)


def _age(alert: Properties) -> int:
    return moment(alert["time"]) + _interval(alert) - moment(alert["change_time"])


def _count(alert: Properties, *, recent: bool = False, period: bool = True) -> str:
    """The observed and expected counts in words, since the onset or for the `recent` period."""
    names = ("recent_observed", "recent_expected", "recent_since")
    observed, expected, since = (
        alert[name] for name in (names if recent else ("observed", "expected", "change_time"))
    )
    span = whole = moment(alert["time"]) + _interval(alert) - moment(since)
    if alert.get("status") == "closed" and alert.get("last_event_at"):  # leave out the final calm
        span = moment(alert["last_event_at"]) + _interval(alert) - moment(since)
        expected = expected and expected * span / whole
    if _interval(alert) in _ONE_YEAR:
        length = f" in {counted(round(span / YEAR), 'year')}"
    elif _interval(alert) in _ONE_MONTH and span < 2 * YEAR:
        length = f" in {counted(round(12 * span / YEAR), 'month')}"
    else:
        length = f" in {duration(span)}" if span > 0 else " at once" if observed > 1 else ""
    events = counted(observed, "event") + (length if period else "")
    if expected is None:
        return events
    number = "almost none" if expected < 0.01 else amount(expected)
    verbs = ("was expected", "were expected") if recent else ("is usual", "are usual")
    return f"{events} where {number} {verbs[number != '1']}"


def _change(alert: Properties) -> str:
    ratio = alert["observed"] / alert["expected"] if alert["expected"] else math.inf
    if alert["kind"] == "clustering" and ratio < PLAINLY_MORE:
        return "events closer together than usual"
    if ratio < 1:
        return "less activity"
    return "a general rise" if alert["kind"] == "regional" else "new activity"


def _largest(mag: float | None) -> str:
    return "" if mag is None else f", up to M{mag:.1f}"


def _kilometres(km: float) -> str:
    return f"{amount(km)} km"


def _depth(km: float) -> str:
    return f"about {_kilometres(km)} deep" if km >= 0.05 else "near the surface"


def _rules(names: Sequence[str]) -> str:
    *others, last = (f'"{name}"' for name in names)
    return f"the rules {', '.join(others)} and {last}" if others else f"the rule {last}"


def _also(names: Sequence[str]) -> str:
    return f" It also trips {_rules(names)}." if names else ""


def _window(within: int) -> str:
    """A rule's time window in words, without rounding.

    >>> _window(DAY), _window(36 * HOUR), _window(7 * DAY), _window(90 * SECOND)
    ('24 hours', '36 hours', '7 days', '90 seconds')
    """
    for name, length in _SPANS[2:]:
        if within % length == 0 and within > length:
            return counted(round(within / length), name)
    return f"{within / SECOND:,g} seconds"


def _rarity(alert: Properties) -> str | None:
    if (days := alert["recurrence_days"]) is None:
        return None
    if days * DAY > RAREST_YEARS * YEAR:
        return f"rarer than once in {RAREST_YEARS:,} years of normal activity"
    how = "rarer than" if alert.get("recurrence_is_bound") else "seen"
    return f"{how} once in {duration(days * DAY)} of normal activity"


def heading(alert: Properties) -> str:
    """A title from an alert's reason.

    A shock is titled by its magnitude, and not "main shock", since it may follow a larger one. Where only
    fixed rules notify, the title is their names.

    >>> heading({"reason": "main_shock", "summary": "Norcia, Umbria: M4.7 shock, 3 Nov 2016 01:35 CET."})
    'M4.7 shock'
    """
    reason, shock = alert["reason"], _SHOCK.search(alert["summary"])
    if reason == "main_shock" and shock:
        return shock[1]
    if reason == "rule" and alert.get("rules"):
        return ", ".join(alert["rules"])
    return _HEADINGS.get(reason) or reason.replace("_", " ").capitalize()


class Wording(NamedTuple):
    """Writes the text of alerts in one time zone, or in the units of a plane."""

    timezone: str = "UTC"
    plane: Plane | None = None

    def local(self, time: int, interval: int = 0) -> datetime:
        """A time in the zone. A date that was read without a zone is at midnight UTC, and keeps its date."""
        is_bare_date = interval >= DAY and time % DAY == 0
        return to_datetime(time).astimezone(UTC if is_bare_date else ZoneInfo(self.timezone))

    def when(self, time: int, interval: int = 0, *, time_of_day: bool = True) -> str:
        """A time in words, no more precise than the observation `interval`.

        >>> Wording("America/Chicago").when(1590703200000), Wording("America/Chicago").when(0, DAY)
        ('28 May 2020 17:00 CDT', '1 Jan 1970')
        """
        if self.plane:
            return f"t = {time / self.plane.ms_per_unit:.6g}"
        local = self.local(time, interval)
        month = f"{_MONTHS[local.month - 1]} {local.year}"
        if interval >= _ONE_MONTH.start:
            return str(local.year) if interval >= _ONE_YEAR.start else month
        return f"{local.day} {month}" + (f" {local:%H:%M %Z}" if time_of_day and interval < DAY else "")

    def _time(self, alert: Properties, name: str) -> str:
        time = moment(alert[name])
        fresh = moment(alert["time"]) - time < TIME_OF_DAY_WITHIN
        return self.when(time, _interval(alert), time_of_day=fresh)

    def place(self, alert: Properties) -> str:
        """Where the alarm is, from its `longitude` and `latitude`."""
        x, y = alert["longitude"], alert["latitude"]
        if self.plane:
            digits = 1 - math.floor(math.log10(math.sqrt(alert["area_km2"]) / self.plane.km_per_unit))
            return f"Around x = {round(x, digits):.12g}, y = {round(y, digits):.12g}"
        if alert["kind"] == "regional":
            return f"Wide area around {towns.place(x, y, exact=False)}"
        return towns.place(x, y)

    def sentence(self, alert: Properties) -> str:
        """One sentence on the whole alarm: its count, onset and recurrence interval."""
        onset = f"began about {self._time(alert, 'change_time')}"
        return "; ".join(filter(None, (_count(alert), onset, _rarity(alert)))) + "."

    def now(self, alert: Properties) -> str | None:
        """The alert's `Present` figures, as sentences."""
        parts = []
        for name in ("hour", "day"):
            if (count := alert.get(f"last_{name}")) is not None:
                largest = _largest(alert["last_day_max_mag"]) if name == "day" else ""
                events = f"{counted(count, 'event')}{largest}"
                parts.append(
                    f"in the last {name} {events}, after {alert[f'{name}_before']:,} in the one before"
                )
        if alert.get("trend"):
            is_by_days = _age(alert) >= 2 * DAY and alert["last_day"] is not None
            parts.append(f"{'from day to day, ' * is_by_days}activity is {alert['trend']}")
        if alert.get("depth_km") is not None:
            parts.append(f"it is {_depth(alert['depth_km'])}")
        if moved := self._migration(alert):
            parts.append(f"it has {moved}")
        return " ".join(f"{part[0].upper()}{part[1:]}." for part in parts) or None

    def _lately(self, alert: Properties) -> str:
        """A short form of `now`, to follow a sentence about the whole alarm."""
        parts = []
        name = "day" if _age(alert) >= 2 * DAY else "hour" if _age(alert) >= 2 * HOUR else None
        if count := alert.get(f"last_{name}"):
            largest = _largest(alert["last_day_max_mag"]) if name == "day" else ""
            parts.append(
                f"{count:,} in the last {name} ({alert[f'{name}_before']:,} the {name} before){largest}"
            )
        parts += filter(None, (alert.get("trend"), self._migration(alert)))
        words = "; ".join(parts)
        return f" {words[0].upper()}{words[1:]}." if words else ""

    def _migration(self, alert: Properties) -> str | None:
        """As in "moved 12 km NE and 3 km shallower in 5 days"."""
        if alert.get("moved_days") is None:
            return None
        ways, across, down = [], alert["moved_km"], alert["moved_down_km"]
        if across is not None:
            length = f"{across / self.plane.km_per_unit:.2g}" if self.plane else _kilometres(across)
            ways.append(f"{length} {_COMPASS[round(alert['moved_azimuth'] / 45) % 8]}")
        if down is not None:
            ways.append(f"{_kilometres(abs(down))} {'deeper' if down > 0 else 'shallower'}")
        return f"moved {' and '.join(ways)} in {duration(alert['moved_days'] * DAY)}"

    def _shock(self, alert: Properties, time: int, mag: float) -> str:
        """The shock, and then the sequence that it belongs to."""
        shock, top = f"M{mag:.1f} shock, {self.when(time, _interval(alert))}", alert["max_mag"]
        is_largest = top is None or top <= mag
        larger = "" if is_largest or _largest(top) == _largest(mag) else _largest(top)
        if alert["observed"] <= 1:
            return f"{shock}."
        if alert["revision"] == 1:
            return f"{shock}; {_count(alert)}{larger}."
        events = f"{counted(alert['observed'], 'event')} since {self._time(alert, 'change_time')}"
        rank = "the largest" if is_largest else "one" if larger else "one of the largest"
        return f"{shock}; {rank} of {events}{larger}."

    def _rise(self, alert: Properties, name: str, *, recent: bool = False) -> str:
        """What has risen, since when and by how much. A single date, month or year is given no duration."""
        start, interval = "recent_since" if recent else "change_time", _interval(alert)
        is_one = alert[start] == alert["time"] and any(
            interval in one for one in ((DAY,), _ONE_MONTH, _ONE_YEAR)
        )
        word = "since" if not is_one else "on" if interval == DAY else "in"
        count = _count(alert, recent=recent, period=not is_one)
        largest = _largest(alert.get("recent_max_mag") if recent else alert["max_mag"])
        return f"{name} {word} {self._time(alert, start)}, {count}{largest}."

    def _event(self, alert: Properties, trip: "Trip") -> str:
        name = "event" if trip.mag is None else f"M{trip.mag:g}{'.0' * (trip.mag % 1 == 0)} event"
        return f"{name} of {self.when(trip.time, _interval(alert))}"

    def _tripped(self, alert: Properties, trips: "Sequence[Trip]") -> str:
        """The most severe trip, and the names of the other rules."""
        first, *others = trips
        if first.events:
            when, is_one = self.when(first.time, _interval(alert)), first.events == 1
            span = "on" if first.within <= _interval(alert) == DAY else f"in the {_window(first.within)} to"
            what = f"{counted(first.events, 'event')} {span} {when}"
        else:
            alike = sum(trip.rule == first.rule for trip in others)
            what, is_one = f"the {self._event(alert, first)}", not alike
            what += "" if first.depth is None else f", {_depth(first.depth)},"
            what += f" and {counted(alike, 'other')}" if alike else ""
        names = [name for name in alert["rules"] if name != first.rule]
        return f"{what} trip{'s' * is_one} {_rules([first.rule])}.{_also(names)}"

    def _taken_back(self, alert: Properties, shock: tuple[int, float] | None, trips: "Sequence[Trip]") -> str:
        for trip in trips:
            rules = _rules(alert["rules_taken_back"])
            if not trip.events:
                return f"the {self._event(alert, trip)} was withdrawn or revised, and no longer trips {rules}"
            when = self.when(trip.time, _interval(alert))
            return f"revised events no longer trip {rules}, as notified for {when}"
        if shock:
            told = f"M{shock[1]:.1f} shock of {self.when(shock[0], _interval(alert))}"
            return f"the {told} was withdrawn, downgraded or moved"
        told = self.when(moment(alert.get("takes_back") or alert["time"]), _interval(alert))
        return f"revised events no longer support the rise that was notified for {told}"

    def _left(self, alert: Properties) -> str:
        """What remains of an alarm after a correction."""
        if alert["status"] == "merged":
            return f"The rest goes on as part of alarm {alert['merged_into']}"
        left = counted(alert["observed"], "event") + _largest(alert["max_mag"])
        return f"The alarm {'has ended' if alert['status'] == 'closed' else 'stays'}, with {left}"

    def news(
        self, alert: Properties, shock: tuple[int, float] | None = None, trips: "Sequence[Trip]" = ()
    ) -> str:
        """The text of this revision, by its `reason`. It starts in lower case, to follow the place.

        `shock` is the time and magnitude of a main shock, which may be some minutes older than the alert.
        `trips` are the rule trips that the alert reports or takes back.
        """
        began, whole = self._time(alert, "change_time"), _count(alert) + _largest(alert["max_mag"])
        match alert["reason"]:
            case "rule" if trips:
                return self._tripped(alert, trips)
            case "main_shock" if shock:
                return self._shock(alert, *shock)
            case "new" | "surge" if alert["kind"] == "regional" and alert.get("recent_since"):
                name = "a general rise" if alert["revision"] == 1 else "a further general rise"
                return self._rise(alert, name, recent=True)
            case "surge" | "main_shock" if alert["revision"] > 1 and alert.get("recent_since"):
                return self._rise(alert, "surge", recent=True)
            case "new" | "surge" | "main_shock":
                return self._rise(alert, _change(alert))
            case "merged":
                return f"this alarm goes on as part of alarm {alert['merged_into']}."
            case "corrected":
                return f"{self._taken_back(alert, shock, trips)}. {self._left(alert)}."
            case "retracted" if (shock or trips) and alert.get("takes_back"):
                return f"retracted, as {self._taken_back(alert, shock, trips)}."
            case "retracted":
                return f"retracted, as revised events no longer support the alarm that began {began}."
            case "ended" if alert["kind"] == "rule":
                return f"no rule has tripped here since {self._time(alert, 'notified_at')}."
            case "ended" if alert["observed"] == 1 and alert["max_mag"] is not None:
                return f"back to normal after the M{alert['max_mag']:.1f} shock of {began}."
            case "ended":
                return f"back to normal after {whole}."
            case "settled":
                return f"the activity since {began} has lasted, and now counts as normal."
            case "revised":
                return f"revised to {whole}."
        return f"now {whole}.{self._lately(alert)}"

    def summary(
        self,
        alert: Properties,
        shock: tuple[int, float] | None = None,
        point: tuple[float, float] | None = None,
        trips: "Sequence[Trip]" = (),
    ) -> str:
        """The place, followed by `news`. Without rules it fits a text message.

        `point` overrides the alarm's position, for a shock or a surge elsewhere in the alarm.
        """
        there = {"longitude": point[0], "latitude": point[1]} if point else {}
        also = "" if alert["reason"] == "rule" else _also(alert.get("rules") or ())
        return f"{self.place({**alert, **there})}: {self.news(alert, shock, trips)}{also}"
