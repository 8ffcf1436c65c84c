"""Awkward references, wrong settings, the model file and the command."""

import numpy as np
import pytest
import shapely

from detector import Event, Model, Plane, fit, replay, simulate
from detector import model as model_file
from detector.baseline.reference import Columns
from detector.errors import InputError, UsageError
from detector.fitting import defaults, diagnostics
from detector.fitting.learned_facts import notifications_by_arl
from detector.geometry.tiles import GlobeGrid
from detector.units import DAY, format_time
from stream_app.cli import main

AREA = (0.0, 0.0, 0.9, 0.9)
GRID = GlobeGrid(10, 240, (0.45, 0.45))


@pytest.fixture(scope="module")
def small():
    return simulate.hawkes(0.5, 400, bbox=AREA, seed=4)


def test_the_same_seed_gives_the_same_model(small):
    first, again, other = (
        fit(events, seed=seed) for events, seed in ((small, 1), (small[::-1], 1), (small, 2))
    )
    assert first.fingerprint == again.fingerprint != other.fingerprint


AWKWARD = {
    "200 events": lambda event: event,
    "dates without times": lambda event: event._replace(time=event.time // (7 * DAY) * 7 * DAY),
    "rounded places": lambda e: e._replace(latitude=round(e.latitude, 1), longitude=round(e.longitude, 1)),
    "one place": lambda event: event._replace(latitude=0.45, longitude=0.45),
    "no magnitudes": lambda event: event._replace(mag=None),
    "across 180°": lambda event: event._replace(longitude=(event.longitude + 359.55) % 360 - 180),
    "at the pole": lambda event: event._replace(
        longitude=event.longitude * 400 - 180, latitude=90 - event.latitude / 2
    ),
    "before 1970": lambda event: event._replace(time=event.time - 20_000 * DAY),
}


@pytest.mark.parametrize("spoil", AWKWARD.values(), ids=AWKWARD)
def test_an_awkward_reference_gives_a_sound_model(small, spoil):
    model = fit(map(spoil, small), arl="100d")
    normal = simulate.hawkes(0.5, 2000, bbox=AREA, start=420 * DAY, seed=5)
    burst = simulate.hawkes(40, 2, bbox=(0.44, 0.44, 0.46, 0.46), start=2440 * DAY, seed=6)
    events = [spoil(event)._replace(id=str(number)) for number, event in enumerate(normal + burst)]
    alerts = replay(model, events)
    assert sum(alert.status == "opened" for alert in alerts) < 3 * 2000 / 100
    assert max(alert.observed for alert in alerts if alert.time >= spoil(burst[0]).time) > 40
    assert all(alert.region.is_valid for alert in alerts)
    assert any("only 2" in warning and "events" in warning for warning in model.warnings)


@pytest.mark.slow
def test_the_papers_unit_square():
    def on_plane(events):
        return [Event(event.time, event.latitude / 0.9, event.longitude / 0.9) for event in events]

    model = fit(on_plane(simulate.hawkes(100, 8, bbox=AREA)), plane=Plane(1.0, DAY), arl="2d")
    assert model.settings.delta_km == 0.1
    box = (0.36, 0.36, 0.54, 0.54)
    truth, overlaps = shapely.box(0.4, 0.4, 0.6, 0.6), []
    for seed in range(1, 8):
        events = simulate.hawkes(100, 1.3, bbox=AREA, start=8 * DAY, seed=seed)
        events += simulate.hawkes(200, 0.3, bbox=box, start=9 * DAY, seed=10 + seed)
        region = max(replay(model, on_plane(events)), key=lambda alert: alert.observed).region
        overlaps.append((region & truth).area / (region | truth).area)
    assert np.median(overlaps) > 0.55


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"delta": "5"}, UsageError, "not a distance"),
        ({"delta": "900km"}, UsageError, "between 5m and 500km"),
        ({"delta": "5km", "tile": "6km"}, UsageError, "between 10km and 2500km"),
        ({"arl": "1h"}, UsageError, "almost every event"),
        ({"bbox": (0, 1, 1, 0)}, UsageError, "W,S,E,N"),
        ({"bbox": (30, -120, 40, -110)}, UsageError, "not on the globe"),
        ({"min_mag": 6}, InputError, "0 events after the filters"),
        ({"min_mag": float("nan")}, UsageError, "finite"),
        ({"method": "best"}, UsageError, "unknown method"),
        ({"seed": -1}, UsageError, "seed"),
        ({"post_change": []}, InputError, "post-change catalog has 0 events"),
    ],
)
def test_a_wrong_setting_is_named(small, options, error, words):
    with pytest.raises(error, match=words):
        fit(small, **options)


def test_a_reference_without_times_is_refused(small):
    with pytest.raises(InputError, match="only 1 distinct times"):
        fit(event._replace(time=0) for event in small)


def test_the_notifications_at_other_arls_are_those_of_a_refit():
    events = simulate.hawkes(1, 800, bbox=AREA, branching=0.4, seed=3)
    table = dict(notifications_by_arl(fit(events, delta="10km", arl="60d"), events))
    assert list(table) == [15, 30, 60, 120, 240]
    assert table[15] > table[60] > table[240]
    for arl in (15, 120):
        assert len(fit(events, delta="10km", arl=f"{arl}d").diagnostics["notifications"]) == table[arl]


def test_the_reference_notifies_about_as_often_as_promised(reference):
    model = fit(reference, delta="10km", arl="7d")
    promised = (model.reference_end - model.diagnostics["judged_from"]) / DAY / 7
    assert len(model.diagnostics["notifications"]) == pytest.approx(promised, rel=0.3)
    assert list(dict(notifications_by_arl(model, reference))) == [7]  # any other would change Δ


def test_delta_follows_the_size_of_the_clusters(rng):
    def chosen(spread_km):
        events = simulate.hawkes(3, 500, bbox=(0, 0, 9, 9), branching=0.5, spread_km=spread_km)
        return defaults.choose_delta_km(GRID, Columns.of(events), rng)

    assert 4 <= chosen(1) <= 10
    assert 40 <= chosen(10) <= 100


def test_delta_is_not_misled_by_one_wide_sequence_or_by_regions_seen_in_passes(rng):
    usual = simulate.hawkes(3, 600, bbox=(0, 0, 9, 9), branching=0.5, spread_km=1)
    sequence = simulate.hawkes(500, 20, bbox=(4, 4, 5, 5), start=210 * DAY)
    assert 4 <= defaults.choose_delta_km(GRID, Columns.of(usual + sequence), rng) <= 10

    fires = simulate.hawkes(100, 20, bbox=(0, 0, 9, 9), branching=0.6, spread_km=0.5, lag_days=0.001)
    passes = [event._replace(time=event.time // DAY * DAY + int(event.longitude // 3)) for event in fires]
    assert 1 <= defaults.choose_delta_km(GRID, Columns.of(passes), rng) <= 6


def test_a_drifting_completeness_and_a_short_reference_are_reported(reference):
    events, weights = Columns.of(reference), np.ones(len(reference))
    assert diagnostics.completeness(events.mag, weights) == 1.2
    assert diagnostics.doubts(events, weights, arl_days=30) == []
    assert "only 3 times the ARL" in diagnostics.doubts(events, weights, arl_days=100)[0]
    better = events._replace(mag=events.mag - 0.5 * (events.time > 150 * DAY))
    assert "drifts from 1.2 to 0.7" in diagnostics.doubts(better, weights, arl_days=30)[0]
    busier = events.take(np.flatnonzero((events.time > 150 * DAY) | (np.arange(len(weights)) % 2 == 0)))
    assert (
        "background events go from" in diagnostics.doubts(busier, np.ones(len(busier.time)), arl_days=30)[0]
    )


@pytest.mark.parametrize("name", ["model", "paper_model"])
def test_a_model_is_the_same_after_saving(name, request, stream, change, tmp_path):
    model, events = request.getfixturevalue(name), stream(30, change((0.4, 0.4, 0.5, 0.5), 20, day=3, days=2))
    model.save(tmp_path / "model")
    loaded = Model.load(tmp_path / "model")
    assert (loaded.fingerprint, loaded.settings) == (model.fingerprint, model.settings)
    assert replay(loaded, events) == replay(model, events) != []


def test_a_file_that_is_no_model_is_explained(model, tmp_path, monkeypatch):
    path = tmp_path / "model"
    with pytest.raises(InputError, match="No such file"):
        Model.load(path)
    model.save(path)
    for content, words in (
        (path.read_bytes()[:-9], "damaged or cut short"),
        (b"\x80\x04.", "not a stscore model"),
    ):
        path.write_bytes(content)
        with pytest.raises(InputError, match=words):
            Model.load(path)
    with monkeypatch.context() as later_release:
        later_release.setattr(model_file, "MODEL_FORMAT", 99)
        model.save(path)
    with pytest.raises(InputError, match="format 99, from a later stscore"):
        Model.load(path)


def test_the_command_needs_only_a_catalog_and_says_what_it_did(small, tmp_path, capsys):
    burst = simulate.hawkes(30, 1, bbox=(0.44, 0.64, 0.46, 0.66), start=200 * DAY)
    catalog = tmp_path / "events.csv"
    rows = (
        f"{format_time(event.time)},{event.latitude},{event.longitude},{event.mag}\n"
        for event in small + burst
    )
    catalog.write_text("time,latitude,longitude,mag\n" + "".join(rows))
    assert main(["fit", str(catalog), "--arl", "30d", "--out", str(tmp_path / "model")]) == 0
    out, said = capsys.readouterr()
    assert out == ""
    for words in (
        "km (chosen)",
        "magnitude of completeness",
        "Warning: the reference has only",
        " Jul 1970",
    ):
        assert words in said
    largest = max(Model.load(tmp_path / "model").reference_alarms, key=lambda alarm: alarm["observed"])
    assert (largest["longitude"], largest["latitude"]) == pytest.approx((0.45, 0.65), abs=0.03)
    assert main(["fit", str(catalog), "--out", str(catalog)]) == 2
    assert main(["fit", str(catalog), "--out", str(tmp_path / "absent" / "model")]) == 1
    assert main(["fit", str(catalog), "--out", str(tmp_path / "model"), "--bbox", "-1,2,3"]) == 2
