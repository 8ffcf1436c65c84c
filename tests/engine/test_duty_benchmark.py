"""The rules and rivals behind `python -m benchmarks.duty`."""

import numpy as np

from benchmarks.duty import ablation, city, earthquakes, known
from detector import fit, simulate
from detector.events import Event
from detector.scanning.channels import MAGNITUDE
from detector.units import DAY, HOUR
from tests.engine.streams import BOX, swarm


def sequence(model):
    """An M5 with aftershocks on day 40, an M4.8 among them, and an M6 with none on day 80."""
    onset = model.reference_end + 40 * DAY
    usual = simulate.hawkes(6, 100, bbox=BOX, start=model.reference_end + 1, seed=3)
    small = [event._replace(mag=1.5) for event in usual + swarm(onset + 1, 179.9, 0.1, rate=60, days=2)]
    shocks = [Event(onset + after, 0.1, 179.9, mag) for after, mag in ((0, 5), (HOUR, 4.8), (40 * DAY, 6))]
    return onset, sorted(small + shocks)


def test_the_rules_pick_one_main_shock_and_one_surge(model):
    onset, events = sequence(model)
    [shock], [surge] = known.main_shocks(model, events, 4.5), known.surges(model, events)
    assert shock.site.onset == onset
    assert onset - 3 * DAY < surge.site.onset <= onset < surge.end


def test_both_measures_print_their_tables(model, capsys):
    events, rng = sequence(model)[1], np.random.default_rng(0)
    earthquakes.run(model, events, True, 3, 4.5, rng)
    city.run(model, events, True, 3, rng)
    rows = {row[0]: row[1:] for line in capsys.readouterr().out.split("|\n") if (row := line.split(" | "))}
    assert rows["| Main shocks, of 1"][0].startswith("1 on ")
    assert rows["| Main shocks, of 1"][1] == "1 on 1"
    assert len(rows["| Wide outbreaks, of 1"]) == 2


def test_the_ablation_shows_which_channel_finds_a_main_shock_at_once(capsys):
    reference = simulate.hawkes(6, 60, bbox=BOX, branching=0.3, seed=1)
    model = fit(reference, delta="5km", arl="60d", tile="100km", min_mag=1.0)
    events = sequence(model)[1]
    thresholds = {name: ablation.variant(model, reference, name).rule.thresholds for name in ablation.CHOICES}
    assert thresholds["all"].tolist() == model.rule.thresholds.tolist()
    assert thresholds["no-network"].tolist() != thresholds["all"].tolist()
    assert np.isinf(thresholds["no-magnitude"][MAGNITUDE])
    shocks = earthquakes.changes(model, events, 1, 4.5, np.random.default_rng(0))[:1]
    ablation.run(model, reference, events, shocks, ["all", "no-magnitude"])
    *_, with_it, without = capsys.readouterr().out.splitlines()
    assert with_it.endswith("| 1 on 1 |")
    assert not without.endswith("| 1 on 1 |")
