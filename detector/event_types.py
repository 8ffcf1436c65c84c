"""Which catalogs are seismic, and which of their types are not earthquakes. The names are QuakeML's."""

import re
import unicodedata
import zlib
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache

from detector.errors import InputError, UsageError
from detector.events import Event, Withdrawal

# The ISC's and the EMSC's codes start with k (known) or s (suspected).
_ISC_KINDS = {
    "e": "earthquake",
    "h": "chemical explosion",
    "i": "induced or triggered event",
    "m": "mining explosion",
    "n": "nuclear explosion",
    "r": "rock burst",
    "x": "experimental explosion",
}
_CODES = {
    **{certainty + kind: name for certainty in "ks" for kind, name in _ISC_KINDS.items()},
    **{"de": "earthquake", "fe": "earthquake", "ls": "landslide", "uk": None, "ue": None},
    # The SCEDC's. Its `sn` and `sh` mean other things than the ISC's, so its reader passes them by name.
    **dict.fromkeys(("eq", "le", "re", "ts", "lp"), "earthquake"),
    **{
        "qb": "quarry blast",
        "ex": "chemical explosion",
        "nt": "nuclear explosion",
        "bc": "building collapse",
    },
    **{"th": "thunder", "mi": "meteorite", "av": "snow avalanche", "rs": "rockslide", "rb": "rock burst"},
    **{"ve": "volcanic eruption", "ot": "other event", "st": "subnet trigger", "df": "debris avalanche"},
    **{"quarry": "quarry blast", "null": None, "not reported": None},
}
SCEDC_CODES = {"sn": "sonic boom", "sh": "controlled explosion", "se": "slow earthquake"}
# Digits mean other things in other catalogs, so only the reader of JMA's records applies these.
JMA_CODES = {
    "1": "earthquake",
    "2": "earthquake",  # seen by few stations
    "3": "anthropogenic event",
    "4": "volcanic eruption",
    "5": "earthquake",  # of low frequency
}

_WITHDRAWN = frozenset({"not existing", "duplicate"})
_NOT_EARTHQUAKES = frozenset(
    {
        "anthropogenic event",
        "other event",
        "other",
        "not locatable",
        "subnet trigger",
        "road cut",
        "rock burst",
    }
    | {"atmospheric event", "acoustic noise", "thunder", "hydroacoustic event", "ice quake", "icequake"}
    | {
        "meteorite",
        "meteor",
        "meteor impact",
        "volcanic eruption",
        "rockfall",
        "rock fall",
        "lahar",
        "calving",
    }
    | {"debris flow", "pyroclastic flow", "frost quake", "rocket launch", "rocket impact", "artillery strike"}
    | {"rocket", "bomb detonation", "moving aircraft", "volcanic rockfall"}
    | _WITHDRAWN
)
_NOT_EARTHQUAKE_WORDS = ("explosion", "blast", "sonic", "collapse", "crash", "avalanche", "slide")
_EARTHQUAKE_WORDS = re.compile(
    r"quake|seism|s[eé]?ism[eo]|beben|terremoto|deprem|地震|tectonic|volcan|tremor|induced|triggered"
    r"|^(?:local|regional|distant|hybrid|long.period|outside of network interest)$"
)
_LISTED_TYPES = 12
_JUDGED_EVENTS = 5000  # sampled from a catalog, to decide whether it is seismic


def _plain(event_type: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", event_type).lower().replace("_", " ").split()).rstrip(".")


@lru_cache(maxsize=1024)
def type_name(event_type: str | None) -> str | None:
    """The name for an agency's code or spelling. Other text is left as it is.

    >>> type_name("ke"), type_name("quarry_blast"), type_name("Fire")
    ('earthquake', 'quarry blast', 'Fire')
    """
    if event_type is None:
        return None
    plain = _plain(event_type)
    if plain in _CODES:
        return _CODES[plain]
    return plain if plain == "earthquake" or is_non_earthquake(plain) else event_type


@lru_cache(maxsize=1024)
def is_non_earthquake(event_type: str | None) -> bool:
    """True for blasts and the like. A missing type, or one from another field (`fire`), is not."""
    plain = _plain(event_type or "")
    name = _CODES.get(plain, plain) or ""
    return name in _NOT_EARTHQUAKES or any(word in name for word in _NOT_EARTHQUAKE_WORDS)


@lru_cache(maxsize=1024)
def names_an_earthquake(event_type: str) -> bool:
    """Whether a type is some agency's code or word for an earthquake, like `ke` or `Sismo`."""
    plain = _plain(event_type)
    return bool(_EARTHQUAKE_WORDS.search(_CODES.get(plain) or plain))


def is_withdrawn(name: str | None) -> bool:
    """Whether the type means that the event is withdrawn, as `not existing` does at some agencies."""
    return name in _WITHDRAWN


@lru_cache(maxsize=1024)
def type_key(event_type: str | None, seismic: bool) -> str:
    """A key that is the same for all spellings of one type.

    Only in a seismic catalog is `qb` a quarry blast, and an event without a type an earthquake.
    """
    plain = _plain(event_type or "")
    return (_CODES.get(plain, plain) or "earthquake") if seismic else plain


@lru_cache(maxsize=1024)
def type_code(event_type: str | None, seismic: bool) -> int:
    """The CRC-32 of the `type_key`, so that a type fits in a numeric record. 0 means no type."""
    return zlib.crc32(type_key(event_type, seismic).encode(errors="replace"))


def is_seismic(events: Sequence[Event | Withdrawal]) -> bool:
    """Whether these are earthquakes rather than incidents, by their types, magnitudes and depths.

    >>> blast = Event(0, 1, 2, type="explosion")
    >>> is_seismic([blast]), is_seismic([blast._replace(mag=2.5)])
    (False, True)
    """
    judged = [event for event in events[:: len(events) // _JUDGED_EVENTS + 1] if isinstance(event, Event)]
    measured = [event for event in judged if event.mag is not None]
    if measured and 2 * sum(event.depth is not None for event in judged) > len(judged):
        return True
    has_magnitudes = 2 * len(measured) > len(judged)
    types = Counter(_plain(event.type) for event in judged if event.type)
    earthquakes = sum(
        count for kind, count in types.items() if _EARTHQUAKE_WORDS.search(_CODES.get(kind) or kind)
    )
    # In a catalog with magnitudes, a short code is probably an observatory's own type.
    foreign = sum(
        count
        for kind, count in types.items()
        if not (kind in _CODES or is_non_earthquake(kind) or _EARTHQUAKE_WORDS.search(kind))
        and not (has_magnitudes and len(kind) <= 3)
    )
    if has_magnitudes:
        return 2 * foreign < len(judged)
    return earthquakes > 4 * foreign and 4 * earthquakes >= types.total()


def choose_types(
    given: str | Iterable[str] | None, events: Iterable[Event], seismic: bool
) -> tuple[tuple[str, ...], list[str]]:
    """The types that `--types` names, and a warning if the catalog lacks some. Raises if it lacks all.

    Commas separate types, except inside a type that the catalog has, like "ASSAULT, SIMPLE".
    """
    if given is None:
        return (), []
    counts = Counter(event.type for event in events)
    present = {type_key(kind, seismic) for kind in counts}
    if isinstance(given, str):
        parts, given = given.split(","), []
        while parts:
            whole = (n for n in range(len(parts), 1, -1) if type_key(",".join(parts[:n]), seismic) in present)
            length = next(whole, 1)
            given.append(",".join(parts[:length]))
            del parts[:length]
    if not (types := tuple(dict.fromkeys(filter(None, (str(name).strip() for name in given))))):
        raise UsageError("--types needs at least one type, like --types burglary,arson")
    if not (absent := [kind for kind in types if type_key(kind, seismic) not in present]):
        return types, []
    listed = ", ".join(f"{kind!r:.60}" for kind, _ in counts.most_common(_LISTED_TYPES) if kind)
    others = f"its commonest are {listed}" if listed else "name their column with --columns type=NAME"
    problem = f"the catalog has no event of the type {' or '.join(map(repr, absent))}; {others}"
    if len(absent) == len(types):
        raise InputError(problem)
    return types, [problem]
