"""Fixed rules, and the zones that they name."""

import hashlib
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from detector.event_types import type_code
from detector.model import Model
from detector.rules.zone import NamedZone
from detector.severities import WARNING


@dataclass(frozen=True)
class FixedRule:
    """A user's fixed rule. Without a `count`, it trips on each event that meets it. Limits are inclusive."""

    name: str
    severity: str = WARNING
    zone: NamedZone | None = None
    min_mag: float | None = None
    max_depth: float | None = None
    types: tuple[str, ...] = ()
    count: int | None = None
    within: int = 0  # milliseconds

    @cached_property
    def conditions(self) -> str:
        """A hash of the rule's conditions, so that it keeps its count if its name or severity changes."""
        zone = self.zone and (self.zone.wkt, self.zone.centre, self.zone.radius_km)
        text = repr((zone, self.min_mag, self.max_depth, self.types, self.count, self.within))
        return hashlib.blake2b(text.encode(), digest_size=8).hexdigest()

    def meeting(self, model: Model, events: np.ndarray) -> np.ndarray:
        """The `SCORED` events that meet the rule. A missing magnitude or depth fails a limit on it."""
        meets = np.ones(len(events), bool)
        if self.min_mag is not None:
            meets &= events["mag"] >= self.min_mag
        if self.max_depth is not None:
            meets &= events["depth"] <= self.max_depth
        if self.types:
            seismic = model.settings.selection.seismic
            meets &= np.isin(events["type"], [type_code(one, seismic) for one in self.types])
        if self.zone and meets.any():
            meets[meets] = self.zone.holds(model.grid, events["x"][meets], events["y"][meets])
        return events.compress(meets)


@dataclass(frozen=True)
class Rules:
    """The zones and rules of a rules file."""

    zones: tuple[NamedZone, ...] = ()
    rules: tuple[FixedRule, ...] = ()

    def to_plain(self) -> dict[str, Any]:
        """As JSON values, including the zones' polygons, so that their files are not needed again."""
        rules = [asdict(one) | {"zone": one.zone and one.zone.name} for one in self.rules]
        return {"zones": list(map(asdict, self.zones)), "rules": rules}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Rules":
        """Undoes `to_plain`."""
        zones = {
            one["name"]: NamedZone(**one | {"centre": one["centre"] and tuple(one["centre"])})
            for one in plain["zones"]
        }
        rules = (
            FixedRule(**one | {"zone": zones.get(one["zone"]), "types": tuple(one["types"])})
            for one in plain["rules"]
        )
        return cls(tuple(zones.values()), tuple(rules))
