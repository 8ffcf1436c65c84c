"""Which of the types that seismic catalogs use are not earthquakes. The names are QuakeML's."""

import unicodedata
from functools import lru_cache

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
    | _WITHDRAWN
)
_NOT_EARTHQUAKE_WORDS = ("explosion", "blast", "sonic", "collapse", "crash", "avalanche", "slide")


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


def is_withdrawn(name: str | None) -> bool:
    """Some agencies withdraw an event by giving it one of these types."""
    return name in _WITHDRAWN
