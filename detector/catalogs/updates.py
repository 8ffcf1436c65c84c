"""Drops an `updated` that lies in the future, since it would outrank every later version of its event."""

from collections.abc import Sequence

from detector.catalogs.problems import Item, Rows, shown
from detector.events import Event
from detector.identity import names
from detector.units import SECOND, format_time

TOLERANCE = 300 * SECOND  # by which a producer's clock may be ahead of ours


def why_too_late(item: Item, now: int) -> str | None:
    """Why the item's `updated` cannot be believed, if it cannot."""
    if item.updated is None or item.updated <= now + TOLERANCE:
        return None
    return f"updated {format_time(item.updated)} is in the future"


def without_update(item: Item, now: int | None) -> Item:
    """The item without its `updated`. A withdrawal gets `now` instead, since an undated one is final."""
    return item._replace(updated=None if isinstance(item, Event) else now)


def _is_simulated(items: Sequence[Item], now: int) -> bool:
    times = [item.time for item in items if isinstance(item, Event)]
    return 2 * sum(time > now + TOLERANCE for time in times) > len(times) > 1


def drop_future_updates(rows: Rows, now: int, *, dates_withdrawals: bool = True) -> None:
    """Changes the items in place. A catalog that lies mostly in the future is a simulation, and is kept."""
    latest = now + TOLERANCE
    ahead = [
        at for at, item in enumerate(rows.items) if (item.updated or 0) > latest and (item.id or item.aliases)
    ]
    if ahead and _is_simulated(rows.items, now):
        ahead = []
    if ahead:
        first = rows.items[ahead[0]]
        rows.lost["updated"] += len(ahead)
        rows.first_lost.setdefault("updated", f"event {shown(names(first)[0])}: {why_too_late(first, now)}")
    for at in ahead + rows.undated:
        rows.items[at] = without_update(rows.items[at], now if dates_withdrawals else None)
