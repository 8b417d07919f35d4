"""Choosing rows by the request's `where`."""

from ....calculator.tables.cells.names import bare, fold, spellings
from ....calculator.tables.cells.numerals import MARKS, read_number
from ....protocol.errors import counted, quote
from ..files.header import Header
from ..files.table import Row, cell_at
from ..series import Choice, choices
from ..wording import listing, name_lines, nearest
from .selection import Selection

_TRUTHS = {
    True: {"true", "t", "yes", "y", "1", "verdadero", "si", "wahr", "ja", "vrai", "oui"},
    False: {"false", "f", "no", "n", "0", "falso", "falsch", "nein", "faux", "non"},
}


class Filter:
    """One entry of `where`, which keeps what it needs to explain a failure."""

    def __init__(self, header: Header, name: str, wanted: Choice | list[Choice]) -> None:
        self.column = header.column("where", name)
        self.name, self.wanted = header.names[self.column], choices(wanted)
        self.verdicts: dict[str, int] = {}
        """For each cell, which of the wanted values it is, from 1, or else 0."""
        self.blank: list[int] = []

    def choice(self, row: Row) -> int:
        """Return which of the wanted values a row has, from 1, or else 0."""
        text = cell_at(row.cells, self.column)
        if (verdict := self.verdicts.get(text)) is None:
            found = (at for at, each in enumerate(self.wanted, 1) if _matches(text, each))
            verdict = self.verdicts[text] = next(found, 0)
        if not text and not verdict and sum(map(bool, row.cells)) > 1:
            self.blank.append(row.line)
        return verdict


def _matches(text: str, wanted: Choice) -> bool:
    if isinstance(wanted, bool):
        return bare(text) in _TRUTHS[wanted]
    if isinstance(wanted, str):
        return fold(text) in spellings(wanted)
    return any(read_number(text, mark) == wanted for mark in MARKS)


def _near_miss(test: Filter) -> str:
    """Warn of a cell that was left out for only an accent, or a stray mark at its edge."""
    wanted = {_core(each): each for each in test.wanted if isinstance(each, str) and _core(each)}
    for text, verdict in test.verdicts.items():
        if not verdict and _core(text) in wanted:
            return (
                f"`where` left out the rows with {quote(text)} in {quote(test.name)}, which is "
                f"much like {quote(wanted[_core(text)])}. If they mean the same, list both."
            )
    return ""


def _core(text: str) -> str:
    return bare(text).strip(" .,;:*_")


def report_filters(picked: Selection, filters: list[Filter], others: int) -> None:
    """Refuse a value that no row has, and say how many `others` were left out."""
    for test in filters if picked.lines or others else ():
        passed = [text for text, verdict in test.verdicts.items() if verdict]
        for wanted in test.wanted if test.verdicts else ():
            if not any(_matches(text, wanted) for text in passed):
                raise picked.header.sheet.error(
                    f"where: no row has {quote(wanted)} in {quote(test.name)}."
                    f"{nearest(str(wanted), test.verdicts)} "
                    f"Its values are {listing(test.verdicts) or 'all empty'}."
                )
    if not others:
        return
    if not picked.lines:
        raise picked.header.sheet.error(
            "where: each condition holds on some row, but no row meets them all. Drop one of them."
        )
    picked.notes.append(f"Left out {counted(others, 'row')} by `where`.")
    picked.warnings.extend(filter(None, map(_near_miss, filters)))
    picked.warnings.extend(
        f"{quote(test.name)} is empty on {name_lines(test.blank)}, which `where` left out. "
        "If the cells are merged with one above, fill them in."
        for test in filters
        if test.blank
    )
