"""From rows of data to observations: numbers, missing marks, repeats and running totals."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import date
from decimal import Decimal
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from ....calculator.tables.cells.names import is_total
from ....calculator.tables.cells.numerals import Mark, is_missing, is_number, read_number
from ....protocol.errors import InputError, counted, printable, quote
from ..files.header import is_datum
from ..files.table import cell_at
from ..rows.hints import LINE_LIST, not_counts, numbers_rows
from ..rows.selection import Selection
from ..wording import name_lines
from .decimals import MARK_NAMES, Column, settle_mark
from .sifting import Sifted
from .times import Times

_STEP_NAMES: dict[tuple[str, float], str] = {
    ("day", 1): "day",
    ("day", 7): "week",
    ("week", 7): "week",
    ("month", 1): "month",
}


class Point(NamedTuple):
    """One observation, and the first line that it comes from."""

    time: date | float
    value: float
    line: int


def read_points(picked: Selection, times: Times, rows: Sifted) -> list[Point]:
    """Return at least one observation, oldest first, with no time repeated."""
    column = Column(
        picked.value_name,
        picked.value_columns,
        [picked.lines[index] for index in rows.data],
        [picked.values[index] for index in rows.data],
        [picked.values[index] for index in rows.totals],
    )
    mark = settle_mark(picked, column)
    values = _read_values(picked, column, mark)
    moments = [times.moments[picked.times[index]] for index in rows.data]
    if numbers_rows(picked, column.cells, len(set(moments)) < len(moments)):
        _doubt_identifiers(picked, moments, column.lines[0])
    _check_repeats(picked, rows, moments)
    _check_groups(picked, rows, moments)
    points = _gather(picked, zip(moments, values, column.lines, strict=True))
    if picked.request.cumulative:
        points = _difference(points)
    else:
        _compare_total(picked, rows, mark, sum(point.value for point in points))
    _check_values(picked, points)
    _note_gaps(picked, points, times)
    return points


def _read_values(picked: Selection, column: Column, mark: Mark) -> list[float | None]:
    read = lru_cache(maxsize=2**14, typed=True)(read_number)
    values = [read(cell, mark) for cell in column.cells]
    missing = []
    for line, cell, value in zip(column.lines, column.cells, values, strict=True):
        if value is None:
            if not is_missing(cell):
                raise picked.error(picked.value_name, _complaint(picked, cell, mark), line)
            missing.append(line)
    if len(missing) == len(values):
        raise picked.error(
            picked.value_name, "every value is missing. Name another column in `value`.", missing[0]
        )
    if missing:
        picked.notes.append(f"Skipped {name_lines(missing)}: the value is missing.")
    return values


def _complaint(picked: Selection, cell: str, mark: Mark) -> str:
    if cell.startswith("="):
        return (
            f"the formula {quote(cell)} has no saved value. "
            "Open the file in a spreadsheet and save it again."
        )
    if (cell.startswith("(") or cell.endswith("-")) and is_number(cell.strip("()-")):
        return f"{quote(cell)} is not a number. If it is negative, write a minus sign before it."
    if is_number(cell):
        source = "`decimal` asks for" if picked.request.decimal else "the file's other numbers have"
        return (
            f"{quote(cell)} is not a number with a decimal {MARK_NAMES[mark]}, which {source}. "
            "Write every number with one mark, which `decimal` can name."
        )
    return (
        f"{quote(cell)} is not a number. Write one with no units or footnote marks, "
        "or leave the cell empty if the value is unknown, or add the mark to `missing`."
    )


def _doubt_identifiers(picked: Selection, moments: Sequence[date | float], line: int) -> None:
    if picked.request.repeats is None and len(set(moments)) < len(moments):
        raise picked.error("value", not_counts(picked), line)
    picked.warnings.append(not_counts(picked))


def _check_groups(picked: Selection, rows: Sifted, moments: Sequence[date | float]) -> None:
    """Warn of a sum over a list in `where` that lacks some of the list at some times."""
    if not (picked.groups and picked.request.repeats):
        return
    groups = [picked.groups[index] for index in rows.data]
    present = Counter(moment for moment, _ in set(zip(moments, groups, strict=True)))
    whole = len(set(groups))
    pairs = zip(rows.data, moments, strict=True)
    if lines := [picked.lines[index] for index, moment in pairs if present[moment] < whole]:
        picked.warnings.append(
            f"Some sums are incomplete: the times on {name_lines(lines)} have no row for some of "
            "the values that `where` lists."
        )


def _check_repeats(picked: Selection, rows: Sifted, moments: Sequence[date | float]) -> None:
    counts = Counter(moments)
    if len(counts) == len(moments):
        return
    moment = next(moment for moment in moments if counts[moment] > 1)
    group = [index for index, other in zip(rows.data, moments, strict=True) if other == moment]
    twins = list(picked.whole_rows({picked.lines[index] for index in group[:5000]}))
    text = quote(picked.times[group[0]])
    labels = _labels(picked, [row.cells for row in twins])
    if picked.request.repeats is None:
        raise _repeated(picked, text, picked.lines[group[0]], picked.lines[group[1]], labels)
    for name, cells in labels.items():
        if total := next(filter(is_total, cells), None):
            raise picked.error(
                name,
                f"the rows of {text} include {quote(total)}, so their sum would count cases "
                f"twice. Choose that row with where = {{ {quote(name)} = {quote(total)} }}.",
                twins[cells.index(total)].line,
            )
    picked.notes.append(
        f"Summed {counted(len(moments), 'row')} into {counted(len(counts), 'time')}."
    )


def _labels(picked: Selection, twins: list[Sequence[str]]) -> dict[str, list[str]]:
    """Return the cells of the columns that tell rows of one time apart, words before numbers."""
    found, used = {}, {*picked.time_columns, *picked.value_columns}
    for column, name in enumerate(picked.header.names):
        cells = [cell_at(row, column) for row in twins]
        if column not in used and len(set(cells)) > 1:
            found[name] = cells
    return dict(sorted(found.items(), key=lambda item: is_datum(item[1][0])))


def _repeated(
    picked: Selection, text: str, first: int, second: int, labels: dict[str, list[str]]
) -> InputError:
    choice = "Delete one of the rows, choose among them with `where`"
    if name := next(filter(None, labels), None):
        key = printable(name) if name.isascii() and name.isidentifier() else quote(name)
        choice = f"Choose rows, as in where = {{ {key} = {quote(labels[name][0])} }}"
    return picked.error(
        picked.time_name,
        f"{text} is repeated, on lines {first} and {second}, and a series has one value for each "
        f'time. {choice}, or add them up with repeats = "sum".'
        + f" {LINE_LIST}" * (picked.request.layout == "long")
        + " If later rows revise earlier ones, name the column that dates them in `as_of`.",
        second,
    )


def _gather(
    picked: Selection, rows: Iterable[tuple[date | float, float | None, int]]
) -> list[Point]:
    """Add up the rows of each time, given as their time, value and line."""
    points: dict[date | float, Point] = {}
    missing = []
    for moment, value, line in rows:
        if value is None:
            missing.append((moment, line))
        elif known := points.get(moment):
            points[moment] = Point(moment, _add(known.value, value), known.line)
        else:
            points[moment] = Point(moment, value, line)
    if partial := [line for moment, line in missing if moment in points]:
        picked.warnings.append(
            f"Some sums are incomplete, as the value is missing on {name_lines(partial)}."
        )
    return sorted(points.values())


def _add(first: float, second: float) -> float:
    """Add as the file's decimals would, so that 0.3 less 0.1 is 0.2."""
    if first.is_integer() and second.is_integer():
        return first + second
    return float(Decimal(repr(first)) + Decimal(repr(second)))


def _difference(points: list[Point]) -> list[Point]:
    steps = (Point(b.time, _add(b.value, -a.value), b.line) for a, b in pairwise(points))
    return [points[0], *steps]


def _compare_total(picked: Selection, rows: Sifted, mark: Mark, found: float) -> None:
    totals = {picked.lines[i]: read_number(picked.values[i], mark) for i in rows.totals}
    for line, total in totals.items():
        if total is not None and math.isclose(total, found):
            picked.notes.append(f"The values sum to the total on line {line}, {total:,.15g}.")
            return
    # A rate's total is a mean, and several totals may each cover a part.
    if len(totals) == 1 and total is not None and total.is_integer() and found.is_integer():
        picked.notes.append(f"The values sum to {found:,.15g}, and line {line} has {total:,.15g}.")


def _check_values(picked: Selection, points: list[Point]) -> None:
    for point in points:
        if not math.isfinite(point.value):
            message = "the values are too large to add up. Write them in a larger unit."
            raise picked.error(picked.value_name, message, point.line)
    if negative := [point for point in points if point.value < 0]:
        cause = ", where the running total falls" if picked.request.cumulative else ""
        picked.warnings.append(
            f"{quote(picked.value_name)} has {counted(len(negative), 'negative value')}{cause} "
            f"({name_lines([point.line for point in negative])}), down to "
            f"{min(point.value for point in negative):.15g}. Agencies correct earlier counts in "
            "this way, so they are kept."
        )


def _note_gaps(picked: Selection, points: list[Point], times: Times) -> None:
    """Count the times that a series with a regular step lacks."""
    ticks = [_tick(point.time, times) for point in points]
    steps = [round(later - earlier, 9) for earlier, later in pairwise(ticks)]
    step = min(steps, default=0)
    if not step or 2 * steps.count(step) < len(steps) or max(steps) == step:
        return
    # In binary, 0.3 is not quite three times 0.1.
    if any(round(other / step, 6) % 1 for other in set(steps)):
        return
    after = [point.line for point, other in zip(points[1:], steps, strict=True) if other > step]
    unit = _STEP_NAMES.get((times.kind, step), "step")
    absent = round(sum(steps) / step) - len(steps)
    picked.notes.append(
        f"There is no value for {counted(absent, unit)} within the series. "
        "Gaps are missing, not zero."
    )
    if picked.request.cumulative:
        picked.warnings.append(
            f"The running total has gaps, so the rise on {name_lines(after)} covers several steps."
        )


def _tick(moment: date | float, times: Times) -> float:
    if not isinstance(moment, date):
        return moment
    return 12 * moment.year + moment.month if times.kind == "month" else moment.toordinal()
