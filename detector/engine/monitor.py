"""The whole engine in one process."""

from collections import Counter
from datetime import timedelta

from detector import stored
from detector.alarms.alert import Alert
from detector.alarms.ledger import Ledger
from detector.engine.changes import TileChange
from detector.engine.clock import witness_reach
from detector.engine.inputs import Input, admit_for
from detector.engine.router import Router
from detector.engine.scan_cache import ScanCache
from detector.engine.tile import Tile
from detector.identity import EventRecord, Item
from detector.model import Model
from detector.rules.file import RulesSource, rules_for
from detector.rules.trips import RuleHistory
from detector.units import Time, parse_duration, whole_milliseconds


class Monitor:
    """Watches a stream whose events may be late, repeated, revised or withdrawn.

    Args:
        model: What `fit` or `Model.load` returned.
        monitor: The monitor's name, which each alert carries.
        horizon: How late an event may be, like "7d" or a timedelta. An event further behind the clock is
            refused, unless it fills a recent gap in the stream.
        warm: True continues from the end of the model's reference, and skips earlier events. False starts
            with no history, at any time.
        rules: The path of a TOML file of zones and fixed rules.
    """

    def __init__(
        self,
        model: Model,
        monitor: str = "stscore",
        horizon: str | timedelta = "7d",
        warm: bool = True,
        rules: RulesSource | None = None,
    ) -> None:
        self.model = model
        self.counts: Counter[str] = Counter()
        self.refused: list[tuple[Item, str]] = []  # by the latest `feed`, with the reasons
        self._router = Router(model, parse_duration(horizon), warm)
        self._ledger = Ledger(model, monitor, warm, RuleHistory.of(rules_for(model, rules)))
        self._tiles: dict[int, Tile] = {}
        self._scan_cache = ScanCache()
        self._registry: dict[str, EventRecord] = {}
        self._prune_at = 0  # the registry is pruned each time that it has grown to this size

    @property
    def clock(self) -> int | None:
        """The time that the stream has reached, in milliseconds since 1970."""
        return self._router.clock

    def feed(self, items: Input) -> list[Alert]:
        """Take events and withdrawals, in any order, and return the alerts that follow from them.

        Args:
            items: A list of `Event` and `Withdrawal`, a DataFrame, or the path of a file. A malformed item
                raises `InputError`, and then the monitor is unchanged.
        """
        usable, unlocated, *_ = admit_for(self.model.settings, items)
        routed = self._router.route(usable, self._registry)
        self.counts += routed.counts + Counter(refused=len(unlocated))
        self.refused = unlocated + [(usable[index], reason) for index, reason in routed.refused]
        reports = []
        for number, change in routed.changes.items():
            if number not in self._tiles:
                self._tiles[number] = Tile(self.model, number, self._router.warm)
            reports.append(self._tiles[number].apply(change, routed.floor))
            self._scan_cache.note(self._tiles[number])
        if len(self._registry) >= self._prune_at:
            self._prune()
        return self._ledger.fold(reports, routed.clock, routed.floor)

    def advance(self, time: Time) -> list[Alert]:
        """Move the clock on without an event, so that alarms close during a silence.

        Args:
            time: A datetime, a Timestamp, ISO 8601 text or milliseconds since 1970.
        """
        self._router.advance(whole_milliseconds(time))
        return self.feed([])

    def alarms(self) -> list[Alert]:
        """The latest alert of each open alarm, oldest first."""
        return self._ledger.alarms()

    def _prune(self) -> None:
        limit = self._router.forget_before
        self._registry = {
            name: one for name, one in self._registry.items() if one.time is None or one.time >= limit
        }
        self._prune_at = len(self._registry) * 5 // 4

    def snapshot(self) -> bytes:
        """The whole state, for `Monitor.restore` with the same model."""
        records = {record.key: record.to_bytes().decode() for record in self._registry.values()}
        header = {"model": self.model.fingerprint, "counts": self.counts, "records": list(records.values())}
        parts = {"router": self._router.snapshot(), "ledger": self._ledger.snapshot()}
        parts |= {str(number): tile.snapshot() for number, tile in self._tiles.items()}
        arrays = {name: stored.as_array(part) for name, part in parts.items()}
        return stored.pack("monitor", header | {"prune_at": self._prune_at}, arrays)

    @classmethod
    def restore(cls, model: Model, data: bytes, rules: RulesSource | None = None) -> "Monitor":
        """A monitor in the state that `snapshot` saved.

        Args:
            model: The model that the saved monitor had.
            data: What `snapshot` returned.
            rules: A file of rules for the events from now on. By default the monitor keeps its rules.
        """
        fixed = rules_for(model, rules)
        header, parts = stored.unpack("monitor", data, model.fingerprint)
        monitor = cls(model)
        monitor.counts, monitor._prune_at = Counter(header["counts"]), header["prune_at"]
        monitor._registry = {
            name: one for one in map(EventRecord.from_bytes, header["records"]) for name in one.names
        }
        monitor._router = Router.restore(model, parts.pop("router").tobytes())
        monitor._router.recall(monitor._registry.values())
        ledger = parts.pop("ledger").tobytes()
        monitor._tiles = {int(number): Tile.restore(model, part.tobytes()) for number, part in parts.items()}
        if header["format"] <= stored.EARLIER_DETECTOR:
            monitor._scan_anew(ledger)
        else:
            monitor._ledger = Ledger.restore(model, ledger)
        if fixed is not None:
            monitor._ledger.change_rules(fixed, witness_reach(model, monitor._router.horizon))
        return monitor

    def _scan_anew(self, ledger: bytes) -> None:
        """Carry on from the tiles and the ledger of the earlier detector, with the events that they kept."""
        known = {
            number: tile.known_rows() for number, tile in self._tiles.items() if number
        }  # the earlier detector's tile 0 covered no area
        warm, floor, reports = self._router.warm, self._router.floor, []
        self._tiles = {number: Tile(self.model, number, warm) for number, rows in known.items() if len(rows)}
        for number, tile in self._tiles.items():
            reports.append(tile.apply(TileChange(known[number]), floor))
            self._scan_cache.note(tile)
        self._ledger = Ledger.inherit(self.model, ledger, reports, floor, warm)
