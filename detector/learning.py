"""The steps of a fit, once its settings are known."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from detector import calibration, scan, surrogate, training, trial, triggering
from detector.bank import ALTERNATIVES
from detector.findings import Finding
from detector.history import History
from detector.paper import PaperScan
from detector.parameters import Parameters
from detector.reference import FOLDS, Columns, Layout
from detector.settings import Settings
from detector.trial import Piece, Trial
from detector.usual import TileRates, Usual

SIMULATED_ALARMS, MAX_SIMULATED_EVENTS = 300, 400_000


@dataclass(frozen=True)
class Learned:
    parameters: Parameters
    warm: dict[int, bytes]
    findings: list[Finding]  # in the reference
    simulated: bool  # whether the thresholds rest on a simulation


class Learner:
    def __init__(self, settings: Settings, layout: Layout, say: Callable[[str], None]) -> None:
        self.settings, self.layout, self.say = settings, layout, say
        self.rng = np.random.default_rng(settings.seed)
        events = layout.events
        say("separating background events from triggered ones")
        self.kernel, background = triggering.fit_kernel(layout)
        say(f"  {1 - background.mean():.0%} of the events are triggered")
        weights = np.c_[
            layout.without_sequences(background), layout.without_sequences(np.ones_like(background))
        ]
        self.usual = Usual(layout.grid, events.longitude, events.latitude, weights, events.days)
        self._weights_without = [weights * (layout.fold != fold)[:, None] for fold in range(FOLDS)]
        self._histories: dict[int, History] = {}
        self._pieces = list(trial.pieces(layout, self.kernel, self._rates_without, self._histories))

    def _rates_without(self, tile: int, fold: int) -> TileRates:
        return self.layout.routes.rates(tile, self._weights_without[fold], self.usual.days * (1 - 1 / FOLDS))

    def parameters(self, post_change: Columns | None, fine_tune: bool, rounds: int) -> Parameters:
        """With no thresholds yet. f₀ learns from the even folds, so that the odd ones can judge it."""
        self.say("training the score model")
        f0, f1 = training.train(training.sample(self._half(0), self.rng), self.rng), None
        if post_change is not None:
            self.say("training the post-change score model")
            layout = Layout(self.layout.grid, post_change)
            pieces = trial.pieces(layout, self.kernel, lambda tile, _: self.usual.in_tile(tile), {})
            f1 = training.train(training.sample(pieces, self.rng), self.rng, start=f0)
        arl, days = self.settings.arl_days, self.usual.days
        return Parameters(
            kernel=self.kernel,
            f0=f0,
            f1=f1,
            bank=training.make_bank(
                f0, training.sample(self._half(1), self.rng), arl, days, bool(f1), fine_tune
            ),
            thresholds=np.full(ALTERNATIVES, np.inf),
            rarities=(),
            arl_days=arl,
            patience_days=training.patience_days(arl),
            longest_recurrence_days=10 * max(arl, days),
            rounds=rounds,
        )

    def _half(self, parity: int) -> list[Piece]:
        return [piece for piece in self._pieces if piece.fold % 2 == parity]

    def calibrate_bank(self, parameters: Parameters, count_alarms: Callable[[list[Finding]], int]) -> Learned:
        self.say("training a second score model, to judge the events that the first has seen")
        stand_in = replace(parameters, f0=training.train(training.sample(self._half(1), self.rng), self.rng))
        reference = Trial(
            self.layout, ((piece, parameters if piece.fold % 2 else stand_in) for piece in self._pieces)
        )
        self.say("simulating a stream without changes")
        simulation = self._simulation(parameters)
        self.say("setting the thresholds")
        parameters, simulated = calibration.calibrate(parameters, reference, simulation, count_alarms)
        for k, (threshold, source) in enumerate(zip(parameters.thresholds, simulated, strict=True)):
            self.say(
                f"  {parameters.kind(k)}: γ = {threshold:.1f}, from the {'simulation' if source else 'reference'}"
            )
        findings, watches = reference.watch(parameters)
        return Learned(
            parameters, self._warm(lambda tile: watches[tile].state()), findings, all(simulated[:2])
        )

    def _simulation(self, parameters: Parameters) -> Trial:
        events, weights = self.layout.events, self.usual.weights
        days = min(
            SIMULATED_ALARMS * self.settings.arl_days, MAX_SIMULATED_EVENTS * events.days / len(events.time)
        )
        stream = surrogate.simulate(
            self.layout.grid, events, weights[:, 0], self.kernel, max(days, events.days), self.rng
        )
        # The rates are known only as well as the reference tells them; resampling it imitates that.
        resampled = [weights * self.rng.poisson(1, (len(weights), 1)) for _ in range(FOLDS)]
        layout = Layout(self.layout.grid, stream)
        pieces = trial.pieces(
            layout,
            self.kernel,
            lambda tile, fold: self.layout.routes.rates(tile, resampled[fold], events.days),
            {},
        )
        return Trial(layout, ((piece, parameters) for piece in pieces))

    def calibrate_paper(self, parameters: Parameters) -> Learned:
        """W only grows, so γ is how much it grows within one ARL, on events that f₀ has not seen."""
        self.say("setting the threshold")
        threshold, findings = 1e12, []
        for _ in range(2):  # f₁ starts afresh at each alarm, so the growth depends a little on γ
            trying = replace(parameters, thresholds=np.array([threshold]))
            growth, findings = 0.0, []
            for tile in self.layout.tiles:
                watcher = PaperScan(self.layout.grid, tile.tile, trying, self.usual.in_tile(tile.tile))
                found, levels = watcher.advance(tile.rows)
                rises = np.diff(levels, prepend=0)
                growth += (
                    threshold
                    * np.where(rises < 0, levels, rises)[self.layout.fold[tile.index] % 2 == 1].sum()
                )
                findings += found
            threshold = max(growth / (self.usual.days / 2) * self.settings.arl_days, 1e-3)
        self.say(f"  γ = {threshold:.1f}")
        return Learned(
            replace(parameters, thresholds=np.array([threshold])), self._warm(lambda _: {}), findings, False
        )

    def _warm(self, state: Callable[[int], dict[str, np.ndarray]]) -> dict[int, bytes]:
        return {
            tile: zlib.compress(scan.snapshot(history, state(tile)), 1)
            for tile, history in self._histories.items()
        }
