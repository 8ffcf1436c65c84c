"""Tells from a column's heading what it holds. `contents` does the same from its values."""

import re
import unicodedata
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

from detector.catalogs.values import depths

# Each field's names in order of preference, as `_plain` spells them.
_NAMES = {
    "time": "time origintime datetime eventtime origindatetime timestring acqtime hrmn hhmm hhmmss ot t "
    "decimalyear decyear epoch hora ora heure uhrzeit zeit fechahora 地震の発生時刻",
    "date": "date origindate eventdate acqdate fecha data datum tarih yyyymmdd 地震の発生日 "
    "yymmdd ymd ddmmyy ddmmyyyy mmddyy mmddyyyy",
    "latitude": "latitude lat evla latitud latitudine breite breitengrad enlem 緯度 纬度",
    "longitude": "longitude lon long lng evlo longitud longitudine länge längengrad boylam 経度 经度 經度",
    "x": "x easting xcoord xcoordinate coordx pointx geox utmx utme east",
    "y": "y northing ycoord ycoordinate coordy pointy geoy utmy utmn north",
    "mag": "mag magnitude prefmag preferredmagnitude magnitud magnitudo magnituda magnitudine büyüklük "
    "buyukluk stærð μέγεθοσ магнитуда マグニチュード 規模 震级 震級 규모 "
    "mw ml m mb ms md mj mlv mww mwc mwr mwb mwp mlh mlg mblg mjma mcoda xm",
    "depth": "depth dep evdp focaldepth prof profundidad profundidade profondità profondita profondeur "
    "tiefe diepte der derinlik kedalaman adancime dýpi βάθοσ глубина 深さ 深度 震源深度 깊이",
    "depth unit": "depthunit depthunits depthuom",
    "id": "id eventid publicid unid evid objectid",
    "type": "eventtype evtype etype type et",
    "category": "incidenttype crimetype offensetype offencetype primarytype incidentcategory "
    "offensecategory offense offence crime category",
    "updated": "updated lastupdate lastupdated updatedat updatetime modificationtime modified lastmodified",
    "deleted": "deleted",
    "status": "evaluationstatus status quality",
    "aliases": "aliases ids",
    "count": "count cases casecount ncases numcases numberofcases counts eventcount incidentcount",
    "zone": "timezone tz utcoffset gmtoffset tzoffset",
}
_FIELDS = {name: (field, at) for field, names in _NAMES.items() for at, name in enumerate(names.split())}
_PART_NAMES = {
    "year": "year yr yyyy yy iyear año ano an anno année annee jahr 年",
    "month": "month mo mon imonth mes mês mese mois monat 月",
    "day": "day dy da dd iday dia día giorno jour tag 日",
    "day of year": "doy dayofyear yday jday julianday",
    "hour": "hour hr ho hh stunde 時",
    "minute": "minute min mi mn minuto 分",
    "second": "second seconds sec se ss sc segundo secondo 秒",
}
_PARTS = {name: part for part, names in _PART_NAMES.items() for name in names.split()}
_UNITS = re.compile(r"[(\[].*?[)\]]|/k?m\b|(?<=[\W_])(?:utc|gmt|jst|local|k?m|deg(?:rees)?|dd|ms|iso)$")
# Longer headings of the event's depth, like `Hypocentral depth` or `depth_in_m`, but not `water depth`.
_DEPTH_HEADING = re.compile(
    r"(?:event|origin|source|eq|focal|focus|hypo(?:cent(?:er|re|ral))?|centroid|pref(?:erred)?)?"
    rf"(?:{_NAMES['depth'].replace(' ', '|')})(?:focal|offocus|value)?"
    rf"(?:(?:in|en|em)?(?:{'|'.join(depths.UNITS)}))?(?:bsl|belowsealevel)?"
)
_LONGEST = 100  # characters of a heading that are looked at

_DATE_WORDS = re.compile(r"(?<!up)date|\b(?:dt|fecha|data|datum)\b")
_TIME_WORDS = re.compile(r"time(?! ?zone)|\b(?:tm|ts|dttm|hhmm|hhmmss|hora|ora|heure|zeit|epoch)\b")
_GLUED_AXES = re.compile(r"(?:lat|latitude|lon|long|lng|longitude)\b")
_FILLERS = re.compile(r"\b(?:of|on|at|the|de|utc|gmt|local|stamp)\b|stamp\b| ")
_OCCURRENCE = re.compile(
    r"event|incident|occur|origin|onset|offen[sc]e|crime|crash|accident|collision|begin|start|ignition|discover"
    r"|observ|\b(?:occ|acq|from|fr|first|alarm|alm|when)\b"
)
_REPORT = re.compile(r"report|receiv|notif|\b(?:rpt|rptd|rep)\b")
_RECORD = re.compile(r"creat|\benter|entry|insert|record|regist|submit")
_NOT_THE_EVENT = re.compile(
    r"updat|modif|(?<!cr)edit|upload|export|publish|ingest|extract|refresh|generat|retriev|download|birth|clos"
    r"|resol|expir|clear|arriv|contain|complet|duration|elapsed|response|delay|sunrise|sunset|\berr|error|uncert|sigma"
    r"|^end|\b(?:end|ended|to|until|last|due|load|loaded|dob|arv|clr|cont|std|unc|rms)\b"
)
_NOT_ITS_OWN = re.compile(
    r"err|unc|sigma|std|type|author|source|count\b|nst|station|method|agency|status|^end"
    r"|\b(?:end|to|min|max|er|sig)\b"
)


class Rank(IntEnum):
    """How surely a heading names the time at which an event happened."""

    OCCURRENCE = 0  # `date`, `origin time`, `occurred_on`
    OTHER = 1  # `report_date`, `timestamp`, or a heading that is not known
    RECORD = 2  # `created_at`
    NEVER = 3  # `updated`, `end_date`


class Heading(NamedTuple):
    words: tuple[str, ...]
    field: str | None  # the field that the heading is a known name of
    preference: int  # its place among that field's names, where 0 is the best
    parent: str  # `location` in `location.lat`
    part: str | None  # year, month and so on
    stem: str  # without the words for dates, times and axes: `Report Date` and `Report Time` share one
    rank: Rank
    says_date: bool
    says_time: bool

    def has(self, *words: str) -> bool:
        return any(word in self.words for word in words)

    @property
    def is_about_another(self) -> bool:
        """Whether the value is not the event's own, as in `latitude error`, `station lat` and `end_lat`."""
        return bool(_NOT_ITS_OWN.search(" ".join(self.words)))


def _plain(name: str) -> str:
    name = unicodedata.normalize("NFKC", name).casefold().strip()
    return re.sub(r"[\W_]", "", _UNITS.sub("", name)) or name


def _words(name: str) -> tuple[str, ...]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[a-zA-Z]{3})(?=\d)", " ", unicodedata.normalize("NFKC", name))
    return tuple(re.findall(r"[^\W_]+", spaced.casefold()))


def _rank(text: str, is_plain: bool) -> Rank:
    for pattern, rank in ((_NOT_THE_EVENT, Rank.NEVER), (_RECORD, Rank.RECORD), (_REPORT, Rank.OTHER)):
        if pattern.search(text):
            return rank
    return Rank.OCCURRENCE if is_plain or _OCCURRENCE.search(text) else Rank.OTHER


@lru_cache(maxsize=4096)
def heading(name: str) -> Heading:
    """
    >>> heading("Report Date").stem == heading("report_time").stem
    True
    >>> heading("DATE OCC").rank, heading("location.lat").field
    (<Rank.OCCURRENCE: 0>, 'latitude')
    """
    name = name[:_LONGEST].removesuffix(".value").removeprefix("_source.")  # as Elasticsearch wraps it
    parent, own = "", name
    if _plain(name) not in _FIELDS and re.fullmatch(r"[\w@$-]+(\.[\w@$-]+)+", name):
        parent, _, own = name.rpartition(".")
    words, plain = _words(name), _plain(own)
    field, preference = _FIELDS.get(plain, (None, 0))
    if not field and _DEPTH_HEADING.fullmatch(plain):
        field, preference = "depth", len(_FIELDS)
    text = " ".join(words)
    says_date = field == "date" or bool(_DATE_WORDS.search(text))
    says_time = field == "time" or bool(_TIME_WORDS.search(text))
    part = _PARTS.get(plain)
    if not (part or field or says_date or says_time or "week" in words):
        named = [_PARTS[word] for word in words if word in _PARTS and len(word) > 2]
        part = named[0] if len(named) == 1 else None
    axes = ("lat", "latitude", "lon", "long", "lng", "longitude", "x", "y", "name")
    rest = " ".join(word for word in _words(_UNITS.sub("", name)) if word not in _PARTS and word not in axes)
    stem = _FILLERS.sub("", _GLUED_AXES.sub("", _TIME_WORDS.sub("", _DATE_WORDS.sub("", rest))))
    is_plain = (
        not parent and (field in ("time", "date") or plain in _PARTS or not stem) and "stamp" not in text
    )
    return Heading(words, field, preference, parent, part, stem, _rank(text, is_plain), says_date, says_time)
