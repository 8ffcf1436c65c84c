"""`stscore fit --report` with zones, from a catalog to the page in Chromium."""

import contextlib
import csv
from operator import attrgetter

import numpy as np
import pytest
import shapely
from playwright.sync_api import expect

from detector import simulate
from detector.baseline.reference import Columns
from detector.engine.replay import replay
from detector.fitting import diagnostics
from detector.model import Model
from detector.scanning.priming import BURN_IN
from detector.units import DAY, HOUR
from stream_app import cli
from stream_app.exports.catalog_files import write_catalog
from tests.page import scene
from tests.page.tools import painted, plotted

BOX, START, DAYS, ARL_DAYS = (13.0, 42.0, 13.6, 42.5), scene.moment("2021-01-01"), 400, 50
REGION = shapely.Polygon([(13.0, 42.0), (13.6, 42.0), (13.6, 42.2), (13.2, 42.5), (13.0, 42.5)])
QUARRY = shapely.box(13.2, 42.1, 13.3, 42.2)


def usual(start, days, seed):
    """Half of the events from noon to midnight go unrecorded, and the quarry is as busy as all else."""
    events = simulate.hawkes(12, days, bbox=BOX, start=start, seed=seed)
    events += simulate.hawkes(12, days, bbox=QUARRY.buffer(-0.001).bounds, start=start, seed=seed + 1)
    missed = np.random.default_rng(seed).random(len(events)) < 0.5
    return [one for one, lost in zip(events, missed, strict=True) if not lost or one.time % DAY < 12 * HOUR]


def swarm(day, box):
    return simulate.hawkes(60, 2, bbox=box, start=START + day * DAY, seed=day)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    made = tmp_path_factory.mktemp("fit")
    events = usual(START, DAYS, 1) + swarm(300, (13.05, 42.3, 13.1, 42.35))
    write_catalog(sorted(events, key=attrgetter("time")), made / "events.csv")
    words = ["fit", made / "events.csv", "--delta", "4km", "--arl", f"{ARL_DAYS}d", "--out", made / "model"]
    for name, zone in (("region", REGION), ("exclude", QUARRY)):
        (made / name).write_text(shapely.to_geojson(zone))
        words += [f"--{name}", made / name]
    with (made / "printed").open("w") as printed, contextlib.redirect_stderr(printed):
        assert cli.main([*map(str, words), "--report", str(made / "fit.html")]) == 0
    return made


def test_it_shows_the_rates_the_zones_the_calendar_completeness_and_the_notifications(visit, folder):
    page, told = (
        visit((folder / "fit.html").as_uri()),
        Model.load(folder / "model").diagnostics["notifications"],
    )
    expect(page.locator("#reference")).to_contain_text("inside the region and outside the excluded zone")
    with (folder / "events.csv").open() as file:
        places = [(float(row["longitude"]), float(row["latitude"])) for row in csv.DictReader(file)]
    count = shapely.intersects_xy(REGION - QUARRY, places).sum()
    expect(page.locator("#reference")).to_contain_text(f"{count:,} events")
    assert float(page.locator("#settings dd").first.inner_text()) == pytest.approx(count / DAYS, rel=0.02)
    takes = page.locator("#what-it-takes").inner_text()
    assert takes.startswith("To notify, it now takes a shock of M")
    assert takes in (folder / "printed").read_text().splitlines()
    expect(page.locator("#map .zone.edge")).to_have_count(2)
    assert painted(page, "rates") > 0.1
    expect(page.locator("#rhythms")).to_contain_text("varies by hour")
    hours = [bar["y"] for bar in plotted(page, "hour-chart")[0][0]]
    assert sum(hours[2:10]) / sum(hours[14:22]) == pytest.approx(2, rel=0.25)
    expect(page.locator("#complete-from")).to_contain_text("recorded in full from about M")
    expect(page.locator("#complete-from")).not_to_contain_text("--min-mag")  # the simulation is complete
    expect(page.locator("#told li")).to_have_count(len(told))
    expect(page.locator("#told")).to_contain_text("28 Oct 2021")  # the swarm
    (bars, promised), marks = plotted(page, "arl-chart")
    chosen = marks["this model"]
    arls = (1 - BURN_IN) * DAYS / ARL_DAYS
    assert (bars[chosen]["y"], promised[chosen]["y"]) == pytest.approx((len(told), arls), rel=0.02)
    assert bars[0]["y"] > bars[-1]["y"]


@pytest.mark.parametrize(
    ("counts", "advised", "is_lower_advised"),
    [
        ({1.0: 200, 1.5: 100}, None, True),
        ({0.5: 50, 1.0: 200, 1.5: 50}, 1.2, False),
        ({np.nan: 300}, None, False),
    ],
)
def test_min_mag_is_advised_in_one_direction_only(counts, advised, is_lower_advised):
    mag = np.random.default_rng(0).permutation(np.repeat(list(counts), list(counts.values())))
    events, weights = Columns(np.arange(300) * DAY, np.zeros(300), np.zeros(300), mag), np.ones(300)
    assert diagnostics.advised_min_mag(events, weights) == advised
    (warning,) = diagnostics.doubts(events, weights, arl_days=30)
    assert ("lower --min-mag" in warning) == is_lower_advised


def test_it_fits_a_phone(visit, folder):
    page = visit((folder / "fit.html").as_uri(), viewport={"width": 360, "height": 700}, is_mobile=True)
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_neither_the_edges_of_zones_nor_swarms_beyond_them_raise_alarms(folder):
    later = START + DAYS * DAY
    events = (
        usual(later, DAYS, 3) + swarm(450, (13.2, 42.1, 13.25, 42.15)) + swarm(500, (13.5, 42.3, 13.6, 42.4))
    )
    alerts = replay(Model.load(folder / "model"), events + swarm(600, (13.31, 42.1, 13.35, 42.15)))
    days = [(alert.time - START) // DAY for alert in alerts if alert.notify]
    assert 600 in days, "a swarm just beside the quarry is found"
    assert not {450, 451, 500, 501} & set(days)
    assert len(days) <= 2 * DAYS / ARL_DAYS
