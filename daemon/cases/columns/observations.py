"""From rows of data to observations: numbers, missing marks, repeats and running totals."""

import math
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from datetime import date
from decimal import Decimal
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from ....calculator.tables.cells.dates import is_number_or_time
from ....calculator.tables.cells.names import is_total
from ....calculator.tables.cells.numerals import DecimalMark, is_missing, is_number, read_number
from ....calculator.tables.sheet import cell_at
from ....protocol.errors import InputError, counted, printable, quote
from ..rows.hints import are_row_identifiers, identifier_advice
from ..rows.selection import CellSelection
from ..wording import line_list_advice, name_lines
from .decimals import NumberColumn, column_decimal_mark
from .row_classification import ClassifiedRows
from .times import TimeColumn

_MARK_NAMES = {".": "point", ",": "comma"}
_STEP_NAMES: dict[tuple[str, float], str] = {
    ("day", 1): "day",
    ("day", 7): "week",
    ("week", 7): "week",
    ("month", 1): "month",
}


class Observation(NamedTuple):
    """One observation, and the first line that it comes from."""

    time: date | float
    value: float
    line: int


def read_observations(
    selection: CellSelection, times: TimeColumn, rows: ClassifiedRows
) -> list[Observation]:
    """Return at least one observation, oldest first, with no time repeated."""
    column = NumberColumn(
        selection.value_name,
        selection.value_columns,
        [selection.lines[index] for index in rows.data],
        [selection.values[index] for index in rows.data],
        [selection.values[index] for index in rows.totals],
    )
    mark = column_decimal_mark(selection, column)
    values = read_values(selection, column, mark)
    moments = [times.moments[selection.times[index]] for index in rows.data]
    if are_row_identifiers(selection, column.cells, len(set(moments)) < len(moments)):
        _report_identifiers(selection, moments, column.lines[0])
    check_repeats(selection, rows, moments)
    _check_groups(selection, rows, moments)
    observations = _sum_by_time(selection, zip(moments, values, column.lines, strict=True))
    if selection.request.cumulative:
        observations = _difference(observations)
    else:
        _compare_total(
            selection, rows, mark, sum(observation.value for observation in observations)
        )
    check_values(selection, observations)
    note_gaps(selection, observations, times)
    return observations


def read_values(
    selection: CellSelection, column: NumberColumn, mark: DecimalMark
) -> list[float | None]:
    """Return each cell's number, or None if it is missing. Any other cell is refused."""
    read = lru_cache(maxsize=2**14, typed=True)(read_number)
    values = [read(cell, mark) for cell in column.cells]
    missing = []
    for line, cell, value in zip(column.lines, column.cells, values, strict=True):
        if value is None:
            if not is_missing(cell):
                raise selection.error(
                    selection.value_name, _not_a_number(selection, cell, mark), line
                )
            missing.append(line)
    if len(missing) == len(values):
        setting = selection.spelling.mention("value")
        message = f"every value is missing. Name another column in {setting}."
        raise selection.error(selection.value_name, message, missing[0])
    if missing:
        selection.notes.append(f"Skipped {name_lines(missing)}: the value is missing.")
    return values


def _not_a_number(selection: CellSelection, cell: str, mark: DecimalMark) -> str:
    if cell.startswith("="):
        return (
            f"the formula {quote(cell)} has no saved value. "
            "Open the file in a spreadsheet and save it again."
        )
    if (cell.startswith("(") or cell.endswith("-")) and is_number(cell.strip("()-")):
        return f"{quote(cell)} is not a number. If it is negative, write a minus sign before it."
    if is_number(cell):
        setting = selection.spelling.mention("decimal")
        source = "the file's other numbers have"
        if selection.request.decimal:
            source = f"{setting} asks for"
        return (
            f"{quote(cell)} is not a number with a decimal {_MARK_NAMES[mark]}, which {source}. "
            f"Write every number with one mark, which {setting} can name."
        )
    return (
        f"{quote(cell)} is not a number. Write one with no units or footnote marks, "
        "or leave the cell empty if the value is unknown, or add the mark to "
        f"{selection.spelling.mention('missing')}."
    )


def _report_identifiers(
    selection: CellSelection, moments: Sequence[date | float], line: int
) -> None:
    if selection.request.repeats is None and len(set(moments)) < len(moments):
        raise selection.error(selection.spelling.name("value"), identifier_advice(selection), line)
    selection.warnings.append(identifier_advice(selection))


def _check_groups(
    selection: CellSelection, rows: ClassifiedRows, moments: Sequence[date | float]
) -> None:
    """Warn of a sum over a list in `where` that lacks some of the list at some times."""
    if not (selection.groups and selection.request.repeats):
        return
    groups = [selection.groups[index] for index in rows.data]
    present = Counter(moment for moment, _ in set(zip(moments, groups, strict=True)))
    group_count = len(set(groups))
    lines = [
        selection.lines[index]
        for index, moment in zip(rows.data, moments, strict=True)
        if present[moment] < group_count
    ]
    if lines:
        selection.warnings.append(
            f"Some sums are incomplete: the times on {name_lines(lines)} have no row for some of "
            f"the values that {selection.spelling.mention('where')} lists."
        )


def check_repeats(
    selection: CellSelection, rows: ClassifiedRows, moments: Sequence[Hashable]
) -> None:
    """Refuse rows that share a moment, unless they are to be added up and none is their total."""
    counts = Counter(moments)
    if len(counts) == len(moments):
        return
    moment = next(moment for moment in moments if counts[moment] > 1)
    group = [index for index, other in zip(rows.data, moments, strict=True) if other == moment]
    same_time_rows = list(selection.whole_rows({selection.lines[index] for index in group[:5000]}))
    text = quote(selection.times[group[0]])
    labels = _distinguishing_columns(selection, [row.cells for row in same_time_rows])
    if selection.request.repeats is None:
        raise _repeated_time_error(
            selection, text, selection.lines[group[0]], selection.lines[group[1]], labels
        )
    for name, cells in labels.items():
        if total := next(filter(is_total, cells), None):
            setting = selection.spelling.setting("where", {quote(name): quote(total)})
            raise selection.error(
                name,
                f"the rows of {text} include {quote(total)}, so their sum would count cases "
                f"twice. Choose that row with {setting}.",
                same_time_rows[cells.index(total)].line,
            )
    noun = "report" if selection.request.omits_zeros else "time"
    selection.notes.append(
        f"Summed {counted(len(moments), 'row')} into {counted(len(counts), noun)}."
    )


def _distinguishing_columns(
    selection: CellSelection, same_time_rows: list[Sequence[str]]
) -> dict[str, list[str]]:
    """Return the cells of the columns that tell rows of one time apart, words before numbers."""
    columns = {}
    used = {*selection.time_columns, *selection.value_columns}
    for column, name in enumerate(selection.header.names):
        cells = [cell_at(row, column) for row in same_time_rows]
        if column not in used and len(set(cells)) > 1:
            columns[name] = cells
    return dict(sorted(columns.items(), key=lambda item: is_number_or_time(item[1][0])))


def _repeated_time_error(
    selection: CellSelection, text: str, first: int, second: int, labels: dict[str, list[str]]
) -> InputError:
    spelling = selection.spelling
    choice = f"Delete one of the rows, choose among them with {spelling.mention('where')}"
    if name := next(filter(None, labels), None):
        key = printable(name) if name.isascii() and name.isidentifier() else quote(name)
        example = spelling.setting("where", {key: quote(labels[name][0])})
        if spelling.as_flags:
            choice = f"Forecast each place with {spelling.name('by')}; choose rows, as in {example}"
        else:
            choice = f"Choose rows, as in {example}"
    each = "time and report" if selection.request.omits_zeros else "time"
    sentences = [
        f"{text} is repeated, on lines {first} and {second}, and a series has one value for each "
        f"{each}. {choice}, or add them up with {spelling.setting('repeats', 'sum')}."
    ]
    if selection.request.omits_zeros or selection.request.layout == "triangle":
        return selection.error(selection.time_name, sentences[0], second)
    if ":" in text and not spelling.as_flags:
        sentences.append(
            "A time of day is dropped: to fit several values a day, give the times as numbers of "
            "days, such as 0.25."
        )
    if selection.request.layout == "long":
        sentences.append(line_list_advice(spelling))
    sentences.append(
        "If later rows revise earlier ones, name the column that dates them in "
        f"{spelling.mention('as_of')}."
    )
    return selection.error(selection.time_name, " ".join(sentences), second)


def _sum_by_time(
    selection: CellSelection, rows: Iterable[tuple[date | float, float | None, int]]
) -> list[Observation]:
    """Add up the rows of each time, given as their time, value and line."""
    observations: dict[date | float, Observation] = {}
    missing = []
    for moment, value, line in rows:
        if value is None:
            missing.append((moment, line))
        elif so_far := observations.get(moment):
            observations[moment] = Observation(
                moment, add_exactly(so_far.value, value), so_far.line
            )
        else:
            observations[moment] = Observation(moment, value, line)
    if partial := [line for moment, line in missing if moment in observations]:
        selection.warnings.append(
            f"Some sums are incomplete, as the value is missing on {name_lines(partial)}."
        )
    return sorted(observations.values())


def add_exactly(first: float, second: float) -> float:
    """Add as the file's decimals would, so that 0.3 less 0.1 is 0.2."""
    if first.is_integer() and second.is_integer():
        return first + second
    return float(Decimal(repr(first)) + Decimal(repr(second)))


def _difference(observations: list[Observation]) -> list[Observation]:
    steps = (
        Observation(later.time, add_exactly(later.value, -earlier.value), later.line)
        for earlier, later in pairwise(observations)
    )
    return [observations[0], *steps]


def _compare_total(
    selection: CellSelection, rows: ClassifiedRows, mark: DecimalMark, value_sum: float
) -> None:
    totals = {
        selection.lines[index]: read_number(selection.values[index], mark) for index in rows.totals
    }
    for line, total in totals.items():
        if total is not None and math.isclose(total, value_sum):
            selection.notes.append(f"The values sum to the total on line {line}, {total:,.15g}.")
            return
    # A rate's total is a mean, and several totals may each cover a part.
    if len(totals) == 1 and total is not None and total.is_integer() and value_sum.is_integer():
        selection.notes.append(
            f"The values sum to {value_sum:,.15g}, and line {line} has {total:,.15g}."
        )


def check_values(selection: CellSelection, observations: list[Observation]) -> None:
    """Refuse a sum that overflows, and warn of negative values."""
    for observation in observations:
        if not math.isfinite(observation.value):
            message = "the values are too large to add up. Write them in a larger unit."
            raise selection.error(selection.value_name, message, observation.line)
    if negative := [observation for observation in observations if observation.value < 0]:
        cause = ", where the running total falls" if selection.request.cumulative else ""
        # A forecast from counts alone leaves out a negative count, which a fit keeps.
        if selection.spelling.as_flags:
            outcome = "and such a period is taken as unknown"
        else:
            outcome = "so they are kept"
        lowest = min(observation.value for observation in negative)
        selection.warnings.append(
            f"{quote(selection.value_name)} has {counted(len(negative), 'negative value')}{cause} "
            f"({name_lines([observation.line for observation in negative])}), down to "
            f"{lowest:.15g}. Agencies correct earlier counts in this way, {outcome}."
        )


def note_gaps(selection: CellSelection, observations: list[Observation], times: TimeColumn) -> None:
    """Count the times that a series with a regular step lacks."""
    indices = [_time_index(observation.time, times) for observation in observations]
    steps = [round(later - earlier, 9) for earlier, later in pairwise(indices)]
    step = min(steps, default=0)
    if not step or 2 * steps.count(step) < len(steps) or max(steps) == step:
        return
    # In binary, 0.3 is not quite three times 0.1.
    if any(round(other / step, 6) % 1 for other in set(steps)):
        return
    after = [
        observation.line
        for observation, other in zip(observations[1:], steps, strict=True)
        if other > step
    ]
    unit = _STEP_NAMES.get((times.kind, step), "step")
    absent = round(sum(steps) / step) - len(steps)
    selection.notes.append(
        f"There is no value for {counted(absent, unit)} within the series. "
        "Gaps are missing, not zero."
    )
    if selection.request.cumulative:
        selection.warnings.append(
            f"The running total has gaps, so the rise on {name_lines(after)} covers several steps."
        )


def _time_index(moment: date | float, times: TimeColumn) -> float:
    """Return a time as a number: of months in a monthly series, and else of days."""
    if not isinstance(moment, date):
        return moment
    return 12 * moment.year + moment.month if times.kind == "month" else moment.toordinal()
