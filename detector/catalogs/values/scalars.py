"""Numbers, coordinates and text, as agencies and spreadsheets spell them."""

import math
import re
import unicodedata

from detector.catalogs import limits
from detector.catalogs.problems import BadRow, MaybeSwapped, Unlocated, shown
from detector.errors import InputError
from detector.events import NO_MAGNITUDE, is_impossible_magnitude
from detector.stand_ins import NO_POSITION

_MISSING = frozenset(
    {"", "-", "--", "---", ".", "?", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "none", "\\n"}
    | {"nd", "n.d.", "unk", "unknown", "-.-", "(null)", "不明"}
)
FORMULA_MARKS = ("=", "+", "-", "@")

_DASHES = str.maketrans(dict.fromkeys("−‐‑‒–—", "-") | dict.fromkeys("\ufeff\u200b\u200e\u200f"))
_PLAIN = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?")
_DECIMAL = re.compile(r"-?[0-9]{1,20}\.[0-9]{1,30}")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([,. '’])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_ACCOUNTANTS = re.compile(r"\((\d[\d.,]*)\)|(\d[\d.,]*)-")
# A whole number that has been through a float or a spreadsheet.
_FORMATTED_ID = re.compile(r"(\d+)\.0|([1-9]\d{0,2}(?:[, \u202f]\d{3})+)")
_PART = r"(\d+(?:[.,]\d*)?)"
_ANGLE = re.compile(
    rf"([NSEW]?) ?([-+]?) ?{_PART}(?:[°ºoOD:\ufffd -]+{_PART}(?:['′’:\ufffd -]+{_PART})?)?"
    r"[°ºoO'′’\"”\ufffd ]*([NSEW]?)"
)
_MAGNITUDE = re.compile(
    r"(?:m[a-z_]{0,5} ?=? ?)?(.*?)(?: ?± ?[\d.,]+)?(?: ?\(?(?:m[a-z_]{0,5}|sr)\)?)?", re.IGNORECASE
)


def tidy(value: str) -> str:
    """The text without padding or a spreadsheet's quoting, and with ASCII digits, spaces and minus signs."""
    if len(value) > limits.FIELD_CHARACTERS:
        raise BadRow(f"the field {shown(value, 20)} is longer than {limits.FIELD_CHARACTERS} characters")
    if not value.isascii():
        value = unicodedata.normalize("NFKC", value.replace("º", "°")).translate(_DASHES)
    value = " ".join(value.split())
    if value.startswith('="') and value.endswith('"'):
        return value[2:-1]
    return value.strip("'") if value.startswith("'") else value


def is_missing(value: object) -> bool:
    if isinstance(value, str):
        return tidy(value).lower() in _MISSING
    return value is None or (isinstance(value, float) and math.isnan(value))


def is_blank(value: object) -> bool:
    """Like `is_missing`, but an overlong value gives False instead of an error."""
    return not (isinstance(value, str) and len(value) > limits.FIELD_CHARACTERS) and is_missing(value)


def number(value: object, what: str, *, large: bool = False) -> float:
    """A finite number. With `large`, thousands may be grouped, so 1,234 is refused as ambiguous."""
    spelled = value
    if isinstance(value, str):
        text = tidy(value)
        if negative := _ACCOUNTANTS.fullmatch(text):
            text = "-" + (negative[1] or negative[2])
        grouped = _GROUPED.fullmatch(text) if large else None
        if not _PLAIN.fullmatch(text):
            spelled = text.replace(grouped[1], "").replace(",", ".") if grouped else None
        elif grouped and grouped[1] == ",":
            raise BadRow(f"{what} {shown(value)} has two readings: write it with no comma")
        else:
            spelled = text.replace(",", ".")
    if isinstance(spelled, bool) or not isinstance(spelled, str | int | float):
        raise BadRow(f"{what} {shown(value)} is not a number")
    result = float(spelled) if not isinstance(spelled, int) or abs(spelled) < 1e300 else math.inf
    if not math.isfinite(result):
        raise BadRow(f"{what} is not a finite number")
    return result + 0.0  # not -0.0


def magnitude(value: object) -> float | None:
    if not isinstance(value, float) or not math.isfinite(value):
        if isinstance(value, str) and (match := _MAGNITUDE.fullmatch(tidy(value))):
            value = match[1] or value
        if is_missing(value):
            return None
        value = number(value, "magnitude")
    if value in NO_MAGNITUDE:
        return None
    if is_impossible_magnitude(value):
        raise BadRow(f"magnitude {value:g} is impossible")
    return value + 0.0


def count(value: object) -> int | None:
    if is_missing(value):
        return None
    cases = number(value, "count", large=True)
    if cases % 1:
        raise BadRow(f"the count {shown(value)} is not a whole number")
    return int(cases)


def angle(value: object, what: str, hemispheres: str) -> float:
    if isinstance(value, float) and math.isfinite(value):
        return value
    if isinstance(value, str) and _DECIMAL.fullmatch(value):
        return float(value) + 0.0
    if is_missing(value):
        raise Unlocated(f"no {what}")
    text = tidy(value).upper() if isinstance(value, str) else ""
    match = None if _PLAIN.fullmatch(text) else _ANGLE.fullmatch(text)
    if not match:
        return number(value, what)
    before, sign, *parts, after = match.groups()
    degrees, minutes, seconds = (float(part.replace(",", ".")) if part else 0.0 for part in parts)
    side = before + after
    if len(side) == 1 and side not in hemispheres:
        raise MaybeSwapped(f"{what} {shown(value)} is marked {side}")
    fraction_too_soon = (parts[1] and degrees % 1) or (parts[2] and minutes % 1)
    if len(side) > 1 or (side and sign == "-") or max(minutes, seconds) > 60 or fraction_too_soon:
        raise BadRow(f"{what} {shown(value)} is not an angle")
    size = round(degrees + minutes / 60 + seconds / 3600, 9)
    return -size if sign == "-" or side == hemispheres[1] else size


def position(latitude: object, longitude: object) -> tuple[float, float]:
    """Degrees north and east, the longitude within ±180.

    >>> position("34°10'30\\"N", "242,5")
    (34.175, -117.5)
    """
    if not isinstance(latitude, float) and is_missing(latitude) and is_missing(longitude):
        raise Unlocated("no position")
    north, east = angle(latitude, "latitude", "NS"), angle(longitude, "longitude", "EW")
    if not north and not east:
        raise Unlocated(NO_POSITION)
    if min(abs(north), abs(east)) > 1000 and north != east:
        raise BadRow(f"x {east:.10g}, y {north:.10g} are no degrees: name their reference system with --crs")
    if abs(north) > 90:
        kind = MaybeSwapped if abs(north) <= 360 and abs(east) <= 90 else BadRow
        raise kind(f"latitude {north:g} is beyond ±90")
    if abs(east) > 360:
        raise BadRow(f"longitude {east:g} is beyond ±360")
    return north, east if abs(east) <= 180 else round(east - math.copysign(360, east), 10)


def plane_position(y: object, x: object) -> tuple[float, float]:
    if is_missing(y) or is_missing(x):
        raise Unlocated("no position")
    return number(y, "y", large=True), number(x, "x", large=True)


def label(value: object, what: str) -> str | None:
    """An id or a type, as text. It is refused if it is too long or holds control characters."""
    if isinstance(value, str):
        text = value.strip()
        if len(text) > limits.FIELD_CHARACTERS:
            raise BadRow(f"the {what} is longer than {limits.FIELD_CHARACTERS} characters")
        if "\ufffd" in text:
            raise InputError(
                f"the {what} {shown(text)} is not UTF-8: name the code page with --encoding, "
                f"or if the text is damaged leave the column out with --columns {what}="
            )
        if not text.isprintable() and any(unicodedata.category(c) in ("Cc", "Cs") for c in text):
            raise BadRow(f"the {what} {shown(text)} holds a control character")
        if text[:1] == "'" and text[1:].startswith(FORMULA_MARKS):
            return text[1:]
        if formatted := _FORMATTED_ID.fullmatch(text):
            return re.sub(r"\D", "", formatted[1] or formatted[2])
        return None if text.lower() in _MISSING else text
    if is_missing(value):
        return None
    if isinstance(value, int) and not isinstance(value, bool):
        return label(str(value), what)
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return str(int(value))
    raise BadRow(f"the {what} {shown(value)} is neither text nor a whole number")


def flag(value: object, what: str) -> bool:
    if is_missing(value):
        return False
    word = str(value).strip().lower() if isinstance(value, str | int | float) else None
    if word not in ("true", "yes", "t", "y", "1", "1.0", "false", "no", "f", "n", "0", "0.0"):
        raise BadRow(f"{what} {shown(value)} is neither true nor false")
    return word[0] in "ty1"
