"""From a reporting triangle to each recent period's share, and draws of its final count."""

from dataclasses import dataclass

import numpy as np

from .errors import Revisions, draw_revisions
from .ladder import estimate_development
from .levels import expected_levels
from .triangle import MIN_CYCLES, Reals, Triangle

_WEEK = 7
_MIN_VINTAGES = 3
_PAST_CYCLES = 13
"""The nowcasts of so many weeks, or longer periods, give the errors."""


@dataclass(frozen=True)
class Nowcast:
    """The last periods of a triangle, oldest first. Any before them are complete."""

    reported: Reals
    shares: Reals
    """The share of its final count that each is expected to have by now. It may be 0, or over 1."""
    _coming: Revisions
    _past: Revisions
    _observed: Reals
    _cycle: int
    _only_rises: bool
    _on_holiday: bool = False

    @property
    def expected(self) -> Reals:
        """The mean of each final count."""
        return np.maximum(self.reported + self._coming.net[::-1], 0)

    def draw(self, count: int, generator: np.random.Generator) -> Reals:
        """Return joint draws of the final counts, with a row for each. Whole counts stay whole."""
        revisions = draw_revisions(
            self._coming,
            self._past,
            self._observed,
            self._cycle,
            count,
            generator,
            on_holiday=self._on_holiday,
        )
        floor = self.reported if self._only_rises else 0
        finals = np.maximum(self.reported + revisions[:, ::-1], floor)
        if (self.reported % 1).any():
            return finals
        # Rounding at random keeps the mean of a count that is expected to gain less than 1.
        return np.floor(finals + generator.random(finals.shape))


def estimate_nowcast(totals: Reals, *, daily: bool) -> Nowcast:
    """Nowcast from the totals so far of consecutive periods (rows) at each delay (columns).

    The last row is known at delay 0, the one before it up to delay 1, and so on. Later cells are
    ignored. NaN marks an earlier one that is unknown, as before a file's first vintage. The last
    column is final. `daily` gives the days of the week their own delays.
    """
    triangle = Triangle.from_totals(totals, _WEEK if daily else 1)
    if np.isnan(triangle.totals[-1]).any():
        raise ValueError("the latest total of every period must be known")
    cycle, ages = triangle.cycle, triangle.ages
    development = estimate_development(triangle)

    # Today's nowcast is the last of these. The earliest vintages had too little to go by.
    today = len(totals) - 1
    first = int(np.isfinite(triangle.totals[:, 0]).argmax())
    trained = first + max(cycle, _MIN_VINTAGES, (today - first) // 3)
    start = min(max(today - _PAST_CYCLES * cycle, trained), today)
    vintages = np.arange(start, today + 1)[:, None]
    periods, reported = triangle.periods[start:], triangle.totals[start:]
    weekdays = periods % cycle
    holidays, work_done = (column[start:, None] for column in triangle.backlog)

    def so_far(curves: Reals, known_at: np.ndarray | int) -> Reals:
        """Read curves at each age. Holidays hold them back, but for the work done on them."""
        before = np.where(
            ages >= holidays, curves[known_at, weekdays, (ages - holidays).clip(0)], 0
        )
        return np.asarray(before + work_done * (curves[known_at, weekdays, ages] - before))

    shares = so_far(development.shares, vintages)
    levels, borrowed = expected_levels(reported, shares, cycle)

    # A past nowcast is held to the latest vintage that had no backlog, and today's to the end.
    delays = (ages + today - holidays[-1] - vintages).clip(ages, ages[-1])
    delays[-1] = ages[-1]
    net = levels * (development.shares[vintages, weekdays, delays] - shares)
    # Sizes are by today's curves, as a past nowcast may not have seen any revision yet.
    turnover = development.turnover[today, weekdays, delays] - so_far(development.turnover, today)
    gross = np.maximum(levels * turnover, abs(net))
    observed = triangle.by_period[periods.clip(0), delays] - reported
    is_scored = vintages[:-1, 0] < today - holidays[-1]
    return Nowcast(
        reported=reported[-1, ::-1],
        shares=shares[-1, ::-1],
        _coming=Revisions(net[-1], gross[-1], borrowed[-1]),
        _past=Revisions(*(values[:-1][is_scored] for values in (net, gross, borrowed))),
        _observed=observed[:-1][is_scored],
        _cycle=cycle,
        _only_rises=not (triangle.increments < 0).any(),
        _on_holiday=bool(holidays[-1, 0]),
    )


def nowcast_from_shares(reported: Reals, shares: Reals, *, daily: bool) -> Nowcast:
    """Nowcast consecutive periods whose shares are given, with no past errors to go by."""
    cycle = _WEEK if daily else 1
    count = max(int(np.count_nonzero(np.cumsum(shares < 1))), MIN_CYCLES * cycle)
    reported, shares = reported[-count:], shares[-count:]
    levels, borrowed = expected_levels(reported[None, ::-1], shares[None, ::-1], cycle)
    net = levels[0] * (1 - shares[::-1])
    none = np.empty((0, len(net)))
    return Nowcast(
        reported=reported,
        shares=shares,
        _coming=Revisions(net, abs(net), borrowed[0]),
        _past=Revisions(none, none, none),
        _observed=none,
        _cycle=cycle,
        _only_rises=bool((shares <= 1).all()),
    )
