"""`detector.trace`, `stscore replay --trace` and the example that draws a trace."""

import csv
import re
import runpy
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas
import pytest

import detector
from detector import simulate
from detector.engine import replay
from detector.scanning.channels import IN_BOXES, NAMES
from detector.units import DAY, HOUR
from stream_app import catalogs, cli
from stream_app.exports.catalog_files import write_catalog
from tests.engine.streams import BOX, catalog, deliveries, histories, named, sequence, swarm

FIGURES = ["delta", "statistic", "threshold"]


@pytest.fixture(scope="module")
def events(model):
    start = model.reference_end + HOUR
    usual = simulate.hawkes(6, 50, bbox=BOX, start=start, seed=2)
    return named(usual + swarm(start + 5 * DAY, 180, 0.15) + sequence(start + 40 * DAY, 180.2, -0.2, 6.0, 40))


@pytest.fixture(scope="module")
def trace(model, events):
    return detector.trace(model, events)


def test_there_is_a_row_for_the_final_version_of_each_watched_event(model):
    rng = np.random.default_rng(0)
    events = catalog(model, rng, tick=HOUR)
    early, small = events[0]._replace(id="early", time=0), events[9]._replace(id="small", mag=0.1)
    trace = detector.trace(model, [early, small, *deliveries(events, rng)])
    rows = zip(trace.time.map(lambda time: time.value // 10**6), trace.latitude, trace.longitude, strict=True)
    assert sorted(rows) == [event[:3] for event in events]
    assert trace.time.is_monotonic_increasing
    assert str(trace.time.dt.tz) == "UTC"
    assert list(detector.trace(model, []).columns) == list(trace.columns)


def test_the_figures_are_those_of_the_highest_channel_against_the_threshold_then(model, events):
    events = [event._replace(time=event.time // DAY * DAY + DAY) for event in events]  # ties across tiles
    trace, replayed = detector.trace(model, events), replay.run(model, sorted(events), 0, "", True)
    assert trace.groupby("channel").threshold.nunique().max() >= 3
    scored = {(one["time"], round(one["y"], 7)): one for one in replayed.events}
    for row in trace.itertuples():
        time, channel = row.time.value // 10**6, NAMES.index(row.channel)
        own = scored.pop((time, round(np.float64(row.latitude), 7)))
        gamma = replayed.thresholds[max(since for since in replayed.thresholds if since <= time)][:IN_BOXES]
        assert (row.delta, row.statistic) == (own["delta"][channel], own["w"][channel])
        assert row.threshold == gamma[channel]
        assert row.statistic / row.threshold == pytest.approx(max(own["w"] / gamma))
    assert not scored


def test_a_swarm_is_told_where_w_crosses_and_a_shock_has_st_scores_figures_too(model, events, trace):
    by_time = trace.set_index(trace.time.map(lambda time: time.value // 10**6))
    told = [alert for alert in detector.replay(model, events) if alert.notify]
    first = next(alert for alert in told if 5 < (alert.time - model.reference_end) / DAY < 6.1)
    row = by_time.loc[first.time]
    assert row.statistic >= row.threshold
    last = histories(detector.replay(model, events))[first.alarm_id][-1]
    assert row.alarm_id == (last.merged_into or first.alarm_id)
    shock = trace.loc[trace.mag.idxmax()]
    assert shock.channel in NAMES[:IN_BOXES]
    assert shock.alarm_id in {alert.alarm_id for alert in told if alert.reason == "main_shock"}


def test_an_alarms_rows_are_the_events_that_it_counts(model, events, trace):
    monitor = detector.Monitor(model)
    alerts = monitor.feed(events) + monitor.advance(events[-1].time + 200 * DAY)
    counts = {name: history[-1].observed for name, history in histories(alerts).items()}
    rows = trace.alarm_id.value_counts()
    assert set(rows.index) <= set(counts)
    assert len(large := rows[rows >= 30]) == 2
    assert large.to_dict() == {name: counts[name] for name in large.index}
    assert trace.alarm_id.isna().sum() > 200


def test_where_st_score_is_not_watched_its_figures_are_missing(model, events):
    shares = np.where(np.arange(len(NAMES)) < IN_BOXES, 0, model.rule.watch.shares)
    rule = replace(model.rule, watch=model.rule.watch._replace(shares=shares))
    trace = detector.trace(replace(model, rule=rule), events)
    assert trace[["channel", *FIGURES]].isna().all(axis=None)
    assert trace.alarm_id.notna().any()


def test_the_command_writes_the_same_without_pandas_and_keeps_ids_as_text(
    model, model_path, events, tmp_path, monkeypatch
):
    ids = ["=1+1", "007", "-x", 'a,"b"']
    events = [one._replace(id=name) for one, name in zip(events, ids, strict=False)] + events[len(ids) :]
    source, target = tmp_path / "catalog.jsonl", tmp_path / "trace.csv"
    write_catalog(events, source)
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "pandas", None)
        assert cli.main(["replay", str(source), "--model", str(model_path), "--trace", str(target)]) == 0
    assert [row["id"] for row in csv.DictReader(target.read_text().splitlines())][:4] == [
        "'=1+1",
        "007",
        "'-x",
        'a,"b"',
    ]
    expected = detector.trace(model, catalogs.read(source).events)
    written = pandas.read_csv(target, parse_dates=["time"])
    assert (written.time == expected.time).all()
    assert list(written.columns) == list(expected.columns)
    pandas.testing.assert_frame_equal(written.iloc[:, 2:], expected.iloc[:, 2:], check_dtype=False)


def test_a_trace_overwrites_neither_an_input_nor_the_report(model_path, events, tmp_path, capsys):
    source, report = tmp_path / "catalog.csv", tmp_path / "report.html"
    write_catalog(events, source)
    call = ["replay", str(source), "--model", str(model_path), "--report", str(report), "--trace"]
    for target in (source, model_path, report):
        assert cli.main([*call, str(target)]) == 2
        assert "would overwrite" in capsys.readouterr().err
    assert cli.main([*call, str(tmp_path / "absent" / "trace.csv")]) == 1


@pytest.mark.slow
def test_the_example_finds_and_draws_the_papers_change(tmp_path, capsys):
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "paper_scene.py"))["main"](tmp_path / "a.png")
    delay, jaccard = map(float, re.findall(r"-?\d\.\d+", capsys.readouterr().out))
    assert 0 < delay < 1
    assert jaccard > 0.4
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
