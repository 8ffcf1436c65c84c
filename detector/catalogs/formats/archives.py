"""Finds the one table in a zip, among the documents that data portals put beside it."""

import re
from pathlib import PurePosixPath
from zipfile import ZipFile

from detector.catalogs.problems import counted, shown
from detector.errors import InputError

_DOCUMENT_SUFFIX = re.compile(r"\.(?:pdf|docx?|odt|rtf|html?|png|jpe?g|gif|svg|url|bib|ya?ml|md5|sha\d+)")
_TEXT_SUFFIXES = ("", ".txt", ".text", ".md", ".rst")
_README = re.compile(r"read.?me.*|licen[sc]e")
_DOCUMENT_NAME = re.compile(
    r"(?:read.?me|licen[sc]e|disclaimer|terms|terms.of.use|notice|notes|citation|metadata|metadatos"
    r"|dictionary|code.?book|schema|layout|fields|manifest|datapackage|descriptions?|documentation)"
    r"(?:[ _.-](?:\w\w|v?\d+))?$|^(?:metadata|data.?dictionary|diccionario|dicion[aá]rio)"
)
_HEAD_BYTES = 200_000
_SURE_ROWS = 5  # so many lines like rows make a table, however much prose surrounds them
_NAMED_FILES = 5


def _is_like_a_row(line: str) -> bool:
    """Whether a line has enough numbers for a time and a position, and is not a sentence."""
    if sum(map(str.isdigit, line)) < 8 or len(re.findall(r"\d[.,]\d|\d{5,}", line)) < 2:
        return False
    has_cells = re.search(r"\t|[,;|]\S*[,;|]|\.\d+[NS]? +-?\d+\.\d", line)
    return bool(has_cells) or len(re.findall(r" [^\W\d]{2,}(?= )", line)) <= 3


def _is_document(archive: ZipFile, name: str) -> bool:
    """By its name, and where that leaves doubt, by the absence of rows."""
    path = PurePosixPath(name.lower())
    if _DOCUMENT_SUFFIX.fullmatch(path.suffix) or _README.fullmatch(path.stem):
        return True
    is_named = bool(_DOCUMENT_NAME.search(path.stem))
    if not is_named and path.suffix not in _TEXT_SUFFIXES:
        return False
    with archive.open(name) as member:
        head = member.read(_HEAD_BYTES).replace(b"\0", b"").decode(errors="ignore")
    if re.match(r'\W{0,9}?(?:<\?xml|\{\s*"|\[\s*[\[{])|PK\x03\x04', head):  # XML, JSON or a workbook
        return is_named and "with" not in path.stem
    lines = [line[:2000] for line in head.splitlines() if line.strip()]
    rows = sum(map(_is_like_a_row, lines))
    return not rows or (rows < _SURE_ROWS and 3 * rows < len(lines))


def only_table(archive: ZipFile, names: list[str]) -> str:
    """The one of these members to read. Raises `InputError` unless all the others are documents."""
    tables = names if len(names) == 1 else [name for name in names if not _is_document(archive, name)]
    if len(tables) == 1:
        return tables[0]
    listed = ", ".join(map(shown, (tables or names)[:_NAMED_FILES]))
    listed += ", …" * (len(tables or names) > _NAMED_FILES)
    if not tables:
        raise InputError("the archive holds no table" + f", only {listed}" * bool(names))
    raise InputError(
        f"the archive holds {counted(len(tables), 'file')} that may be tables ({listed}): "
        "unpack it and name those to read"
    )
