"""Turns what a program hands to `fit`, `replay`, `trace` or `feed` into events, whatever form it has."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from detector.catalogs.catalog import Catalog
from detector.catalogs.options import Given
from detector.catalogs.sources import ReadingOptions, is_source, read_sources
from detector.engine.checks import check_items
from detector.errors import InputError, UsageError
from detector.events import Event, Plane
from detector.identity import Item, resolve
from detector.settings import ModelSettings

if TYPE_CHECKING:
    from pandas import DataFrame

Source: TypeAlias = "str | os.PathLike[str] | DataFrame"
Input: TypeAlias = "Source | Iterable[Source] | Catalog | Iterable[Item]"

_PERIOD = {"start", "end"}


class Admitted(NamedTuple):
    """The items to use, and those refused with the reasons. `seismic` is None if nothing has settled it."""

    items: list[Item]
    refused: list[tuple[Item, str]]
    plane: Plane | None
    seismic: bool | None
    start: int | None
    end: int | None
    summary: Sequence[str] = ()  # lines that say how the files were read

    def events(self) -> list[Event]:
        """The final version of each event from `start` up to `end`, in time order."""
        events = resolve(self.items)
        if self.start is not None:
            events = [event for event in events if self.start <= event.time]
        return events if self.end is None else [event for event in events if event.time < self.end]


def admit(
    given: Input, plane: Plane | None, seismic: bool | None = None, keywords: Mapping[str, Any] | None = None
) -> Admitted:
    """Read files and DataFrames, or check events. `keywords` are `start`, `end` and the `ReadingOptions`."""
    keywords = keywords or {}
    if unknown := keywords.keys() - ReadingOptions.__annotations__.keys() - _PERIOD:
        raise TypeError(f"got an unexpected keyword argument {min(unknown)!r}")
    if isinstance(given, Catalog):
        if plane and given.plane != plane:
            raise UsageError(f"the catalog was not read in the units of {plane}: read it with plane=")
        plane, seismic = given.plane, given.seismic if seismic is None else seismic
        given = given.events
    options = Given(plane=plane, seismic=seismic, **keywords).checked()
    listed, period = _listed(given), (options.start, options.end)
    if listed and all(map(is_source, listed)):
        contents = read_sources(listed, options)
        return Admitted(contents.items, [], options.plane, contents.seismic, *period, contents.taken)
    if idle := [name for name, value in keywords.items() if value and name not in _PERIOD]:
        raise UsageError(f"{idle[0]}= says how to read a file or a DataFrame, but events were given")
    return Admitted(*check_items(listed, plane), plane, seismic, *period)


def admit_for(settings: ModelSettings, given: Input, keywords: Mapping[str, Any] | None = None) -> Admitted:
    """`admit`, for a model that is already fitted."""
    admitted = admit(given, settings.plane, settings.selection.seismic, keywords)
    if admitted.plane and not settings.plane:
        raise UsageError("the model was fitted on latitudes and longitudes, but these events are on a plane")
    return admitted


def _listed(given: Any) -> list[Any]:
    if is_source(given):
        return [given]
    if hasattr(given, "read") or not isinstance(given, Iterable):
        raise InputError(f"expected a path, a DataFrame or a list of events, not {given!r:.80}")
    return list(given)
