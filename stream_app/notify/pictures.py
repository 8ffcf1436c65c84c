"""An alert's two pictures: a map of its events, and their magnitudes over time.

matplotlib takes a second to import, so it is imported with the first picture.
"""

import io
import math
import threading
from collections.abc import Sequence
from datetime import UTC
from typing import TYPE_CHECKING, Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import shapely
from sqlalchemy import Engine, Row, select

from detector.alarms.alert import Alert
from detector.alarms.wording import Wording, counted, duration
from detector.errors import StscoreError
from detector.events import Event, Plane
from detector.geometry import towns
from detector.geometry.bounds import Bounds
from detector.geometry.projection import KM_PER_DEGREE
from detector.geometry.shapes import polygons_of
from detector.units import DAY, HOUR, SECOND
from stream_app.exports import queries
from stream_app.notify import ground
from stream_app.store.tables import alarm_revisions, monitors

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_EVENTS = 100_000  # read in about a second. Of a larger alarm, the latest are drawn
MAP_INCHES, PLOT_INCHES, DPI = (4.8, 4.8), (4.8, 2.8), 150
MARGIN = 1.5  # the map is this many times as wide as the region
NARROWEST_KM = 6  # of a map
WIDEST_FOR_A_TOWN_KM = 250  # a map with no town is widened, up to this
MOST_TOWNS, MOST_BARS = 6, 60
CELLS = 400  # grid cells across a picture. Only one dot is drawn per cell, since more would not show
_BAR_WIDTHS = (60 * SECOND, 600 * SECOND, HOUR, 6 * HOUR, DAY, 7 * DAY, 30 * DAY, 365 * DAY)
# Tick formats for years, months, days, hours, minutes and seconds. `_FIRST_TICKS` marks the start of a larger
# unit.
_TICKS = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"]
_FIRST_TICKS = ["%Y", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M:%S"]
_SEA, _LAND, _LINE, _INK, _REGION = "#dcebf5", "#f7f5ef", "#8d99a3", "#26323b", "#c2183c"

_drawing = threading.Lock()  # matplotlib's fonts and settings belong to the whole process


class Picture(NamedTuple):
    """A PNG image, and its file name as an attachment."""

    name: str
    png: bytes


def pictures_of(engine: Engine, monitor: str, alarm_id: str, revision: int) -> list[Picture]:
    """The map and the plot of a stored alert, or none if no event of it is left, as after a retraction.

    Any thread may call it. It takes under a second as a rule, and a few for the largest alarms. Raises
    `StscoreError` if the database cannot be read or lacks the alert: send the message without pictures then.
    """
    table = alarm_revisions.c
    query = select(alarm_revisions).where(
        table.monitor == monitor, table.alarm_id == alarm_id, table.revision == revision
    )
    with queries.reading(engine) as connection:
        if (alert := connection.execute(query).first()) is None:
            raise StscoreError(f"the database has no alert {alarm_id}:{revision}")
        settings = connection.scalar(select(monitors.c.settings).where(monitors.c.monitor == monitor)) or {}
        if (alert.observed or 0) <= MOST_EVENTS:
            events = queries.find_alert_events(connection, alert)
        else:
            events = queries.find_within(
                connection, monitor, alert.region, alert.change_time, alert.time, MOST_EVENTS
            )
    plane = Plane(*settings["plane"]) if settings.get("plane") else None
    return draw(alert, events, Wording(settings.get("timezone", "UTC"), plane))


def draw(alert: Row | Alert, events: Sequence[Row | Event], wording: Wording) -> list[Picture]:
    """Draw the map and the plot of an alert's events, which must be in time order."""
    if not events:
        return []
    from matplotlib import style
    from matplotlib.figure import Figure

    sketch, pictures = _Sketch(alert, events, wording), []
    with _drawing, style.context(["default", {"font.size": 8, "text.parse_math": False}]):
        for name, inches, fill in (("map", MAP_INCHES, sketch.map), ("time", PLOT_INCHES, sketch.plot)):
            figure, png = Figure(inches, DPI, layout="constrained"), io.BytesIO()
            fill(figure.add_subplot())
            figure.savefig(png, format="png")
            pictures.append(Picture(f"{alert.alarm_id}-{alert.revision}-{name}.png", png.getvalue()))
    return pictures


def _round_below(value: float) -> float:
    """The largest of 1, 2, 5, 10, 20 and so on, in any decade, that is no more than this."""
    decade = 10 ** math.floor(math.log10(value))
    return max(step * decade for step in (1, 2, 5) if step * decade <= value * (1 + 1e-9))


def _fill(axes: "Axes", shape: shapely.Geometry, **looks: Any) -> None:
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path

    rings = shapely.get_rings(shapely.get_parts(polygons_of(shape)))
    if len(rings):
        paths = (Path(shapely.get_coordinates(ring), closed=True) for ring in rings)
        axes.add_artist(PathPatch(Path.make_compound_path(*paths), **looks))


class _Sketch:
    """Draws one alert's events on the axes that it is given."""

    def __init__(self, alert: Row | Alert, events: Sequence[Row | Event], wording: Wording) -> None:
        self._alert, self._wording, self._plane = alert, wording, wording.plane
        columns = np.array([(one.time, one.longitude, one.latitude, one.mag) for one in events], float)
        self._times, self._x, self._y, self._mags = columns.T
        self._interval = round((alert.interval_days or 0) * DAY)
        self._is_cut = len(events) == MOST_EVENTS < alert.observed
        self._start = int(self._times[0]) if self._is_cut else alert.change_time
        self._has_magnitudes = 2 * np.isfinite(self._mags).sum() >= len(events)
        self._box = Bounds.around(alert.region, bool(self._plane))

    def _caption(self) -> str:
        count = counted(len(self._times), "event")
        times = (self._wording.when(time, self._interval) for time in (self._start, self._alert.time))
        count = (
            f"The latest {len(self._times):,} of {self._alert.observed:,} events" if self._is_cut else count
        )
        return f"{count}, {' to '.join(dict.fromkeys(times))}"

    def _dots(self, axes: "Axes", x: np.ndarray, y: np.ndarray) -> None:
        """Darker for later, and larger for a higher magnitude. The largest lie on top."""
        sizes = np.full(len(x), float(np.clip(600 / math.sqrt(len(x)), 4, 30)))
        if self._has_magnitudes:
            below = np.nan_to_num(np.nanmax(self._mags) - self._mags, nan=np.inf)
            sizes = np.maximum(130 / 2.2**below, sizes / 4)
        order = np.lexsort((self._times, sizes))[::-1]
        order = order[np.isfinite(y[order])]
        (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
        cells = np.c_[(x[order] - left) / (right - left), (y[order] - bottom) / (top - bottom)] * CELLS // 1
        kept = order[np.sort(np.unique(cells @ (1, 4 * CELLS), return_index=True)[1])][::-1]
        age = (self._alert.time - self._times[kept]) / max(self._alert.time - self._start, 1)
        looks: dict[str, Any] = {"cmap": "viridis", "vmin": -0.15, "vmax": 1.1, "edgecolors": "white"}
        axes.scatter(
            x[kept], y[kept], sizes[kept], age, linewidths=sizes[kept] ** 0.5 / 20, zorder=3, **looks
        )

    def _name_largest(self, axes: "Axes", x: np.ndarray, y: np.ndarray) -> None:
        at = np.nanargmax(self._mags)
        self._label(axes, f"M{self._mags[at]:.1f}", x[at], y[at], 7, weight="bold", zorder=6)

    def _label(self, axes: "Axes", text: str, x: float, y: float, gap: float, **looks: Any) -> None:
        """Beside a point, on the side that has more room."""
        from matplotlib.patheffects import withStroke

        is_left = x > np.mean(axes.get_xlim())
        axes.annotate(
            text,
            (x, y),
            (-gap if is_left else gap, 0),
            textcoords="offset points",
            horizontalalignment="right" if is_left else "left",
            verticalalignment="center",
            color=_INK,
            path_effects=[withStroke(linewidth=2, foreground="white")],
            in_layout=False,
            **looks,
        )

    def _projected(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Longitudes run on past 180°, from the region's middle."""
        if self._plane:
            return np.c_[x, y]
        middle = (self._box.west + self._box.east) / 2
        return np.c_[x + 360 * np.round((middle - x) / 360), ground.northing(y)]

    def _view(self) -> tuple[Bounds, float]:
        """A square around the region, and the kilometres in a unit of the map at its middle."""
        west, south, east, north = self._box
        if not self._plane:
            south, north = ground.northing([south, north])
        x, y, side = (west + east) / 2, (south + north) / 2, MARGIN * max(east - west, north - south)

        def square() -> Bounds:
            return Bounds(x - side / 2, y - side / 2, x + side / 2, y + side / 2)

        if self._plane:
            return square(), self._plane.km_per_unit
        km = KM_PER_DEGREE * math.cos(math.radians(ground.latitude_of(y)))
        side = min(max(side, NARROWEST_KM / km), max(side / MARGIN, 360))
        while not self._towns(square()) and MARGIN * side * km < WIDEST_FOR_A_TOWN_KM and side < 90:
            side *= MARGIN
        return square(), km

    def _towns(self, view: Bounds) -> list[tuple[str, float, float]]:
        """The largest in the view that keep clear of its edges and of each other's names."""
        side = view.east - view.west
        west, south, east, north = np.add(view, np.multiply((0.03, 0.1, -0.03, -0.03), side))
        chosen: list[tuple[str, float, float]] = []
        inner = Bounds(west, ground.latitude_of(south), east, ground.latitude_of(north))
        for name, longitude, latitude, _ in towns.largest(inner, 20 * MOST_TOWNS):
            ((x, y),) = self._projected(np.array([longitude]), np.array([latitude]))
            if all(abs(x - other[1]) > side / 2 or abs(y - other[2]) > side / 14 for other in chosen):
                chosen.append((name, x, y))
        return chosen[:MOST_TOWNS]

    def _ground(self, axes: "Axes", view: Bounds) -> None:
        from matplotlib.collections import LineCollection

        land, borders = ground.land_and_borders(view)
        axes.set(facecolor=_SEA, xticks=[], yticks=[])
        _fill(axes, land, facecolor=_LAND, edgecolor=_LINE, linewidth=0.6)
        axes.add_artist(LineCollection(borders, colors=_LINE, linewidths=0.6, linestyles="dashed"))
        for name, x, y in self._towns(view):
            axes.plot(x, y, "s", color=_INK, markeredgecolor="white", markersize=4, zorder=5)
            self._label(axes, name, x, y, 4, zorder=5)

    def map(self, axes: "Axes") -> None:
        """The region and its events, over coasts, borders and towns unless they are on a plane."""
        view, km = self._view()
        axes.set(xlim=(view.west, view.east), ylim=(view.south, view.north), aspect="equal")
        if not self._plane:
            self._ground(axes, view)
        # Shift each part separately, since a region around the globe has parts on both sides of 180°.
        parts = []
        for part in shapely.get_parts(self._alert.region):
            middle = np.array([part.envelope.centroid.x])
            shift = self._projected(middle, middle)[0, 0] - middle[0]
            parts.append(shapely.transform(part, lambda at, by=shift: self._moved(at, by)).buffer(0))
        _fill(axes, shapely.union_all(parts), fill=False, edgecolor=_REGION, linewidth=1.1, zorder=4)
        x, y = self._projected(self._x, self._y).T
        self._dots(axes, x, y)
        if self._has_magnitudes:
            self._name_largest(axes, x, y)
        across = (view.east - view.west) * km
        length = _round_below(across / 4)
        axes.plot([0.04, 0.04 + length / across], [0.035] * 2, color=_INK, transform=axes.transAxes, zorder=6)
        words = f"{length:,g} km" if length >= 1 else f"{1000 * length:g} m"
        axes.text(0.04, 0.05, words, color=_INK, transform=axes.transAxes, zorder=6)
        axes.set_title(self._caption(), loc="left", fontsize=8)
        where = "" if self._plane else f" The middle is at {towns.position(*self._box.centre())}."
        axes.set_xlabel(
            f"Outline: the alarm's region. Darker dots are later.{where}", loc="left", fontsize=6.5
        )

    def _moved(self, points: np.ndarray, shift: float) -> np.ndarray:
        return points if self._plane else np.c_[points[:, 0] + shift, ground.northing(points[:, 1])]

    def plot(self, axes: "Axes") -> None:
        """Each event's magnitude at its time, or else bars of their number."""
        from matplotlib import dates, ticker

        unit = self._plane.ms_per_unit if self._plane else DAY  # matplotlib's dates are days since 1970
        start, end = self._start, self._alert.time + self._interval
        if self._has_magnitudes:
            low, high = np.nanmin(self._mags), np.nanmax(self._mags)
            axes.set(ylim=(low - 0.3, high + 0.5), ylabel="Magnitude")
            self._set_period(axes, start, end, unit)
            self._dots(axes, self._times / unit, self._mags)
            self._name_largest(axes, self._times / unit, self._mags)
        else:
            edges, width = self._bars(start, end)
            axes.stairs(np.histogram(self._times, edges)[0], edges / unit, fill=True, color="#31688e")
            axes.set_ylabel(f"Events in {f'Δt = {width / unit:g}' if self._plane else duration(width)}")
            axes.yaxis.set_major_locator(ticker.MaxNLocator(5, integer=True))
            self._set_period(axes, edges[0], edges[-1], unit)
        if self._plane:
            axes.set_xlabel("t")
        else:
            is_bare_date = self._interval >= DAY and start % DAY == 0
            zone = UTC if is_bare_date else ZoneInfo(self._wording.timezone)
            locator = dates.AutoDateLocator(zone, minticks=3, maxticks=7)
            axes.xaxis.set_major_locator(locator)
            axes.xaxis.set_major_formatter(
                dates.ConciseDateFormatter(
                    locator, zone, _TICKS, zero_formats=_FIRST_TICKS, show_offset=False
                )
            )
        axes.set_title(self._caption(), loc="left", fontsize=8)
        axes.grid(color="#e3e7ea", linewidth=0.5)
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)

    def _set_period(self, axes: "Axes", start: float, end: float, unit: int) -> None:
        margin = max(0.04 * (end - start), 60 * SECOND) if end > start else HOUR
        axes.set_xlim((start - margin) / unit, (end + margin) / unit)

    def _bars(self, start: int, end: int) -> tuple[np.ndarray, float]:
        """The edges and the width of the bars. The last bar ends at the alert's time, so it is complete."""
        least = max((end - start) / MOST_BARS, self._interval, 1)
        if self._plane:
            width = _round_below(2.5 * least / self._plane.ms_per_unit) * self._plane.ms_per_unit
        elif self._interval > 7 * DAY:  # months and years vary in length, so centre them in the bars
            width, end = self._interval * math.ceil(least / self._interval), end - self._interval // 2
        else:
            width = next((one for one in _BAR_WIDTHS if one >= least), least)
        return end - width * np.arange(max(1, math.ceil((end - start) / width)), -1, -1), width
