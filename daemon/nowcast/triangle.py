"""A reporting triangle, arranged by the time at which each of its counts was known."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]
Indices = NDArray[np.intp]

MIN_CYCLES = 5
"""The latest counts of so many weeks, or longer periods, give the level and the weekdays."""
_HOLIDAY_ACTIVITY = 0.1
"""A day is a holiday if it has less than this share of the reports that are usual for it."""
_MIN_USUAL_REPORTS = 10
"""Where fewer reports than this are usual, a day may have none by chance."""


@dataclass(frozen=True)
class Triangle:
    """Vintage s is what was known when period s was the latest. Its age a is period s - a."""

    by_period: Reals
    """Each period's total so far at each delay, or NaN."""
    cycle: int
    """After how many periods the pattern of reporting repeats: 7 for days, and otherwise 1."""

    @classmethod
    def from_totals(cls, totals: Reals, cycle: int) -> "Triangle":
        """Blank what is not yet known, and keep only as many delays as are of use."""
        count, width = totals.shape
        revised = np.flatnonzero(
            (abs(np.diff(totals)) > 0).any(axis=0, where=_known(totals)[:, 1:])
        )
        needed = max(revised.max(initial=0) + 2, MIN_CYCLES * cycle)
        resized = totals[:, np.minimum(np.arange(min(needed, count)), width - 1)]
        return cls(np.where(_known(resized), resized.clip(min=0), np.nan), cycle)

    @property
    def ages(self) -> Indices:
        """The ages, which are also the delays."""
        return np.arange(self.by_period.shape[1])

    @cached_property
    def periods(self) -> Indices:
        """The period of each vintage and age, which is negative before the first."""
        return np.arange(len(self.by_period))[:, None] - self.ages

    @cached_property
    def totals(self) -> Reals:
        """The total so far, by vintage and age, or NaN."""
        return np.where(self.periods >= 0, self.by_period[self.periods.clip(0), self.ages], np.nan)

    @cached_property
    def increments(self) -> Reals:
        """What each vintage added at each age, or NaN."""
        added = np.full_like(self.totals, np.nan)
        added[:, 0] = self.totals[:, 0]
        added[1:, 1:] = self.totals[1:, 1:] - self.totals[:-1, :-1]
        return added

    @cached_property
    def backlog(self) -> tuple[Indices, Reals]:
        """For each vintage, how many in a row were holidays, and the share of their work done.

        A holiday's backlog lasts through any quiet days that follow it, such as a weekend.
        """
        reports = np.nansum(abs(self.increments), axis=1).tolist()
        lengths, done = np.zeros(len(reports), np.intp), np.ones(len(reports))
        # Longer periods can fall steeply from one to the next, so only silence counts for them.
        threshold = _HOLIDAY_ACTIVITY if self.cycle > 1 else 1e-9
        made = due = 0.0
        for vintage in range(self.cycle, len(reports)):
            same_weekday = sorted(reports[vintage - self.cycle :: -self.cycle][:3])
            usual = same_weekday[(len(same_weekday) - 1) // 2]
            if lengths[vintage - 1]:
                start = vintage - lengths[vintage - 1]
                average = sum(reports[start - self.cycle : start]) / self.cycle
                is_closed = reports[vintage] < threshold * max(usual, average)
                # A lull of over a week is the new normal.
                is_closed &= lengths[vintage - 1] < max(self.cycle, 3)
            else:
                made = due = 0.0
                is_closed = usual >= _MIN_USUAL_REPORTS and reports[vintage] < threshold * usual
            if is_closed:
                made, due = made + reports[vintage], due + usual
                lengths[vintage] = lengths[vintage - 1] + 1
                done[vintage] = min(made / due, 1)
        return lengths, done


def _known(totals: Reals) -> NDArray[np.bool_]:
    """Tell which cells are on or above the latest diagonal."""
    count, width = totals.shape
    return np.asarray(np.arange(count)[:, None] + np.arange(width) < count)
