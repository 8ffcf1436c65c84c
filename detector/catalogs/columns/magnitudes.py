"""Chooses the columns that hold an earthquake's magnitude."""

import re
from collections.abc import Sequence

from detector.catalogs.columns.contents import Column
from detector.catalogs.columns.headings import Heading
from detector.catalogs.problems import Doubts, shown
from detector.catalogs.values import scalars
from detector.events import is_impossible_magnitude

SCALE = re.compile(r"m([wlbsdjc][a-z_]{0,3})?", re.IGNORECASE)  # ML, Mw, mb_lg and so on

_WORD = re.compile(
    r"\bmag(?:val|value|m[wlbsd])?\b|magnitud|richter|^(?:(?:pref|preferred|local|moment|final) )?m[wl]\b"
)
_WITH_SCALE = re.compile(r"M[LlWwbd]?[a-z]? ?=? ?-?\d[.,]\d+|-?\d[.,]\d+ ?\(?M[LlWwbd][a-z]?\)?")
# Among earthquakes these headings mean the magnitude. Elsewhere they may mean anything.
_VAGUE = re.compile(
    r"(?:m[a-z]{0,2})?(?:value|val|valore?|valeur|wert)|size|strength|st(?:ä|ae)rke|grados?|fuerza|eqprimary"
    r"|mn|mgn|mmax|(?:max|[a-z])?magn?|m(?:ag|[lwd])max|magnit\w{,4}"
)
_USUAL_RANGE = (-3, 10)


def says_magnitude(about: Heading) -> bool:
    """Whether a heading mentions a magnitude, as `mag`, `Local Magnitude` and `mag_error` do."""
    return about.field == "mag" or bool(_WORD.search(" ".join(about.words)))


def _magnitude_columns(columns: Sequence[Column], free: Sequence[int]) -> list[int]:
    """The column to read first, then those of other scales, which serve the rows where it is empty."""
    named = [i for i in free if columns[i].heading.field == "mag"]
    worded = [i for i in free if says_magnitude(columns[i].heading) and i not in named]
    found = sorted(named, key=lambda i: (columns[i].name != "mag", columns[i].heading.preference))
    scales = {columns[i].heading.words for i in named if SCALE.fullmatch(columns[i].name) and columns[i].fill}
    found += [
        i
        for i in worded  # beside `ML`, `ML_n` and `ML_res` describe it
        if not columns[i].heading.is_about_another and columns[i].heading.words[:1] not in scales
    ]
    fills = {i: _fill(columns[i]) for i in found}
    found = [i for i in found if fills[i] >= 0]
    fullest = max((fills[i] for i in found), default=0)

    def is_full(i: int) -> bool:
        is_general = i in named and not SCALE.fullmatch(columns[i].heading.words[0])
        if is_general and (columns[i].lone_kind or (columns[i].fill and set(named) & set(found) == {i})):
            return True
        return fills[i] >= (0.5 if is_general else 0.9) * fullest

    def is_another_scale(i: int) -> bool:
        return fills[i] > 0 and (i in named or any(map(SCALE.fullmatch, columns[i].heading.words)))

    found.sort(key=lambda i: not is_full(i))
    return found[:1] + list(filter(is_another_scale, found[1:]))


def _fill(column: Column) -> float:
    """The share of rows with a magnitude, or -1 if the values are something else, such as wind speeds.

    A magnitude of 0.0 does not count, because some agencies write it for a scale that they did not use.
    """
    if not column.sample:
        return column.fill
    mags = [mag for mag in column.parsed(scalars.magnitude) if mag is not None]
    impossible = sum(map(is_impossible_magnitude, column.numbers))
    if impossible > max(1, len(mags) / 4) or (impossible and not mags):
        return -1
    return sum(map(bool, mags)) / len(column.sample)


def _may_be_magnitudes(column: Column) -> bool:
    """Whether the values are mostly numbers in the range of magnitudes, and not all whole."""
    least, most = _USUAL_RANGE
    mags = [mag for mag in column.parsed(scalars.magnitude) if mag is not None and least <= mag <= most]
    return len(mags) > 0.75 * len(column.present) and any(mag % 1 for mag in mags)


def _unnamed_magnitude(columns: Sequence[Column], free: Sequence[int], are_earthquakes: bool) -> int | None:
    """The only column with values like "2.1 ML", or among earthquakes with a heading like `value`."""

    def fits(column: Column) -> bool:
        with_scale = sum(bool(_WITH_SCALE.fullmatch(str(value).strip())) for value in column.present[:20])
        own_name = re.sub(r"[\W_]", "", column.name.rpartition(".")[2].lower())
        is_vague = are_earthquakes and bool(_VAGUE.fullmatch(own_name))
        return (is_vague or 2 * with_scale > len(column.present[:20])) and _may_be_magnitudes(column)

    found = [i for i in free if fits(columns[i])]
    return found[0] if len(found) == 1 else None


def choose_magnitudes(
    columns: Sequence[Column], spare: list[int], seismic: bool, doubts: Doubts
) -> list[int]:
    """The magnitude's columns, in the order to try them. What is guessed or missing goes into `doubts`."""
    mags = _magnitude_columns(columns, spare)
    if any(columns[i].fill for i in mags):
        return mags
    if (guess := _unnamed_magnitude(columns, spare, seismic)) is not None:
        doubts.inferred.append(
            f"{shown(columns[guess].name)} was read as the magnitude, judging by its values. "
            "--columns mag=NAME names another column, and --columns mag= takes none"
        )
        return [guess]
    if seismic:
        likely = sorted(spare, key=lambda i: not says_magnitude(columns[i].heading))
        doubts.magnitudes = [columns[i].name for i in likely if _may_be_magnitudes(columns[i])]
    return mags
