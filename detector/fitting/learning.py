"""The steps of a fit, once its settings are known."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from detector.baseline import declustering
from detector.baseline.calendar import Calendar, learn_calendar
from detector.baseline.rates import BACKGROUND, ReferenceRates, TileRates
from detector.baseline.reference import FOLDS, Columns, Layout
from detector.baseline.timescales import Timescales
from detector.fitting import held_out, null_simulation, shares, thresholds, training, whole_area
from detector.fitting.held_out import Piece, ScoredStream
from detector.geometry.rows import WHOLE_AREA
from detector.scanning import scan
from detector.scanning.alternatives import NAMES
from detector.scanning.findings import REGIONAL, Finding
from detector.scanning.paper import PaperScan
from detector.scanning.parameters import Parameters
from detector.scanning.regional import RegionalScan, WholeArea
from detector.scores.history import History
from detector.settings import ModelSettings

# The simulation is long enough for so many notifications, unless that takes too many references or events.
SIMULATED_ALARMS, MAX_SIMULATED_REFERENCES, MAX_SIMULATED_EVENTS = 300, 30, 400_000


@dataclass(frozen=True)
class Learned:
    """The outcome of a fit."""

    parameters: Parameters
    warm: dict[int, bytes]
    findings: list[Finding]  # in the reference
    whole_area: WholeArea | None = None
    notifications_by_arl: list[tuple[float, int]] = field(default_factory=list)


def _rates(layout: Layout, background: np.ndarray, days: float) -> ReferenceRates:
    weights = np.c_[layout.without_sequences(background), layout.without_sequences(np.ones_like(background))]
    return ReferenceRates(layout.grid, layout.events.longitude, layout.events.latitude, weights, days)


class Learner:
    """Learns the model of normal when it is made; then the score models; then the thresholds."""

    def __init__(self, settings: ModelSettings, layout: Layout, say: Callable[[str], None]) -> None:
        self.settings, self.layout, self.say = settings, layout, say
        self.rng = np.random.default_rng(settings.seed)
        say("Separating background events from triggered ones")
        self.kernel, background = declustering.fit_kernel(layout)
        self.triggered = float(1 - background.mean())
        self.has_magnitudes = bool(np.isfinite(layout.events.mag).mean() > 0.5)
        say(f"  {self.triggered:.0%} of the events are triggered")
        self.timescales = Timescales.of(layout.events, settings.arl_days)
        self.rates = _rates(layout, background, layout.events.days)
        ordinary = self.rates.weights[:, BACKGROUND]
        self.calendar = learn_calendar(layout.events, ordinary, self.timescales.interval, settings.timezone)
        self._weights_without = [self.rates.weights * (layout.fold != fold)[:, None] for fold in range(FOLDS)]
        self._histories: dict[int, History] = {}
        self._pieces = list(held_out.pieces(layout, self.kernel, self._rates_without, self._histories))

    def _rates_without(self, tile: int, fold: int) -> TileRates:
        return self.layout.routes.rates(tile, self._weights_without[fold], self.rates.days * (1 - 1 / FOLDS))

    def parameters(self, post_change: Columns | None, fine_tune: bool, rounds: int) -> Parameters:
        """With no thresholds yet. f₀ learns from the even folds, so that the odd ones can judge it."""
        self.say("Training the score model")
        f0, f1 = training.train(training.sample(self._half(0), self.rng), self.rng), None
        if post_change is not None:
            self.say("Training the post-change score model")
            layout = Layout(self.layout.grid, post_change)
            pieces = held_out.pieces(layout, self.kernel, lambda tile, _: self.rates.in_tile(tile), {})
            f1 = training.train(training.sample(pieces, self.rng), self.rng, start=f0)
        arl, days = self.settings.arl_days, self.rates.days
        return Parameters(
            kernel=self.kernel,
            calendar=self.calendar,
            timescales=self.timescales,
            f0=f0,
            f1=f1,
            gap_score=training.gap_score(self._pieces),
            bank=training.make_bank(
                f0,
                training.sample(self._half(1), self.rng),
                arl,
                self.timescales.day,
                training.heavy_magnitude(self.layout.events.mag, days / arl),
                bool(f1),
                fine_tune,
            ),
            thresholds=np.where(self.shares(bool(f1)) > 0, np.inf, np.nan),
            rarities={},
            arl_days=arl,
            longest_recurrence_days=10 * max(arl, days),
            rounds=rounds,
        )

    def _half(self, parity: int) -> list[Piece]:
        return [piece for piece in self._pieces if piece.fold % 2 == parity]

    @property
    def sequences(self) -> float:
        """See `shares.sequences`."""
        return shares.sequences(self.triggered, self.has_magnitudes)

    def shares(self, post_change: bool) -> np.ndarray:
        """Each alternative's share of the notifications."""
        return shares.of_alternatives(self.settings.kinds, self.sequences, self.has_magnitudes, post_change)

    def streams(self, parameters: Parameters) -> tuple[ScoredStream, ScoredStream]:
        """The reference, with each event scored as a stranger's would be; and a simulation of it."""
        stand_in = parameters
        if parameters.needs_scores:
            self.say("Training a second score model, to judge the events that the first has seen")
            stand_in = replace(
                parameters, f0=training.train(training.sample(self._half(1), self.rng), self.rng)
            )
        reference = ScoredStream(
            self.layout, ((piece, parameters if piece.fold % 2 else stand_in) for piece in self._pieces)
        )
        self.say("Simulating a stream without changes")
        return reference, self._simulation(replace(parameters, calendar=Calendar()))

    def calibrate_bank(
        self, parameters: Parameters, reference: ScoredStream, simulation: ScoredStream
    ) -> Learned:
        """Set the thresholds of the default method, and watch the reference with them."""
        self.say("Setting the thresholds")
        grid, kinds, area = self.layout.grid, self.settings.kinds, None
        if not kinds or REGIONAL in kinds:
            area = whole_area.learn(
                grid, self.layout.events, parameters, self.sequences, 1.0 if kinds == (REGIONAL,) else None
            )
        calibration = thresholds.calibrate(
            parameters, self.shares(bool(parameters.f1)), reference, simulation
        )
        parameters = calibration.parameters
        for k in parameters.rarities:
            self.say(f"  {NAMES[k]}: γ = {parameters.thresholds[k]:.1f}, from the {calibration.source}")
        findings, trackers = reference.watch(parameters)
        warm = self._warm(lambda tile: trackers[tile].state())
        if area:
            self.say(f"  {REGIONAL}: γ = {area.threshold:.1f}")
            watcher = RegionalScan(grid, area, parameters)
            findings += watcher.advance(self.layout.events.rows())[0]
            warm[WHOLE_AREA] = zlib.compress(watcher.snapshot(), 1)
        return Learned(parameters, warm, findings, area, calibration.notifications_by_arl)

    def _simulation(self, parameters: Parameters) -> ScoredStream:
        events = self.layout.events
        affordable = min(MAX_SIMULATED_REFERENCES, MAX_SIMULATED_EVENTS / len(events.time))
        days = min(SIMULATED_ALARMS * self.settings.arl_days, affordable * events.days)
        layout, _ = self._draw(max(days, events.days))
        # Rates are known only as well as a reference tells them, so these come from simulated references.
        estimates = []
        for _ in range(int(np.clip(affordable / 4, 1, FOLDS))):
            drawn, background = self._draw(events.days)
            estimates.append(_rates(drawn, background, events.days))
        pieces = held_out.pieces(
            layout, self.kernel, lambda tile, fold: estimates[fold % len(estimates)].in_tile(tile), {}
        )
        return ScoredStream(layout, ((piece, parameters) for piece in pieces))

    def _draw(self, days: float) -> tuple[Layout, np.ndarray]:
        grid, places = self.layout.grid, self.rates.weights[:, BACKGROUND]
        events, background = null_simulation.simulate(
            grid, self.layout.events, places, self.kernel, days, self.timescales.interval, self.rng
        )
        return Layout(grid, events), background

    def calibrate_paper(self, parameters: Parameters) -> Learned:
        """W only grows, so γ is how much it grows within one ARL, on events that f₀ has not seen."""
        self.say("Setting the threshold")
        threshold = 1e12
        findings: list[Finding] = []
        for _ in range(2):  # f₁ starts afresh at each alarm, so the growth depends a little on γ
            trying = replace(parameters, thresholds=np.array([threshold]))
            growth, findings = 0.0, []
            for tile in self.layout.tiles:
                watcher = PaperScan(self.layout.grid, tile.tile, trying, self.rates.in_tile(tile.tile))
                found, levels = watcher.advance(tile.rows)
                rises = np.diff(levels, prepend=0)
                growth += (
                    threshold
                    * np.where(rises < 0, levels, rises)[self.layout.fold[tile.serial] % 2 == 1].sum()
                )
                findings += found
            threshold = max(growth / (self.rates.days / 2) * self.settings.arl_days, 1e-3)
        self.say(f"  γ = {threshold:.1f}")
        return Learned(
            replace(parameters, thresholds=np.array([threshold])), self._warm(lambda _: {}), findings
        )

    def _warm(self, state: Callable[[int], dict[str, np.ndarray]]) -> dict[int, bytes]:
        return {
            tile: zlib.compress(scan.snapshot(history, state(tile)), 1)
            for tile, history in self._histories.items()
        }
