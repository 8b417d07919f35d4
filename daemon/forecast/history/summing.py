"""The location that `--total` adds: the sum of all the others, at every time that was known."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date, timedelta
from typing import Any

import numpy as np

from ....calculator.contract.dates import time_as_number
from ....protocol.errors import InputError, Place, quote
from ...cases.reader import Series, Vintages
from ...findings.forecast_summary.values import WEEK

_PLACE = Place("--total")


class SummedVintages(Vintages):
    """The sum of some locations' series, as each was known at the time."""

    def __init__(self, parts: dict[str, Vintages], *, cumulative: bool, line_list: bool) -> None:
        """It reads no table of its own."""
        self._parts = parts
        self._cumulative = cumulative
        self._line_list = line_list
        self.latest = self._add({name: part.latest for name, part in parts.items()})

    @property
    def is_revised(self) -> bool:
        return any(part.is_revised for part in self._parts.values())

    @property
    def dated(self) -> bool:
        return any(part.dated for part in self._parts.values())

    def known_by(self, moment: float) -> Series | None:
        known = {name: part.known_by(moment) for name, part in self._parts.items()}
        begun = {name: series for name, series in known.items() if series}
        return self._add(begun) if begun else None

    def last_change(self, moment: float = math.inf) -> float | None:
        changes = (part.last_change(moment) for part in self._parts.values())
        return max((change for change in changes if change is not None), default=None)

    def _add(self, parts: dict[str, Series]) -> Series:
        """A part counts as 0 before its first value. A period that it lacks later is unknown."""
        if len({series.kind for series in parts.values()}) > 1:
            raise InputError("the places tell the time in different ways. Use one.", _PLACE)
        if self._line_list:
            first = min((series.times[0] for series in parts.values()), key=time_as_number)
            last = max((series.times[-1] for series in parts.values()), key=time_as_number)
            parts = {name: pad_with_zeros(series, first, last) for name, series in parts.items()}
        values_by_time: dict[Any, list[float]] = {}
        for series in parts.values():
            for time, value in zip(series.times, series.values, strict=True):
                values_by_time.setdefault(time, []).append(value)
        starts = [time_as_number(series.times[0]) for series in parts.values()]
        sums = {}
        carried = 0.0
        for time in sorted(values_by_time):
            values = values_by_time[time]
            begun = sum(start <= time_as_number(time) for start in starts)
            if len(values) == begun:
                sums[time] = carried + math.fsum(values)
                carried = 0.0
            elif self._cumulative:
                # The rise in a running total after a gap covers the gap too.
                carried += math.fsum(values)
        all_series = list(parts.values())
        return replace(
            all_series[0],
            times=tuple(sums),
            values=tuple(sums.values()),
            lines=(0,) * len(sums),
            notes=_shared([series.notes for series in all_series]),
            warnings=(
                *_shared([series.warnings for series in all_series]),
                *_coverage_warnings(parts, len(values_by_time)),
            ),
        )


def pad_with_zeros(series: Series, first: date | float, last: date | float) -> Series:
    """Extend a line list's counts to two times, since no rows means no cases."""
    if len(series.times) > 1:
        step = np.diff([time_as_number(time) for time in series.times]).min().item()
    else:
        step = WEEK if series.kind == "week" else 1

    def times_beyond(time: Any, direction: int) -> Iterator[Any]:
        while True:
            if series.kind == "month":
                # From the first of a month, this reaches the middle of the one before or after.
                time = (time + timedelta(15 + 30 * direction)).replace(day=1)
            elif series.kind == "number":
                time += direction * step
            else:
                time += timedelta(direction * step)
            if not time_as_number(first) <= time_as_number(time) <= time_as_number(last):
                return
            yield time

    before = tuple(times_beyond(series.times[0], -1))[::-1]
    after = tuple(times_beyond(series.times[-1], 1))
    return replace(
        series,
        times=before + series.times + after,
        values=(0.0,) * len(before) + series.values + (0.0,) * len(after),
        lines=(0,) * len(before) + series.lines + (0,) * len(after),
    )


def _shared(messages: Sequence[tuple[str, ...]]) -> tuple[str, ...]:
    return tuple(text for text in messages[0] if all(text in others for others in messages))


def _coverage_warnings(parts: dict[str, Series], period_count: int) -> list[str]:
    name = min(parts, key=lambda name: len(parts[name].times))
    missing = period_count - len(parts[name].times)
    if not missing:
        return []
    return [
        f"{quote(name)} lacks {missing:,} of the {period_count:,} periods. In the total, a place "
        "counts as 0 before its first value, and a period that it lacks after that is unknown."
    ]
