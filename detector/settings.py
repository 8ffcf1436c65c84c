"""The settings that a model was fitted with."""

from dataclasses import dataclass, field
from typing import Any

from detector.events import Plane
from detector.selection import Selection


@dataclass(frozen=True)
class ModelSettings:
    """The options of `fit`, including those that it chose itself. `timezone` is the display time zone."""

    delta_km: float
    arl_days: float
    tile_km: float
    selection: Selection = field(default_factory=Selection)
    method: str = "default"
    seed: int = 0
    plane: Plane | None = None
    timezone: str = "UTC"
    kinds: tuple[str, ...] = ()  # empty means all
    fixed_threshold: bool = False

    def to_plain(self) -> dict[str, Any]:
        """As JSON values, for the model file."""
        return vars(self) | {"selection": self.selection.to_plain(), "plane": self.plane and list(self.plane)}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "ModelSettings":
        """Undoes `to_plain`. A field that an older format lacks takes its default."""
        selection, plane = Selection.from_plain(plain["selection"]), plain["plane"] and Plane(*plain["plane"])
        fields: dict[str, Any] = plain | {
            "selection": selection,
            "plane": plane,
            "kinds": tuple(plain.get("kinds", ())),
        }
        return cls(**fields)
