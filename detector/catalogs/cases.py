"""Gives each case its own id, because the engine takes two identical events for one that was sent twice.

The ids depend only on the rows' values and on how many rows have them, so they are the same on every run.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice
from operator import attrgetter

from detector.catalogs import limits
from detector.catalogs.problems import Item, Rows, counted
from detector.errors import InputError
from detector.event_types import type_name
from detector.events import Event
from detector.identity import names, repeated, supersedes
from detector.units import DAY

Spot = tuple[int, int]  # the index of a file among the parts, and of an item in that file

# A column holds no ids if at least 3 rows, and 5% of all, reuse one. Fewer may be typing errors.
_FEWEST_REUSED, _REUSED_SHARE = 3, 0.05


def with_standard_types(items: list[Item]) -> None:
    """Gives the types QuakeML's names. Only for earthquakes: among incidents, `RB` is not a rock burst."""
    types = {item.type for item in items if isinstance(item, Event)}
    other = {kind: name for kind in types if (name := type_name(kind)) != kind}
    for at, item in enumerate(items if other else ()):
        if isinstance(item, Event) and item.type in other:
            items[at] = item._replace(type=other[item.type])


def _numbered(event: Event, name: str, number: int) -> Event:
    return event._replace(
        id=name if number == 1 else f"{name}#{number}", aliases=event.aliases * (number == 1)
    )


def copies(event: Event, cases: int) -> list[Event]:
    """The events that a row with a count stands for."""
    name = names(event)[0]
    return [event] if cases == 1 else [_numbered(event, name, number) for number in range(1, cases + 1)]


def _events(parts: Sequence[Rows]) -> Iterator[tuple[Spot, Event]]:
    for part, rows in enumerate(parts):
        yield from (((part, at), item) for at, item in enumerate(rows.items) if isinstance(item, Event))


def _alike(parts: Sequence[Rows]) -> Iterator[list[Spot]]:
    """Groups the rows without an id by their values. A group of one is yielded only if it has a count."""
    every = [item for rows in parts for item in rows.items if item.id is None and isinstance(item, Event)]
    times = repeated(map(attrgetter("time"), every))  # times are nearly in order, so they sort fast
    tied = repeated(hash(item[:7]) for item in every if item.time in times)
    groups: dict[tuple, list[Spot]] = defaultdict(list)
    if tied or any(rows.cases for rows in parts):
        for (part, at), event in _events(parts):
            is_tied = event.time in times and hash(event[:7]) in tied
            if event.id is None and (is_tied or at in parts[part].cases):
                groups[event[:7]].append((part, at))
    yield from groups.values()


def _name_alike(parts: Sequence[Rows], identical_are_distinct: bool) -> int:
    """Numbers the cases in each group of like rows. Returns how many of them are also in an earlier file."""
    again = 0
    for spots in _alike(parts):
        first_seen: dict[int, int] = {}
        distinct = []
        for part, at in spots:
            mark = parts[part].marks[at]
            if identical_are_distinct or mark not in first_seen:
                distinct.append((part, at))
                again += first_seen.setdefault(mark, part) != part
            else:
                parts[part].cases.pop(at, None)
        counts = [parts[part].cases.pop(at, 1) for part, at in distinct]
        event = parts[spots[0][0]].items[spots[0][1]]
        assert isinstance(event, Event)
        made = iter(copies(event, sum(counts)))
        for (part, at), count in zip(distinct, counts, strict=True):
            parts[part].put(at, list(islice(made, count)))
    return again


def _drop_false_ids(parts: Sequence[Rows]) -> str | None:
    """Drops all ids if many recur on other days, as numbers of districts do. Returns one for the warning."""
    lists = [rows for rows in parts if rows.is_list_of_cases]
    shared = repeated(item.id for rows in lists for item in rows.items if item.id)
    first: dict[str | None, int] = {}
    sharers = (event for _, event in _events(lists) if event.id in shared) if shared else ()
    reused = [e.id for e in sharers if abs(first.setdefault(e.id, e.time) - e.time) > DAY]
    if len(reused) < max(_FEWEST_REUSED, _REUSED_SHARE * sum(len(rows.items) for rows in lists)):
        return None
    for (part, at), event in _events(lists):
        lists[part].items[at] = event._replace(id=None)
    return reused[0]


def _name_sharers(parts: Sequence[Rows]) -> list[str]:
    """Numbers the incidents that share an id in a table without `updated`. Returns the ids that were reused.

    A row at the same time and place is another victim or offence, and a row more than a day apart is another
    incident. Any other row is a correction, and keeps the id.
    """
    lists = [rows for rows in parts if rows.is_list_of_cases]
    shared = repeated(item.id for rows in lists for item in rows.items if item.id)
    seen: dict[str, list[tuple[Spot, Event]]] = defaultdict(list)
    numbers: dict[tuple[str, int], int] = {}
    reused = []
    for (part, at), event in _events(lists) if shared else ():
        if event.id is None or event.id not in shared:
            continue
        earlier, key = seen[event.id], (event.id, lists[part].marks[at])
        if key not in numbers:
            numbers[key] = len(earlier) + 1
            if earlier and abs(event.time - earlier[-1][1].time) > DAY:
                reused.append(event.id)
            elif earlier and (earlier[-1][0][0] != part or earlier[-1][1][:3] != event[:3]):
                numbers[key] -= 1
            if numbers[key] > len(earlier):
                earlier.append(((part, at), event))
        lists[part].items[at] = _numbered(event, event.id, numbers[key])
    return reused


def _expand_counts(parts: Sequence[Rows]) -> None:
    """Turns a row with a count into that many events. Of several versions, only the final one's is used."""
    ids = {rows.items[at].id for rows in parts for at in rows.cases}
    standing: dict[str | None, Item] = {}
    for item in (item for rows in parts for item in rows.items if item.id in ids) if ids else ():
        if item.id not in standing or not supersedes(standing[item.id], item) or item.updated is None:
            standing[item.id] = item
    for rows in parts:
        for at, cases in rows.cases.items():
            if isinstance(event := rows.items[at], Event) and standing[event.id] is event:
                rows.put(at, copies(event, cases))


def name_cases(parts: Sequence[Rows], seismic: bool, identical_rows: str | None) -> list[str]:
    """Gives the parts' cases their ids, in place, and expands their counts. Returns warnings."""
    if sum(sum(rows.cases.values()) for rows in parts) > limits.ALL_CASES:
        raise InputError(
            f"the counts add up to more than {limits.ALL_CASES:,} cases; --columns count= ignores them"
        )
    are_distinct = identical_rows == "distinct" if identical_rows else not seismic
    warnings = []
    if not seismic and (false_id := _drop_false_ids(parts)):
        warnings.append(
            f"many ids recur on other days ({false_id!r}, for one), so none was taken. "
            "--columns id= says so without this warning"
        )
    if not seismic and (reused := _name_sharers(parts)):
        warnings.append(
            f"{counted(len(reused), 'row')} reused an id ({reused[0]!r}, for one) on another day, and "
            "counted as a case of its own. If these are no ids of cases, give --columns id="
        )
    # Two lists of earthquakes may overlap, though their other columns differ.
    for together in [[rows] for rows in parts] if seismic and not are_distinct else [list(parts)]:
        if again := _name_alike(together, are_distinct):
            warnings.append(
                f"the files overlap in {counted(again, 'row')}, which counted twice; "
                "--identical-rows repeats counts identical rows once"
            )
    _expand_counts(parts)
    return warnings
