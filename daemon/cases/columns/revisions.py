"""Files that keep their revisions: of the rows of one time, `as_of` picks the last known."""

import math
import re
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import replace
from datetime import date

import numpy as np

from ....calculator.kit.arrays import Reals
from ....calculator.tables.cells.numerals import is_missing, read_number
from ....protocol.errors import InputError, counted, quote
from ..rows.selection import CellSelection
from .decimals import NumberColumn, column_decimal_mark
from .observations import Observation, read_observations
from .row_classification import ClassifiedRows
from .times import TimeColumn, read_times

_MAX_TIMES_JUDGED = 200
_CLOCK = re.compile(
    r"(?P<h>\d\d?):(?P<m>\d\d)(?::(?P<s>\d\d(?:\.\d+)?))?\s*(?:(?P<half>[ap])\.? ?m\.?)?"
    r"\s*(?:UTC|GMT)?(?:(?P<sign>[+-])(?P<zone_h>\d\d?):?(?P<zone_m>\d\d)?)?",
    re.IGNORECASE,
)


class Lifetimes:
    """For each version of a count, the day on which it became known and that of its revision."""

    def __init__(self, known_on: Reals, revised_on: Reals) -> None:
        """`revised_on` is infinite for a version that is the last."""
        self._known_on, self._revised_on = known_on, revised_on
        self._is_last = np.isinf(revised_on)
        self._changes: list[float] = np.unique(known_on).tolist()

    def current(self, moment: float) -> list[int]:
        """Return the positions of the versions that stood at a moment."""
        stands = (self._known_on <= moment) & (self._is_last | (self._revised_on > moment))
        return list(np.flatnonzero(stands).tolist())

    def count_known(self, moment: float) -> int:
        """Count the versions that were known by a moment, whether revised or not."""
        return int(np.count_nonzero(self._known_on <= moment))

    def last_change(self, moment: float) -> float | None:
        """Return the latest day, up to a moment, on which a version became known."""
        count = bisect_right(self._changes, moment)
        return self._changes[count - 1] if count else None


class RevisedTotals:
    """Rows of each time's total so far. Each value of a list in `where` is revised apart."""

    def __init__(self, selection: CellSelection, times: TimeColumn, rows: ClassifiedRows) -> None:
        self._times, self._rows = times, rows
        known_at, self.dated = read_as_of(selection, rows.data, times)
        self._known_at = dict(zip(rows.data, known_at, strict=True))
        by_time: defaultdict[Hashable, list[int]] = defaultdict(list)
        for index in rows.data:
            group = selection.groups[index] if selection.groups else ()
            by_time[times.moments[selection.times[index]], group].append(index)
        self._histories = [
            sorted(indices, key=self._known_at.__getitem__) for indices in by_time.values()
        ]
        self._tied_histories = []
        revised_on = {}
        for history in self._histories:
            moments = list(dict.fromkeys(map(self._known_at.__getitem__, history)))
            if len(moments) < len(history):
                self._tied_histories.append(history)
            next_days = [day_of(when, self.dated) for when in moments[1:]] + [math.inf]
            next_day = dict(zip(moments, next_days, strict=True))
            for index in history:
                revised_on[index] = next_day[self._known_at[index]]
        self.lifetimes = Lifetimes(
            np.array([day_of(when, self.dated) for when in known_at], float),
            np.array([revised_on[index] for index in rows.data], float),
        )
        self._check_ties(selection, math.inf)
        if selection.request.increments is None:
            _refuse_increments(selection, self._histories, self._known_at)

    def observations(self, selection: CellSelection, moment: float) -> list[Observation]:
        """Return what was known by a moment, which may be nothing."""
        kept = [self._rows.data[position] for position in self.lifetimes.current(moment)]
        if moment < math.inf and all(is_missing(selection.values[index]) for index in kept):
            return []
        tied = self._check_ties(selection, moment)
        left_out = self.lifetimes.count_known(moment) - len(kept)
        if selection.request.repeats and not selection.groups and left_out and not tied:
            where = selection.spelling.mention("where")
            selection.warnings.append(
                "No rows were added up, as each time's earlier rows were taken for revised. If "
                f"they are of other groups, list the groups in {where}."
            )
        newest = selection.as_of_cells[max(kept, key=self._known_at.__getitem__)]
        selection.notes.append(
            f"Used the last row known for each time, up to {quote(newest)}, and left out "
            f"{counted(left_out, 'earlier row')}."
        )
        return read_observations(selection, self._times, self._rows._replace(data=kept))

    def _check_ties(self, selection: CellSelection, moment: float) -> bool:
        """Tell whether some time had several rows at a moment. Refuse any that are no sum."""
        has_ties = False
        for history in self._tied_histories:
            known = [i for i in history if day_of(self._known_at[i], self.dated) <= moment]
            if known and len(_latest(selection, self._known_at, known)) > 1:
                has_ties = True
        return has_ties


def _refuse_increments(
    selection: CellSelection, histories: list[list[int]], known_at: Mapping[int, float]
) -> None:
    """Refuse rows that die away as increments do. A revision seldom takes half of a total."""
    histories = histories[:: len(histories) // _MAX_TIMES_JUDGED + 1]
    indices = [index for history in histories for index in history]
    column = NumberColumn(
        selection.value_name,
        selection.value_columns,
        [selection.lines[index] for index in indices],
        [selection.values[index] for index in indices],
    )
    try:
        mark = column_decimal_mark(replace(selection, notes=[], warnings=[]), column)
    except InputError:
        return  # Reading a vintage says so, if it has the cells at fault.
    numbers = {cell: read_number(cell, mark) for cell in set(column.cells)}
    judged_count = 0
    collapsed = []
    collapses_by_report: Counter[float] = Counter()
    for history in histories:
        totals: defaultdict[float, float] = defaultdict(float)
        for index in history:
            if (value := numbers[selection.values[index]]) is not None:
                totals[known_at[index]] += value
        highest = max(totals.values(), default=0)
        if highest > 1:
            judged_count += 1
            if 2 * (last := totals[max(totals)]) <= highest:
                collapsed.append((history[-1], highest, last))
                peak = max(totals, key=totals.__getitem__)
                falls = (when for when in totals if when > peak and 2 * totals[when] <= highest)
                collapses_by_report[min(falls)] += 1
    # A new case definition may cut every total, but it does so in one report.
    most_at_once = max(collapses_by_report.values(), default=0)
    if 2 * len(collapsed) > judged_count and 2 * most_at_once < len(collapsed):
        index, highest, last = collapsed[0]
        setting = selection.spelling.setting
        raise selection.error(
            selection.value_name,
            f"the rows of {quote(selection.times[index])} fall from {highest:.15g} to {last:.15g}, "
            "and most times lose half or more, which totals so far would not. If each row is what "
            f"was added on its day, set {setting('increments', True)}. If they are totals, set "
            f"{setting('increments', False)}.",
            selection.lines[index],
        )


def day_of(when: float, dated: bool) -> float:
    """Drop a date's time of day. A plain number is kept as it is."""
    return math.floor(when) if dated else when


def read_as_of(
    selection: CellSelection, data: list[int], times: TimeColumn
) -> tuple[list[float], bool]:
    """Return when each of some rows became known, and whether those times are dates."""
    lines: dict[str, int] = {}
    for index in data:
        lines.setdefault(selection.as_of_cells[index], selection.lines[index])
    known_at, as_of = read_as_of_cells(selection, lines, times)
    for text, line in lines.items():
        if text not in known_at:
            raise selection.error(selection.as_of_name, as_of.complaint(text), line)
    return [known_at[selection.as_of_cells[index]] for index in data], as_of.kind != "number"


def read_as_of_cells(
    selection: CellSelection, lines: Mapping[str, int], times: TimeColumn
) -> tuple[dict[str, float], TimeColumn]:
    """Read those cells of `as_of` that are times, given a line for each.

    A date is given as its ordinal, with the time of day as a fraction.
    """
    assert selection.as_of_column is not None
    # Where these must be dates, they may be a spreadsheet's day numbers under any name, as a line
    # list's times may.
    must_be_dates = selection.request.omits_zeros and times.kind != "number"
    cells = replace(
        selection,
        request=replace(selection.request, layout="line-list" if must_be_dates else "long"),
        time_name=selection.as_of_name,
        time_columns=[selection.as_of_column],
        lines=list(lines.values()),
        times=list(lines),
    )
    as_of = read_times(cells)
    known_at = {
        text: moment.toordinal() + _seconds(text) / 86_400 if isinstance(moment, date) else moment
        for text, moment in as_of.moments.items()
    }
    return known_at, as_of


def _seconds(text: str) -> float:
    """Return the time of day in a cell, in UTC if it names an offset."""
    if not (clock := _CLOCK.search(text)):
        return 0.0
    hours, minutes, seconds, zone_h, zone_m = (
        float(clock[part] or 0) for part in ("h", "m", "s", "zone_h", "zone_m")
    )
    if clock["half"]:
        hours %= 12
        if clock["half"].lower() == "p":
            hours += 12
    offset = 60 * zone_h + zone_m
    if clock["sign"] == "-":
        offset = -offset
    return 60 * (60 * hours + minutes - offset) + seconds


def _latest(selection: CellSelection, known_at: dict[int, float], versions: list[int]) -> list[int]:
    counts = Counter(known_at[index] for index in versions)
    last = max(counts)
    fullest, most = counts.most_common(1)[0]
    # Rows that became known together are of different groups, and one must not revise another.
    if most > 1 and (selection.request.repeats is None or counts[last] < most):
        raise _tie_error(selection, [index for index in versions if known_at[index] == fullest])
    return [index for index in versions if known_at[index] == last]


def _tie_error(selection: CellSelection, tied: list[int]) -> InputError:
    first, second = (selection.lines[index] for index in tied[:2])
    return selection.error(
        selection.time_name,
        f"{quote(selection.times[tied[0]])} is on lines {first} and {second}, both known as of "
        f"{quote(selection.as_of_cells[tied[0]])}, so it is unclear which row a later one "
        f"revises. Choose one group with {selection.spelling.mention('where')}, or list the groups "
        f"there and add them up with {selection.spelling.setting('repeats', 'sum')}.",
        second,
    )
