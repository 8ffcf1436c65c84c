"""Measures on a real catalog, with a model that was fitted on its earlier part."""

from dataclasses import replace

import numpy as np
import shapely

from benchmarks.measuring import show
from detector import replay
from detector.engine.replay import watched
from detector.evaluation import planting
from detector.evaluation.contest import PRODUCT, Contest
from detector.units import DAY, format_time

PLANTS = 40


def trial(contest, sites, length, plant):
    plants = [plant(site) for site in sites]
    scores = contest.score(
        [[plants[k] for k in group] for group in planting.separate(contest.model, sites, length)]
    )
    return {name: f"{score.found:.0%}, {score.median_events or '–'}" for name, score in scores.items()}


def quiet_bursts(model, events):
    """Sequences over five days and within 0.3δ, in the quieter half of the places that have events."""
    events, rng, length = watched(model, events, warm=True), np.random.default_rng(0), 5 * DAY
    contest, mags, delta = (
        Contest(model, events, True),
        [event.mag for event in events],
        model.settings.delta_km,
    )
    sites = planting.choose_sites(model, events, 2 * PLANTS, length, rng)
    sites = sorted(sites, key=lambda site: model.usual_per_day(planting.square(model, site, delta)))[:PLANTS]
    tight = replace(model, settings=replace(model.settings, delta_km=delta / 2))
    rows = [
        {"events": count}
        | trial(
            contest,
            sites,
            length,
            lambda site, count=count: planting.burst(tight, site, count, length, mags, rng),
        )
        for count in (40, 100, 300)
    ]
    show(f"Share found and median events needed, at {contest.alarms[PRODUCT]} notifications each", rows)


def better_network(model, events):
    """An improving network: the magnitude cut-off falls steadily, until twice as many events pass it."""
    later = [event for event in events if event.time > model.reference_end and event.mag is not None]
    usual, mags = watched(model, later, warm=True), sorted((event.mag for event in later), reverse=True)
    first, last = model.settings.selection.min_mag, mags[min(2 * len(usual), len(mags) - 1)]
    limit = np.interp([event.time for event in later], [later[0].time, later[-1].time], [first, last])
    # Magnitudes are raised to the model's `min_mag`, or its filter would drop the extra events.
    better = [
        e._replace(mag=max(e.mag, first)) for e, least in zip(later, limit, strict=True) if e.mag >= least
    ]
    length = planting.swarm_length(model, usual)
    sites = planting.choose_sites(model, usual[len(usual) // 4 :], PLANTS, length, np.random.default_rng(0))
    rows = []
    for name, stream in (("as in the reference", usual), (f"down to {last} at the end", better)):
        contest, rng = Contest(model, stream, True), np.random.default_rng(0)
        found = trial(
            contest, sites, length, lambda site, rng=rng: planting.swarm(model, site, 8, length, [first], rng)
        )
        rows.append(
            {"magnitudes": name, "events": len(stream), "notifications": contest.alarms[PRODUCT]} | found
        )
    promised = (later[-1].time - later[0].time) / DAY / model.settings.arl_days
    show(f"Notifications ({promised:.0f} promised); eightfold swarms found, and median events needed", rows)


def footprint(model, events, truth):
    """How many of the true (longitude, latitude) points the outline covers, revision by revision."""
    alerts = [(alert, shapely.contains_xy(alert.region, *truth.T).mean()) for alert in replay(model, events)]
    best = max(alerts, key=lambda pair: pair[1])[0].alarm_id
    rows = [
        {
            "time": format_time(alert.time),
            "status": alert.status,
            "km²": alert.area_km2,
            "covered": f"{share:.0%}",
        }
        for alert, share in alerts
        if alert.alarm_id == best
    ]
    show(f"The alarm that covers most of the {len(truth):,} points", rows)
