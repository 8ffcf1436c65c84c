"""The steps of a fit, once its settings are known."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from detector.baseline.calendar import Calendar
from detector.baseline.reference import Columns
from detector.baseline.timescales import Timescales
from detector.fitting import learned_facts, training
from detector.geometry.tiles import Grid
from detector.model import Model
from detector.scanning import priming, shocks
from detector.scanning.parameters import Parameters
from detector.scanning.scan import Scan
from detector.scores.inference import Weights
from detector.settings import ModelSettings


def learn(
    settings: ModelSettings,
    grid: Grid,
    reference: Columns,
    post_change: Columns | None,
    fine_tune: bool,
    rounds: int,
    say: Callable[[str], None],
) -> tuple[Model, np.ndarray]:
    """Learn the calendar, the score networks and then the thresholds. Returns what `Model.primed` does."""
    rng, (start, end) = np.random.default_rng(settings.seed), reference.time[[0, -1]].tolist()
    timescales, magnitudes = Timescales.of(reference, settings.arl_days), shocks.magnitudes(reference.mag)
    parameters = Parameters(
        Calendar(), timescales, start, *magnitudes, Weights.poisson(), None, fine_tune, rounds
    )
    parameters = replace(
        parameters, calendar=training.calendar(grid, parameters, reference, settings.timezone)
    )
    for line in learned_facts.rhythms(parameters.calendar, timescales.interval, settings.timezone):
        say(f"  {line}")

    say("Training the score model")
    since = priming.judged_from(start, end)
    f0 = training.train(grid, parameters, reference, since, lambda tile: Scan(grid, tile, parameters), rng)
    parameters = replace(parameters, f0=f0)
    if post_change is not None:
        say("Training the post-change score model")
        before, _ = Model.primed(settings, grid, parameters, reference)
        since = int(post_change.time[0])
        f1 = training.train(
            grid, parameters, post_change, since, lambda tile: before.scan(tile, warm=False), rng
        )
        parameters = replace(parameters, f1=f1)
    say("Setting the thresholds")
    return Model.primed(settings, grid, parameters, reference)
