"""Goes through an XML document a piece at a time, without building its tree."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from itertools import chain

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser, ParseError

from detector.catalogs import limits
from detector.errors import InputError

Fields = dict[str, str]


def local_name(name: str) -> str:
    """An element's or attribute's name without its namespace."""
    return name.rpartition("}")[2]


class Walker(ABC):
    """Calls `opened` and `closed` for each element. `path` holds the names from the root to that element."""

    def __init__(self) -> None:
        self.path: list[str] = []
        self._parser = DefusedXMLParser(target=self)
        self._text: list[str] = []

    @abstractmethod
    def opened(self, attributes: Fields) -> None:
        """An element begins."""

    @abstractmethod
    def closed(self, tag: str) -> None:
        """An element ends. `tag` is its name with the namespace."""

    @property
    def line(self) -> int:
        return self._parser.parser.CurrentLineNumber

    @property
    def text(self) -> str:
        """The text since the last element began."""
        return "".join(self._text).strip()

    # The parser calls `start`, `data` and `end`.
    def start(self, tag: str, attributes: Fields) -> None:
        self.path.append(local_name(tag))
        self._text.clear()
        if len(self.path) > limits.NESTING:
            raise InputError(f"line {self.line}: XML nested deeper than {limits.NESTING} levels")
        self.opened(attributes)

    def data(self, text: str) -> None:
        self._text.append(text)

    def end(self, tag: str) -> None:
        self.closed(tag)
        self.path.pop()

    def walk(self, pieces: Iterable[str]) -> None:
        rest = iter(pieces)
        text = next(rest)
        body = text.lstrip()
        if len(body) < len(text):  # blank lines are moved behind the declaration, to keep the line numbers
            declaration, end, after = body.partition("?>") if body.startswith("<?xml") else ("", "", body)
            body = declaration + end + text[: len(text) - len(body)] + after
        try:
            for piece in chain([body], rest):
                self._parser.feed(piece)
            self._parser.close()
        except DefusedXmlException:
            raise InputError("the XML declares entities, which are never expanded") from None
        except ParseError as error:
            raise InputError(f"not well-formed XML: {error}") from None
