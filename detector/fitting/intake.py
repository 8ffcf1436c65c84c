"""Chooses the events that `fit` learns from, and builds the filters that the model keeps."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from detector.engine.inputs import Admitted, Input, admit
from detector.errors import UsageError
from detector.event_types import choose_types, is_seismic
from detector.events import Event, Plane
from detector.geometry.zones import Zone
from detector.selection import Selection
from detector.stand_ins import find_stand_ins
from detector.twins import describe_twins, rank_sources, without_twins

Box = tuple[float, float, float, float]


class Sample(NamedTuple):
    """`events` are those to learn from, in time order; `total` counts them before the filters."""

    events: list[Event]
    selection: Selection
    total: int
    warnings: list[str]
    plane: Plane | None


def take_in(
    given: Input,
    keywords: Mapping[str, Any] | None = None,
    *,
    plane: Plane | None = None,
    min_mag: float | None = None,
    bbox: Box | None = None,
    all_types: bool = False,
    seismic: bool | None = None,
    types: str | Iterable[str] | None = None,
    region: Any = None,
    exclude: Any = None,
    merge_twins: bool = False,
    say: Callable[[str], None] = lambda _: None,
) -> Sample:
    """Repeats, revisions, withdrawals and malformed items are treated as `replay` treats them.

    `keywords` are those of `admit`, and the other arguments are those of `fit`.
    """
    if min_mag is not None and not math.isfinite(min_mag):
        raise UsageError(f"the least magnitude must be a finite number, not {min_mag}")
    admitted = admit(given, plane, seismic, keywords)
    for line in admitted.summary:
        say(line)
    plane, seismic = admitted.plane, admitted.seismic
    box = _checked_bbox(bbox, plane)
    region, exclude = (None if zone is None else Zone.read(zone, bool(plane)) for zone in (region, exclude))
    events, warnings = _located(admitted)
    seismic = is_seismic(events) if seismic is None else seismic
    if merge_twins and (plane or not seismic):
        raise UsageError("--merge-twins is for earthquakes on the globe; --seismic says that these are some")
    wanted, absent = choose_types(types, events, seismic)
    warnings += absent
    selection = Selection(
        min_mag=None if min_mag is None else float(min_mag),
        bbox=box,
        all_types=all_types,
        seismic=seismic,
        types=wanted,
        region=region,
        exclude=exclude,
        merge_twins=merge_twins,
    )
    chosen = selection.filter(events)
    if merge_twins:
        selection = replace(selection, sources=rank_sources(chosen))
        reports, chosen = len(chosen), without_twins(chosen, selection.sources)
        say(f"Took {reports - len(chosen):,} events for twins of others")
    elif seismic and not plane and (twins := describe_twins(chosen)):
        warnings.append(twins)
    return Sample(chosen, selection, len(events), warnings, plane)


def take_in_more(
    given: Input, selection: Selection, plane: Plane | None, keywords: Mapping[str, Any] | None = None
) -> Sample:
    """A second catalog, such as the one from after a change, under the filters of the first."""
    admitted = admit(given, plane, selection.seismic, keywords)
    if admitted.plane != plane:
        raise UsageError("the reference has latitudes and longitudes, but the second catalog is on a plane")
    events, warnings = _located(admitted)
    chosen = selection.filter(events)
    return Sample(
        without_twins(chosen, selection.sources) if selection.merge_twins else chosen,
        selection,
        len(events),
        warnings,
        plane,
    )


def _located(admitted: Admitted) -> tuple[list[Event], list[str]]:
    events = admitted.events()
    lost, places = len(admitted.refused), {(0.0, 0.0)}
    if admitted.plane and (places := find_stand_ins((event.longitude, event.latitude) for event in events)):
        located = [event for event in events if (event.longitude, event.latitude) not in places]
        lost, events = len(events) - len(located), located
    where = " and ".join(f"{x:g},{y:g}" for x, y in sorted(places))
    return events, [f"left out {lost:,} events at {where}, which stands for no position"] if lost else []


def _checked_bbox(bbox: Box | None, plane: Plane | None) -> Box | None:
    if bbox is None:
        return None
    if len(bbox) != 4 or not all(map(math.isfinite, bbox)):
        raise UsageError(f"a bounding box is four numbers, W,S,E,N; got {bbox}")
    west, south, east, north = map(float, bbox)
    if south >= north or west == east or (plane and west > east):
        raise UsageError(f"the bounding box {bbox} is empty; its order is W,S,E,N")
    if plane:
        return west, south, east, north
    if max(abs(south), abs(north)) > 90 or max(abs(west), abs(east)) > 360:
        raise UsageError(f"the bounding box {bbox} is not on the globe; its order is W,S,E,N")
    if east - west >= 360:
        return -180, south, 180, north
    west, east = (edge - math.copysign(360, edge) if abs(edge) > 180 else edge for edge in (west, east))
    return west, south, east, north
