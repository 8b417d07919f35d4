"""The value that a run leads one to expect for each observation, before any scale or noise.

A model's rows are aggregated to the periods that the observations cover. With a reporting delay,
they are aggregated to days, convolved with the delay's distribution, and then aggregated to the
periods.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, cached_property, reduce
from importlib import import_module
from types import MappingProxyType
from typing import Any, Literal, NamedTuple

import numpy as np

from ....calculator.contract.model import EventFormula
from ....calculator.kit.arrays import Reals, Wholes
from ....calculator.observations.description import GivenOrUnknown, ReportingDelay, WeightedSums
from ....protocol.errors import InputError, RunError, quote, suggest
from ...spec.description import Delay, Searched
from ..solutions import Solutions
from .case_data import INCIDENCE, AlignedSeries

PeriodStatistic = Literal["sum", "change", "mean"]
"""How the rows of a period make its one value."""


class SolutionShape(NamedTuple):
    """What a fit's solutions hold. An outside calculator's columns are unknown, and so empty."""

    searched: Sequence[str]
    """The names of a trial's values."""
    searched_key_count: int
    """How many of those are the model's keys. The observation parameters follow them."""
    columns: Sequence[str] = ()
    interval: float = 1.0
    """The days between rows."""
    entries: Mapping[str, EventFormula] = MappingProxyType({})
    """The events that have no column, but can be worked out from those that there are."""
    event_columns: frozenset[int] = frozenset()
    """The columns that count events since the row before, as the incidence does."""


class Aggregation(NamedTuple):
    """A sparse matrix from rows to periods, in compressed sparse row form.

    Period i is the sum of `weights[j]` times row `rows[j]`, for `starts[i] <= j < starts[i + 1]`.
    """

    starts: Wholes
    rows: Wholes
    weights: Reals

    @classmethod
    def identity(cls, periods: int) -> "Aggregation":
        """Return the aggregation in which each row is a period."""
        return cls(np.arange(periods + 1), np.arange(periods), np.ones(periods))

    @property
    def periods(self) -> int:
        """How many values it gives."""
        return len(self.starts) - 1

    def apply(self, table: Reals, column: int, lengths: Wholes, *, carry_forward: bool) -> Reals:
        """Aggregate one column of a table by run, row and column. `lengths` has each run's rows."""
        values = np.empty((len(table), self.periods))
        load_kernels().aggregate(
            table, column, lengths, carry_forward, self.starts, self.rows, self.weights, values
        )
        return values


class _ColumnTerm(NamedTuple):
    """One column's part in what a series observes."""

    column: int | None
    """None is the incidence."""
    coefficient: float
    carry_forward: bool
    """Whether the column keeps its last value after the run has ended, as a prevalence does."""
    aggregation: Aggregation

    def evaluate(self, solved: Solutions) -> Reals:
        name = "incidence" if self.column is None else "resultado"
        column = self.column or 0
        table = solved.table(name)
        if table is not None:
            numbers = table.numbers.reshape(*table.numbers.shape[:2], -1)
            if column < numbers.shape[2]:
                values = self.aggregation.apply(
                    numbers, column, table.lengths, carry_forward=self.carry_forward
                )
                return values if self.coefficient == 1 else self.coefficient * values
        raise RunError(f"the solution has no column {column + 1} of numbers in {name}.")


class ExpectedObservations:
    """Gives the value that each run leads one to expect, for each observation of a series."""

    def __init__(self, aligned: AlignedSeries, shape: SolutionShape) -> None:
        """Raises `InputError` if the solutions do not have what the series observes."""
        self._delay = _reporting_delay(aligned.source.delay, shape)
        self._searched_key_count = shape.searched_key_count
        coefficients, self._counts_events = _observed_columns(aligned, shape)

        since, until = aligned.since, aligned.until
        # This is for the columns that hold the people in a state. Events are always summed.
        state_statistic: PeriodStatistic = "change" if aligned.source.request.cumulative else "mean"
        if self._delay:
            # The delay acts on days, so the periods are made only after it.
            statistic = "sum" if self._counts_events else state_statistic
            self._after_delay = _aggregation(since, until, statistic, interval=1.0)
            until = np.arange(math.ceil(until[-1] - 1e-9) + 1.0)
            since = until - 1
            state_statistic = "mean"
        else:
            self._after_delay = Aggregation.identity(len(until))
        if self._counts_events:
            # A state's part in a count of events is its change, which starts at the first row.
            since = np.maximum(since, 0)
            state_statistic = "change"

        self._terms = []
        for column, coefficient in coefficients.items():
            is_state = column is not None and column not in shape.event_columns
            statistic = state_statistic if is_state else "sum"
            aggregation = _aggregation(since, until, statistic, shape.interval)
            self._terms.append(
                _ColumnTerm(column, coefficient, carry_forward=is_state, aggregation=aggregation)
            )

    def of(self, solved: Solutions) -> Reals:
        """Return a row for each solution. Raises `RunError` if one lacks a column."""
        values = reduce(np.add, (term.evaluate(solved) for term in self._terms))
        if not self._delay:
            return values
        from ....calculator.observations.delays import convolve_delay

        runs, days = values.shape
        probabilities = self._known_lag_probabilities
        if probabilities is None:
            unknowns = solved.values[:, self._searched_key_count :]
            probabilities = self._delay.lag_probabilities(unknowns, days)
        delayed = np.empty_like(values)
        convolve_delay(values, probabilities, not self._counts_events, delayed)
        lengths = np.full(runs, days, np.int64)
        return self._after_delay.apply(delayed[:, :, None], 0, lengths, carry_forward=True)

    @cached_property
    def _known_lag_probabilities(self) -> Reals | None:
        """The one row for all the runs, unless the delay is being fitted."""
        if not (self._delay and self._delay.is_known):
            return None
        days = self._terms[0].aggregation.periods
        return self._delay.lag_probabilities(np.empty((1, 0)), days)

    @property
    def columns(self) -> list[int]:
        """The columns that it reads."""
        return [term.column for term in self._terms if term.column is not None]

    def describe(self, columns: list[int]) -> dict[str, Any]:
        """Return its fields of `ObservedSeries`, for a filter that keeps these columns."""
        after_delay = _ColumnTerm(None, 1.0, carry_forward=False, aggregation=self._after_delay)
        return {
            "daily": _as_sums(self._terms, [*columns, None]),
            "lag": self._delay or ReportingDelay(chances=(1.0,)),
            "lasting": not self._counts_events,
            "late": _as_sums([after_delay], [None]),
        }


@cache
def load_kernels() -> Any:
    """Import the compiled arithmetic. A fit with no data is spared numba's third of a second."""
    return import_module(f"{__package__}.kernels")


def _reporting_delay(delay: Delay | None, shape: SolutionShape) -> ReportingDelay | None:
    def as_amount(days: float | Searched) -> GivenOrUnknown:
        if not isinstance(days, Searched):
            return GivenOrUnknown(value=days)
        position = shape.searched.index(days.name) - shape.searched_key_count
        return GivenOrUnknown(value=days.high, at=position)

    if delay is None:
        return None
    return ReportingDelay(mean=as_amount(delay.mean), sd=as_amount(delay.sd), chances=delay.chances)


def _as_sums(terms: Sequence[_ColumnTerm], columns: list[int | None]) -> WeightedSums:
    """Merge the terms' sparse matrices into one, whose entries name their place in `columns`."""
    entries_per_period, periods, rows, positions, weights = [], [], [], [], []
    for term in terms:
        aggregation = term.aggregation
        entries_per_period.append(np.diff(aggregation.starts))
        periods.append(np.arange(aggregation.periods).repeat(entries_per_period[-1]))
        rows.append(aggregation.rows)
        positions.append(np.full(len(aggregation.rows), columns.index(term.column)))
        weights.append(term.coefficient * aggregation.weights)
    by_period = np.argsort(np.concatenate(periods), kind="stable")
    return WeightedSums(
        starts=(0, *np.cumsum(np.sum(entries_per_period, axis=0)).tolist()),
        rows=np.concatenate(rows)[by_period].tolist(),
        columns=np.concatenate(positions)[by_period].tolist(),
        weights=np.concatenate(weights)[by_period].tolist(),
    )


def _observed_columns(
    aligned: AlignedSeries, shape: SolutionShape
) -> tuple[dict[int | None, float], bool]:
    """Return each column's coefficient, with None for the incidence, and if they sum to events."""
    observe, columns = aligned.observe, shape.columns
    if observe == INCIDENCE:
        return {None: 1.0}, True
    # An outside calculator's columns are unknown, so any number may be one of them.
    if isinstance(observe, int) and observe > 0 and (not columns or observe <= len(columns)):
        counts_events = observe - 1 in shape.event_columns
        if counts_events and not aligned.events:
            raise InputError(
                f'observe: name this column, as "{columns[observe - 1]}".', aligned.source.place
            )
        return {observe - 1: 1.0}, counts_events
    column = _find_column(str(observe), columns)
    if column is not None:
        return {column: 1.0}, column in shape.event_columns
    for name, entries in shape.entries.items():
        if name.lower() == str(observe).lower():
            terms: list[tuple[int | None, float]] = [(None, entries.incidence)]
            terms += [(columns.index(state), change) for state, change in entries.changes.items()]
            return {column: coefficient for column, coefficient in terms if coefficient}, True
    raise _unknown_column_error(aligned, shape)


def _find_column(name: str, columns: Sequence[str]) -> int | None:
    """Prefer the exact spelling, since two columns may differ only in letter case."""
    if name in columns:
        return columns.index(name)
    lowered = [column.lower() for column in columns]
    return lowered.index(name.lower()) if name.lower() in lowered else None


def _unknown_column_error(aligned: AlignedSeries, shape: SolutionShape) -> InputError:
    if aligned.source.observe is None:
        message = f"[data] needs the key observe, which says what {quote(aligned.name)} counts."
    else:
        hint = suggest(str(aligned.observe), [*shape.columns, *shape.entries, INCIDENCE])
        message = f"observe: {quote(aligned.observe)} is not a column of this model.{hint}"
    names = [*shape.columns[:12], *list(shape.entries)[:8]]
    choices = ", ".join(names) or "a column's number from 1"
    return InputError(
        f'{message} Make it one of: {choices}; or "incidence" for new cases.', aligned.source.place
    )


def _aggregation(
    since: Reals, until: Reals, statistic: PeriodStatistic, interval: float
) -> Aggregation:
    """Aggregate rows that are `interval` days apart to the periods from `since` to `until`."""
    starts = [0]
    rows: list[int] = []
    weights: list[float] = []
    for period_start, period_end in zip(since.tolist(), until.tolist(), strict=True):
        weight_by_row: dict[int, float] = defaultdict(float)
        for row, weight in _row_weights(statistic, period_start, period_end, interval):
            weight_by_row[row] += weight
        rows += weight_by_row.keys()
        weights += weight_by_row.values()
        starts.append(len(rows))
    return Aggregation(np.array(starts, np.int64), np.array(rows, np.int64), np.array(weights))


def _row_weights(
    statistic: PeriodStatistic, since: float, until: float, interval: float
) -> Iterator[tuple[int, float]]:
    """Yield the rows that make one period's value, each with its weight. A row may come twice."""
    if statistic == "sum":
        # Row i has the events after row i - 1. It counts by the share of that time in the period.
        low = round(max(since, 0) / interval, 9)
        high = round(until / interval, 9)
        for row in range(math.floor(low) + 1, math.ceil(high) + 1):
            yield row, min(row, high) - max(row - 1, low)
    elif statistic == "change":
        yield from _interpolate(until, interval, 1.0)
        if math.isfinite(since):
            yield from _interpolate(since, interval, -1.0)
    else:
        days = max(round(until - since), 1)
        for day in range(days):
            yield from _interpolate(until - day, interval, 1 / days)


def _interpolate(day: float, interval: float, weight: float) -> Iterator[tuple[int, float]]:
    """Share a weight between the rows on each side of a day, by linear interpolation."""
    row, fraction = divmod(round(max(day, 0) / interval, 9), 1)
    yield int(row), weight * (1 - fraction)
    if fraction:
        yield int(row) + 1, weight * fraction
