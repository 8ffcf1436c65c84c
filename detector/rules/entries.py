"""The entries of a rules file. Each error names the file, the entry and the cause."""

import difflib
import os
import tomllib
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from detector.errors import InputError, StscoreError

SECTIONS = ("zone", "rule", "destination")
LONGEST_NAME = 60  # characters. A name is part of messages, and of their titles

Value = TypeVar("Value")


class Entry:
    """One `[[zone]]`, `[[rule]]` or `[[destination]]`. A key that is absent reads as None."""

    def __init__(self, path: Path, section: str, number: int, values: Mapping[str, Any]) -> None:
        self.path, self._values = path, values
        name = values.get("name")
        self.label = f"{section} {number}" + (f" ({name!r:.70})" if isinstance(name, str) else "")

    def error(self, cause: str) -> InputError:
        """The error to raise for a fault of this entry."""
        return InputError(f"{self.path}: {self.label}: {cause}")

    def allow(self, *keys: str) -> None:
        """Refuse any other key, since a misspelt one would silently change what the entry does."""
        for key in self._values:
            if key not in keys:
                raise self.error(f"{key!r:.60} is not a known key; {advice(key, keys)}")

    def has(self, key: str) -> bool:
        """Whether the key is given."""
        return key in self._values

    def name(self, taken: Collection[str] = ()) -> str:
        """Its `name`, which is required, and must not be `taken`."""
        name = self.text("name")
        if not name:
            raise self.error("it needs a name")
        if len(name) > LONGEST_NAME or not name.isprintable():
            raise self.error(f"a name is one line of at most {LONGEST_NAME} characters")
        if name in taken:
            raise self.error("an earlier entry has the same name")
        return name

    def text(self, key: str) -> str | None:
        """A string, without spaces at its ends."""
        value = self._values.get(key)
        if value is not None and not (isinstance(value, str) and value.strip()):
            raise self.error(f"{key} must be text in quotes, and not empty")
        return value and value.strip()

    def texts(self, key: str) -> tuple[str, ...] | None:
        """A list of strings. One string counts as a list of one."""
        if (value := self._values.get(key)) is None:
            return None
        values = value if isinstance(value, list) else [value]
        if not values or not all(isinstance(one, str) and one.strip() for one in values):
            raise self.error(f'{key} must be a list of at least one text, like ["one", "other"]')
        return tuple(dict.fromkeys(one.strip() for one in values))

    def choice(self, key: str, choices: Sequence[str]) -> str | None:
        """One of these strings."""
        if (value := self.text(key)) is not None and value not in choices:
            raise self.error(f"{key} {value!r:.60} is not known; {advice(value, choices)}")
        return value

    def number(self, key: str) -> float | None:
        """A finite number."""
        if (value := self._values.get(key)) is not None and not _is_number(value):
            raise self.error(f"{key} must be a number, without quotes")
        return None if value is None else float(value)

    def pair(self, key: str, example: str) -> tuple[float, float] | None:
        """Two finite numbers."""
        if (value := self._values.get(key)) is None:
            return None
        if not (isinstance(value, list) and len(value) == 2 and all(map(_is_number, value))):
            raise self.error(f"{key} must be two numbers, like {example}")
        return float(value[0]), float(value[1])

    def parsed(self, key: str, parse: Callable[[str], Value]) -> Value | None:
        """The value, converted by `parse` from its text. Used for durations, for example."""
        if (value := self._values.get(key)) is None:
            return None
        try:
            return parse(str(value))
        except StscoreError as error:
            raise self.error(f"{key}: {error}") from None


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300


def advice(given: str, known: Collection[str]) -> str:
    """A suggestion for an unknown word: the closest known one, or a list of them all."""
    if close := difflib.get_close_matches(given.lower(), list(known), 1):
        return f"did you mean {close[0]!r}?"
    return f"use one of {', '.join(map(repr, known))}" if known else "the file has none"


def read_entries(source: str | os.PathLike[str]) -> dict[str, list[Entry]]:
    """The file's entries under each of the `SECTIONS`."""
    path = Path(source)
    try:
        data = path.read_bytes()
        is_utf16 = data.startswith((b"\xff\xfe", b"\xfe\xff"))
        document = tomllib.loads(data.decode("utf-16" if is_utf16 else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path} cannot be read: {str(error.strerror).lower()}") from None
    except UnicodeError:
        raise InputError(f"{path} is not text in UTF-8: save it in that encoding") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    for section, entries in document.items():
        if section not in SECTIONS:
            raise InputError(f"{path}: {section!r:.60} is not a kind of entry; {advice(section, SECTIONS)}")
        if not (isinstance(entries, list) and all(isinstance(one, dict) for one in entries)):
            raise InputError(f"{path}: each {section} starts with [[{section}]], in double brackets")
    return {
        section: [Entry(path, section, at, one) for at, one in enumerate(document.get(section, []), 1)]
        for section in SECTIONS
    }
