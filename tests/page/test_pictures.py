"""An alert's pictures, judged by what is on their axes as they are saved."""

import io
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import shapely
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.image import imread

from detector.alarms.alert import Alert
from detector.alarms.wording import Wording, moment
from detector.errors import StscoreError
from detector.events import Event, Plane
from detector.geometry import projection
from detector.geometry.bounds import Bounds
from detector.units import DAY, HOUR
from stream_app import store
from stream_app.notify import ground, pictures
from tests.page import scene


@pytest.fixture
def saved(monkeypatch):
    """The axes of each picture."""
    found, save = [], Figure.savefig

    def noting(figure, *args, **options):
        save(figure, *args, **options)
        found.append(figure.axes[0])

    monkeypatch.setattr(Figure, "savefig", noting)
    return found


def dots(axes):
    (found,) = (one for one in axes.collections if isinstance(one, PathCollection))
    return np.array(found.get_offsets())


def texts(axes):
    return [one.get_text() for one in axes.texts]


def alert_of(events, region, **fields):
    first, last = events[0].time, events[-1].time
    figures = (1.0, 1.0, 1.0, len(events), 1.0, 1.0, None)
    return Alert("stscore", "a", 1, "opened", last, last, first, "burst", *figures, region, **fields)


def test_the_pictures_show_the_events_of_that_revision(scene_url, saved):
    engine = store.connect(scene_url)
    found = pictures.pictures_of(engine, "stscore", scene.OPEN, 2)
    events = scene.within(scene.GROWING[1], scene.ONSET, scene.ONSET + DAY)
    on_map, plot = saved
    assert [one.name for one in found] == [f"{scene.OPEN}-2-map.png", f"{scene.OPEN}-2-time.png"]
    assert [imread(io.BytesIO(one.png)).shape[:2] for one in found] == [(720, 720), (420, 720)]
    assert sorted(map(tuple, dots(plot))) == [(event.time / DAY, event.mag) for event in events]
    assert sorted(dots(on_map)[:, 0]) == sorted(event.longitude for event in events)
    assert plot.get_title("left") == f"{len(events)} events, 4 Jul 2019 12:00 UTC to 5 Jul 2019 12:00 UTC"
    assert f"M{max(event.mag for event in events):.1f}" in texts(plot)
    assert {"Ridgecrest", "China Lake Acres"} & set(texts(on_map))
    with pytest.raises(StscoreError, match=f"no alert {scene.OPEN}:9"):
        pictures.pictures_of(engine, "stscore", scene.OPEN, 9)
    assert pictures.pictures_of(engine, "stscore", scene.RETRACTED, 2) == []
    engine.dispose()


def test_a_map_across_180_is_whole_and_true_to_its_scale(scene_on_sqlite, saved):
    pictures.pictures_of(store.connect(scene_on_sqlite), "stscore", scene.CLOSED, 2)
    on_map = saved[0]
    (west, east), x = on_map.get_xlim(), dots(on_map)[:, 0]
    assert 178 < west < x.min() < 180 < x.max() < east < 182
    outline = on_map.patches[-1].get_path()
    assert outline.get_extents().intervalx == pytest.approx((179.9, 180.1))
    assert len(outline.to_polygons()) == 1
    degrees = np.ptp(on_map.lines[-1].get_xdata()) * (east - west)
    km = np.hypot(*projection.to_km(180 + degrees, -16.875, 180, -16.875))
    assert texts(on_map)[-1] == f"{km:.0f} km"


@pytest.mark.parametrize(
    ("longitude", "latitude", "is_land"),
    [
        (179.99, -16.85, True),
        (180.03, -16.85, True),
        (180, -17.3, False),
        (-87, 43, False),
        (-88.2, 43, True),
    ],
    ids=["Taveuni west of 180", "Taveuni east of it", "the Koro Sea", "Lake Michigan", "Wisconsin"],
)
def test_land_is_where_it_is(longitude, latitude, is_land):
    y = float(ground.northing(latitude))
    land, _ = ground.land_and_borders(Bounds(longitude - 1, y - 1, longitude + 1, y + 1))
    assert shapely.contains_xy(land, longitude, y) == is_land


def test_cases_on_a_plane_get_counts_and_no_geography(saved):
    events = [Event(at * at * HOUR, 500_000 + 100 * at, 330_000 + 50 * at) for at in range(80)]
    alert = alert_of(events, scene.boxes((330_000, 500_000, 337_000, 509_000)))
    pictures.draw(alert, events, Wording(plane=Plane(0.001, DAY)))
    on_map, plot = saved
    assert sorted(map(tuple, dots(on_map))) == [(event.longitude, event.latitude) for event in events]
    assert texts(on_map) == ["2 km"]
    assert (plot.get_ylabel(), plot.patches[0].get_data().values.sum()) == ("Events in Δt = 10", 80)


@pytest.mark.parametrize(
    ("dates", "days", "counts"),
    [
        (["07-01", "07-01", "07-03"], 1, [2, 0, 1]),
        (["01-01", "02-01", "03-01", "03-01", "04-01"], 31, [1, 1, 2, 1]),
    ],
)
def test_dates_and_months_get_a_bar_each(saved, dates, days, counts):
    events = [Event(moment(f"2019-{date}T00:00Z"), 41.82, -87.65) for date in dates]
    alert = alert_of(events, scene.boxes((-87.7, 41.8, -87.6, 41.9)), interval_days=days)
    pictures.draw(alert, events, Wording("America/Chicago"))
    assert saved[1].patches[0].get_data().values.tolist() == counts


def test_of_a_very_large_alarm_the_latest_events_are_drawn_and_it_says_so(
    scene_on_sqlite, saved, monkeypatch
):
    monkeypatch.setattr(pictures, "MOST_EVENTS", 20)
    pictures.pictures_of(store.connect(scene_on_sqlite), "stscore", scene.OPEN, 3)
    events = scene.within(scene.GROWING[2], scene.ONSET, scene.ONSET + 3 * DAY)
    assert sorted(dots(saved[1])[:, 0]) == [event.time / DAY for event in events[-20:]]
    assert saved[1].get_title("left").startswith(f"The latest 20 of {len(events)} events")


def test_threads_draw_the_same_and_a_name_is_no_formula(monkeypatch):
    monkeypatch.setattr(pictures.towns, "largest", lambda *_: [(r"$\no{$", 14.1, 40.82, 9)])
    events = [Event(scene.ONSET, 40.82, 14.12, 3.0)]
    alert = alert_of(events, scene.boxes((14.1, 40.8, 14.15, 40.85)))
    with ThreadPoolExecutor(3) as pool:
        first, *others = pool.map(lambda _: pictures.draw(alert, events, Wording()), range(3))
    assert others == [first, first]
