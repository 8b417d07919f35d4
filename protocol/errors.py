"""Errors that a user can act on, and the places that they point at."""

import difflib
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple


class Place(NamedTuple):
    """A position in a user's file. Lines and columns count from 1; 0 means unknown."""

    file: str = ""
    line: int = 0
    column: int = 0

    def __str__(self) -> str:
        if not self.file and self.line:
            return f"line {self.line}" + (f", column {self.column}" if self.column else "")
        return ":".join(str(part) for part in self if part)


NOWHERE = Place()


class InputError(ValueError):
    """Bad input. The message gives the place, the value, the rule and the remedy."""

    def __init__(self, message: str, place: Place = NOWHERE) -> None:
        super().__init__(message, place)
        self.message = message
        self.place = place

    def __str__(self) -> str:
        return f"{self.place}: {self.message}" if any(self.place) else self.message


class RunError(RuntimeError):
    """A failure that is not the input's fault, with a message fit for the user."""


def suggest(word: str, known: Iterable[str]) -> str:
    """Return " Did you mean x?" for the known word nearest to `word`, or nothing."""
    spellings = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(word[:100].lower(), spellings, n=1, cutoff=0.5)
    return f" Did you mean {spellings[nearest[0]]}?" if nearest else ""


def printable(text: str) -> str:
    """Replace the characters that could drive a terminal. Spaces of any width are kept."""
    return "".join(
        char if char.isprintable() or unicodedata.category(char) == "Zs" else "?" for char in text
    )


def quote(value: object) -> str:
    """Show a user's value in a message, cut to a readable length."""
    text = str(value)
    ellipsis = "..." if len(text) > 60 else ""
    return f'"{printable(text[:60])}{ellipsis}"'


def counted(count: int, noun: str) -> str:
    """Return "1 row" or "2 rows"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
