"""A fitted model, and its file."""

import hashlib
import math
import os
import zlib
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from safetensors import SafetensorError

from detector import archive
from detector.baseline.calendar import Calendar
from detector.baseline.rates import TOTAL, ReferenceRates
from detector.baseline.timescales import Timescales
from detector.errors import InputError
from detector.geometry.rows import WHOLE_AREA
from detector.geometry.tiles import Grid, make_grid
from detector.scanning import format_1
from detector.scanning.alternatives import NAMES
from detector.scanning.exceedance_curve import ExceedanceCurve
from detector.scanning.findings import Scan
from detector.scanning.paper import PaperScan
from detector.scanning.parameters import Parameters
from detector.scanning.regional import RegionalScan, Sectors, WholeArea
from detector.scanning.scan import SCAN_FORMAT, BankScan
from detector.scanning.visit import Bank
from detector.scores.history import Kernel
from detector.scores.inference import Weights
from detector.settings import ModelSettings

MODEL_FORMAT = 3
_MAGIC = b"stscore model\n"
_DIGEST = hashlib.sha256().digest_size


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """What `fit` learned from a reference catalog. Make one with `fit` or `Model.load`.

    `warnings` are the doubts that `fit` had about the reference, and `reference_alarms` the properties of
    the alarms that it would have raised there. `diagnostics` is what the fit's report shows.
    """

    settings: ModelSettings
    reference_start: int
    reference_end: int
    _parameters: Parameters
    _rates: ReferenceRates
    _warm: dict[int, bytes]  # each tile's compressed state at the end of the reference
    warnings: list[str] = field(default_factory=list)
    reference_alarms: list[dict[str, Any]] = field(default_factory=list)
    diagnostics: dict[str, Any] = field(default_factory=dict)
    _whole_area: WholeArea | None = None

    def __repr__(self) -> str:
        return f"Model({self.settings})"

    @property
    def grid(self) -> Grid:
        """The tiles."""
        return self._rates.grid

    @property
    def mean_gap(self) -> float:
        """Milliseconds between the reference's events, over the whole area."""
        return (self.reference_end - self.reference_start) / len(self._rates.weights)

    @property
    def day(self) -> float:
        """The detector's day, in days. All its durations are multiples of this."""
        return self._parameters.timescales.day

    @property
    def interval_days(self) -> float:
        """The time that events with one time stamp stand for; 0 where times are instants."""
        return self._parameters.timescales.interval

    @property
    def watches_whole_area(self) -> bool:
        """Whether the tile `WHOLE_AREA` needs the events."""
        return self._whole_area is not None

    @cached_property
    def fingerprint(self) -> str:
        """Tells this model from any other."""
        return self._bytes()[len(_MAGIC) :][:8].hex()

    def usual_per_day(self, region: shapely.Geometry) -> float:
        """The reference's rate in a region."""
        return self._rates.per_day(region)

    def usual_map(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The reference's usual activity as weighted points: longitude, latitude and events a day."""
        return self._rates.longitude, self._rates.latitude, self._rates.weights[:, TOTAL] / self._rates.days

    def scan(self, tile: int, warm: bool = True) -> Scan:
        """A warm scan knows the end of the reference, and takes only later events."""
        if warm and tile in self._warm:
            return self.resume(tile, zlib.decompress(self._warm[tile]))
        return self._scan(tile, None)

    def resume(self, tile: int, snapshot: bytes) -> Scan:
        """The scan that wrote this snapshot, in this release or an earlier one."""
        header, saved = archive.unpack(snapshot)
        if header["format"] > SCAN_FORMAT:
            raise InputError(f"a tile's state has format {header['format']}, from a later stscore: upgrade")
        if header["format"] == 1:
            saved = format_1.convert_scan(saved, self.grid, tile, self._parameters, self._rates.in_tile(tile))
        return self._scan(tile, saved)

    def _scan(self, tile: int, saved: archive.Arrays | None) -> Scan:
        if tile == WHOLE_AREA:
            return RegionalScan(self.grid, self._whole_area, self._parameters, saved)
        kind = PaperScan if self.settings.method == "paper" else BankScan
        return kind(self.grid, tile, self._parameters, self._rates.in_tile(tile), saved)

    def save(self, path: str | os.PathLike[str]) -> None:
        """An existing file is replaced whole, or not at all."""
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
            if header["format"] == 1:
                header, arrays = format_1.convert_model(header, arrays)
            if header["format"] <= 2:  # the statistics that its thresholds were set for
                header["bank"] |= {"flurry_fading": 0.0, "spread_weight": 0.35}
            model = cls._assemble(header, arrays)
        except (KeyError, TypeError, SafetensorError) as error:
            raise InputError(f"the model {path} is malformed: {error!r}") from error
        model.__dict__["fingerprint"] = digest[:8].hex()  # of the file, whatever this release would write
        return model

    def _bytes(self) -> bytes:
        parameters, usual, area = self._parameters, self._rates, self._whole_area
        header = {
            "format": MODEL_FORMAT,
            "settings": self.settings.to_plain(),
            "origin": self.grid.origin,
            "reference": [self.reference_start, self.reference_end],
            "days": usual.days,
            "kernel": [parameters.kernel.typical_mag, parameters.kernel.tick, parameters.kernel.productivity],
            "calendar": asdict(parameters.calendar),
            "timescales": parameters.timescales._asdict(),
            "bank": parameters.bank._asdict(),
            "thresholds": {
                name: height
                for name, height in zip(NAMES, parameters.thresholds.tolist(), strict=False)
                if not math.isnan(height)
            },
            "whole_area": area and [area.threshold, shapely.to_wkb(area.outline, hex=True)],
            "diagnostics": self.diagnostics,
            "longest_recurrence_days": parameters.longest_recurrence_days,
            "rounds": parameters.rounds,
            "warnings": self.warnings,
            "reference_alarms": self.reference_alarms,
        }
        arrays = {
            "kernel.table": parameters.kernel.table,
            "kernel.mag_edges": parameters.kernel.mag_edges,
            "gap_score": parameters.gap_score,
            "usual.longitude": usual.longitude,
            "usual.latitude": usual.latitude,
            "usual.weights": usual.weights,
        }
        arrays |= {f"rarity.{NAMES[k]}": np.array(curve) for k, curve in parameters.rarities.items()}
        arrays |= archive.prefixed("sectors", area.sectors._asdict() if area else {})
        arrays |= archive.prefixed("f0", parameters.f0._asdict())
        arrays |= archive.prefixed("f1", parameters.f1._asdict() if parameters.f1 else {})
        arrays |= {f"warm.{tile}": np.frombuffer(state, np.uint8) for tile, state in self._warm.items()}
        body = archive.pack(header, arrays)
        return _MAGIC + hashlib.sha256(body).digest() + body

    @classmethod
    def _assemble(cls, header: dict[str, Any], arrays: archive.Arrays) -> "Model":
        settings, f1 = ModelSettings.from_plain(header["settings"]), archive.section("f1", arrays)
        parameters = Parameters(
            kernel=Kernel(arrays["kernel.table"], arrays["kernel.mag_edges"], *header["kernel"]),
            calendar=Calendar(**header["calendar"]),
            timescales=Timescales(**header["timescales"]),
            f0=Weights(**archive.section("f0", arrays)).aligned(),
            f1=Weights(**f1).aligned() if f1 else None,
            gap_score=arrays["gap_score"],
            bank=Bank(**header["bank"]),
            thresholds=np.array([header["thresholds"].get(name, np.nan) for name in NAMES]),
            rarities={
                NAMES.index(name): ExceedanceCurve(*curve)
                for name, curve in archive.section("rarity", arrays).items()
            },
            arl_days=settings.arl_days,
            longest_recurrence_days=header["longest_recurrence_days"],
            rounds=header["rounds"],
        )
        grid = make_grid(settings, tuple(header["origin"]))
        (start, end), area = header["reference"], None
        if header["whole_area"]:
            threshold, outline = header["whole_area"]
            area = WholeArea(
                Sectors(**archive.section("sectors", arrays)), shapely.from_wkb(outline), threshold
            )
        return cls(
            settings,
            start,
            end,
            parameters,
            ReferenceRates(grid, days=header["days"], **archive.section("usual", arrays)),
            {int(tile): state.tobytes() for tile, state in archive.section("warm", arrays).items()},
            header["warnings"],
            header["reference_alarms"],
            header["diagnostics"],
            area,
        )
