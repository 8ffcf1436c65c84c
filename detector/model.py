"""A fitted model, and its file."""

import hashlib
import os
import zlib
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from safetensors import SafetensorError

from detector import archive, earlier_models
from detector.baseline import whole_area
from detector.baseline.calendar import Calendar
from detector.baseline.rates import ReferenceRates, family
from detector.baseline.reference import Columns, route
from detector.baseline.timescales import Timescales
from detector.errors import InputError
from detector.geometry.tiles import Grid, make_grid
from detector.scanning import channels, priming, shocks
from detector.scanning.bar import Watch
from detector.scanning.parameters import Parameters
from detector.scanning.priming import Rule
from detector.scanning.scan import SCAN_FORMAT, Scan
from detector.scores.inference import Weights
from detector.settings import ModelSettings

MODEL_FORMAT = 4
_LONGEST_RECURRENCE = 10  # caps recurrence intervals at 10 × the reference or the ARL, whichever is longer
_MAGIC = b"stscore model\n"
_DIGEST = hashlib.sha256().digest_size
_PLAIN_PARAMETERS = ("start", "median_mag", "least_shock", "fine_tune", "rounds")


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """What `fit` learned from a reference catalog. Make one with `fit` or `Model.load`.

    `warnings` are those that `fit` gave about the reference. `reference_alarms` holds the properties of the
    alarms that the reference would have raised. `diagnostics` is what the fit's report shows.
    """

    settings: ModelSettings
    reference_start: int
    reference_end: int
    rule: Rule  # the thresholds at the end of the reference
    rates: ReferenceRates
    whole_area: shapely.MultiPolygon | None  # the outline of a regional alarm
    _warm: dict[int, bytes]  # each tile's compressed state at the end of the reference
    warnings: list[str] = field(default_factory=list)
    reference_alarms: list[dict[str, Any]] = field(default_factory=list)
    diagnostics: dict[str, Any] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"Model({self.settings})"

    @property
    def grid(self) -> Grid:
        """The division of the map into tiles."""
        return self.rates.grid

    @property
    def parameters(self) -> Parameters:
        """The fitted parameters that the scans use."""
        return self.rule.watch.parameters

    @property
    def mean_gap(self) -> float:
        """The mean time between the reference's events over the whole area, in milliseconds."""
        return (self.reference_end - self.reference_start) / len(self.rates.weights)

    @property
    def day(self) -> float:
        """The length of the detector day, in real days. The detector's durations are multiples of it."""
        return self.parameters.timescales.day

    @property
    def interval_days(self) -> float:
        """The days that one time stamp covers: 1 for dates, and 0 for exact times."""
        return self.parameters.timescales.interval

    @cached_property
    def fingerprint(self) -> str:
        """A short hash that identifies this model."""
        return self._bytes()[len(_MAGIC) :][:8].hex()

    def usual_per_day(self, region: shapely.Geometry) -> float:
        """The expected events per day in a region, according to the reference."""
        return self.rates.per_day(region)

    def usual_map(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The reference's usual activity as weighted points: longitude, latitude and events a day."""
        return (
            self.rates.longitude,
            self.rates.latitude,
            self.rates.usual(self.rates.weights, self.rates.days, 0),
        )

    def scan(self, tile: int, warm: bool = True) -> Scan:
        """A tile's scan in its initial state.

        A `warm` scan continues from the end of the reference, and takes only later events. A cold one keeps
        the rates but starts with W = 0, and takes events from any time.
        """
        state = self._warm.get(tile)
        scan = self.resume(tile, zlib.decompress(state)) if state else Scan(self.grid, tile, self.parameters)
        if not warm:
            scan.make_cold()
        return scan

    def resume(self, tile: int, snapshot: bytes) -> Scan:
        """The scan that wrote this snapshot."""
        header, saved = archive.unpack(snapshot)
        if header["format"] > SCAN_FORMAT:
            raise InputError(f"a tile's state has format {header['format']}, from a later stscore: upgrade")
        return Scan(self.grid, tile, self.parameters, saved)

    @classmethod
    def primed(
        cls, settings: ModelSettings, grid: Grid, parameters: Parameters, reference: Columns
    ) -> tuple["Model", np.ndarray]:
        """Scan the reference and set the thresholds.

        Returns the model, and the reference as `SCORED` events.
        """
        events, warm = priming.scan_reference(grid, parameters, route(grid, reference))
        area = whole_area.outline(grid, reference)
        shares = channels.shares(
            settings.kinds, parameters.least_shock is not None, area is not None, bool(parameters.f1)
        )
        longest = _LONGEST_RECURRENCE * max(settings.arl_days, reference.days)
        rule = priming.first_rule(Watch(settings, grid, parameters, shares, longest), events)
        x, y, weights = (events[name].copy() for name in ("x", "y", "weight"))
        days = reference.days + parameters.timescales.interval
        rates = ReferenceRates(grid, x, y, weights, days, family(events["time"], weights))
        return cls(settings, int(reference.time[0]), int(reference.time[-1]), rule, rates, area, warm), events

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model file. An existing file is replaced atomically."""
        target = Path(path)
        draft = target.with_name(f".{target.name}.{os.getpid()}")
        try:
            draft.write_bytes(self._bytes())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Model":
        """Read a model file of this release or an earlier one."""
        try:
            with open(path, "rb") as file:
                if file.read(len(_MAGIC)) != _MAGIC:
                    raise InputError(f"{path} is not a stscore model; `stscore fit` writes one")
                digest, body = file.read(_DIGEST), file.read()
        except OSError as error:
            raise InputError(f"cannot read the model {path}: {error.strerror}") from error
        if hashlib.sha256(body).digest() != digest:
            raise InputError(f"the model {path} is damaged or cut short: its checksum is wrong")
        try:
            header, arrays = archive.unpack(body)
            if header["format"] > MODEL_FORMAT:
                raise InputError(
                    f"the model {path} has format {header['format']}, from a later stscore: upgrade"
                )
            model = (cls._assemble if header["format"] == MODEL_FORMAT else cls._convert)(header, arrays)
        except (KeyError, TypeError, SafetensorError) as error:
            raise InputError(f"the model {path} is malformed: {error!r}") from error
        model.__dict__["fingerprint"] = digest[:8].hex()  # of the file, whatever this release would write
        return model

    def _bytes(self) -> bytes:
        watch, parameters, rates = self.rule.watch, self.parameters, self.rates
        header = {
            "format": MODEL_FORMAT,
            "settings": self.settings.to_plain(),
            "origin": self.grid.origin,
            "reference": [self.reference_start, self.reference_end],
            "days": rates.days,
            "family": rates.family,
            "calendar": asdict(parameters.calendar),
            "timescales": parameters.timescales._asdict(),
            "parameters": {name: getattr(parameters, name) for name in _PLAIN_PARAMETERS},
            "whole_area": self.whole_area and shapely.to_wkb(self.whole_area, hex=True),
            "longest_recurrence_days": watch.longest_recurrence_days,
            "diagnostics": self.diagnostics,
            "warnings": self.warnings,
            "reference_alarms": self.reference_alarms,
        }
        usual = {"longitude": rates.longitude, "latitude": rates.latitude, "weights": rates.weights}
        arrays = {"shares": watch.shares} | archive.prefixed("usual", usual)
        arrays |= archive.prefixed("rule", self.rule.state())
        arrays |= archive.prefixed("f0", parameters.f0._asdict())
        arrays |= archive.prefixed("f1", parameters.f1._asdict() if parameters.f1 else {})
        arrays |= {f"warm.{tile}": np.frombuffer(state, np.uint8) for tile, state in self._warm.items()}
        body = archive.pack(header, arrays)
        return _MAGIC + hashlib.sha256(body).digest() + body

    @classmethod
    def _assemble(cls, header: dict[str, Any], arrays: archive.Arrays) -> "Model":
        settings, f1 = ModelSettings.from_plain(header["settings"]), archive.section("f1", arrays)
        grid, (start, end) = make_grid(settings, tuple(header["origin"])), header["reference"]
        parameters = Parameters(
            Calendar(**header["calendar"]),
            Timescales(**header["timescales"]),
            f0=Weights(**archive.section("f0", arrays)),
            f1=Weights(**f1) if f1 else None,
            **header["parameters"],
        )
        watch = Watch(settings, grid, parameters, arrays["shares"], header["longest_recurrence_days"])
        return cls(
            settings,
            start,
            end,
            priming.rule_type(watch).restore(watch, archive.section("rule", arrays)),
            ReferenceRates(
                grid, days=header["days"], family=header["family"], **archive.section("usual", arrays)
            ),
            shapely.from_wkb(header["whole_area"]),
            {int(tile): state.tobytes() for tile, state in archive.section("warm", arrays).items()},
            header["warnings"],
            header["reference_alarms"],
            header["diagnostics"],
        )

    @classmethod
    def _convert(cls, header: dict[str, Any], arrays: archive.Arrays) -> "Model":
        """A model of formats 1 to 3."""
        earlier_models.advise_refit()
        settings, (start, end) = ModelSettings.from_plain(header["settings"]), header["reference"]
        grid = make_grid(settings, tuple(header["origin"]))
        reference = earlier_models.reference(grid, header, arrays)
        parameters = Parameters(
            *earlier_models.rhythm(header),
            start,
            *shocks.magnitudes(reference.mag),
            Weights.poisson(),
            fine_tune=bool(header["bank"]["learning_rate"]),
            rounds=header["rounds"],
        )
        return replace(
            cls.primed(settings, grid, parameters, reference)[0],
            reference_start=start,
            reference_end=end,
            warnings=header["warnings"],
            reference_alarms=header["reference_alarms"],
            diagnostics=header.get("diagnostics", {}),
        )
