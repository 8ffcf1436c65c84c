"""Which events a model watches."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any

from detector.event_types import is_non_earthquake, type_key
from detector.events import Event
from detector.geometry.zones import Zone


@dataclass(frozen=True)
class Selection:
    """The filters of a model. `bbox` is west, south, east, north; west > east crosses 180°.

    A `seismic` model leaves out blasts and the like, unless it has `all_types` or names its `types`.
    `merge_twins` is applied after the filters, by `detector.twins`, which prefers the first `sources`.
    """

    min_mag: float | None = None
    bbox: tuple[float, float, float, float] | None = None
    all_types: bool = False
    seismic: bool = True
    types: tuple[str, ...] = ()
    region: Zone | None = None
    exclude: Zone | None = None
    merge_twins: bool = False
    sources: tuple[str, ...] = ()

    @property
    def keeps_non_earthquakes(self) -> bool:
        """Whether a catalog must be read with its blasts, slides and crashes."""
        return self.all_types or not self.seismic or any(map(is_non_earthquake, self.types))

    @property
    def timekeepers(self) -> "Selection":
        """The selection of events that move the clock, which includes those too small or too far to watch.

        Blasts move it only if the model keeps them. Otherwise a catalog is read without them, and its replay
        must reach the same clock.
        """
        return Selection(all_types=self.keeps_non_earthquakes)

    def accepts(self, event: Event) -> bool:
        """Whether an event is watched. One without a magnitude passes `min_mag`."""
        if self.min_mag is not None and event.mag is not None and event.mag < self.min_mag:
            return False
        return self.accepts_type(event.type) and self.covers(event.longitude, event.latitude)

    def covers(self, longitude: float, latitude: float) -> bool:
        """Whether a place is watched."""
        if self.bbox is not None:
            west, south, east, north = self.bbox
            between = west <= longitude <= east if west <= east else not east < longitude < west
            if not (between and south <= latitude <= north):
                return False
        if self.region is not None and not self.region.contains(longitude, latitude):
            return False
        return self.exclude is None or not self.exclude.contains(longitude, latitude)

    def filter(self, events: Sequence[Event]) -> list[Event]:
        """The events that `accepts` would take. This is much faster than calling it on each."""
        kept = list(events)
        if unwanted := {kind for kind in {event.type for event in kept} if not self.accepts_type(kind)}:
            kept = [event for event in kept if event.type not in unwanted]
        if self.min_mag is not None:
            kept = [event for event in kept if event.mag is None or event.mag >= self.min_mag]
        if self.bbox is not None:
            in_box = replace(self, region=None, exclude=None).covers
            kept = [event for event in kept if in_box(event.longitude, event.latitude)]
        for zone, wanted in ((self.region, True), (self.exclude, False)):
            if zone is not None:
                inside = zone.mask([event.longitude for event in kept], [event.latitude for event in kept])
                kept = list(compress(kept, (inside == wanted).tolist()))
        return kept

    def flags(self) -> list[str]:
        """The options of `stscore fit` that are in use and can leave events out."""
        given = {
            "--min-mag": self.min_mag is not None,
            "--bbox": self.bbox,
            "--types": self.types,
            "--region": self.region,
            "--exclude": self.exclude,
            "--merge-twins": self.merge_twins,
        }
        return [flag for flag, value in given.items() if value]

    @cached_property
    def _type_keys(self) -> frozenset[str]:
        return frozenset(type_key(kind, self.seismic) for kind in self.types)

    def accepts_type(self, kind: str | None) -> bool:
        """Whether events of this type are watched."""
        if self.types:
            return type_key(kind, self.seismic) in self._type_keys
        return kind is None or self.all_types or not self.seismic or not is_non_earthquake(kind)

    def to_plain(self) -> dict[str, Any]:
        """As JSON values, for the model file."""
        plain = {name: getattr(self, name) for name in self.__dataclass_fields__}
        zones = {name: plain[name] and {"wkt": plain[name].wkt} for name in ("region", "exclude")}
        return (
            plain
            | zones
            | {
                "bbox": self.bbox and list(self.bbox),
                "types": list(self.types),
                "sources": list(self.sources),
            }
        )

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Selection":
        """A model of format 1 has only the first three fields, and took every catalog for seismic."""
        zones = {name: Zone(**plain[name]) for name in ("region", "exclude") if plain.get(name)}
        tuples = {
            name: tuple(plain[name]) for name in ("bbox", "types", "sources") if plain.get(name) is not None
        }
        fields: dict[str, Any] = plain | zones | tuples
        return cls(**fields)
