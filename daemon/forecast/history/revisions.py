"""From a location's vintages to a reporting triangle, and from its nowcast back to the periods.

A vintage is the series as it was known at one time. Those that are a period apart, counting back
from the latest, are the triangle's diagonals.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from ....calculator.contract.dates import time_as_number
from ....calculator.kit.arrays import Reals
from ....calculator.observations.noise import QUANTILE_LEVELS
from ....protocol.files import spreadsheet_text
from ...findings.forecast_summary.values import WEEK, NowcastQuantiles
from ...nowcast import Nowcast, estimate_nowcast, nowcast_from_shares
from .locations import Location
from .periods import MONTHLY, Periods

NOWCAST_HEADER = "location", "date", "days", "reported", "quantile", "value"

_MAX_DELAY_DAYS, _MIN_DELAYS = 70, 6
"""A count is taken as final once it is so many days old, and so many periods."""
_HISTORY_DAYS, _MIN_HISTORY = 168, 24
"""The triangle goes back so many days, or periods if that is longer."""
_DAYS_PER_MONTH = 365.25 / 12
_RECENT_DAYS = 35
"""Periods that ended in so many last days are in the table even if they are complete."""
_DRAWS = 2000
_COMPLETE = 0.999
"""A given delay is over once this share of the counts has come."""

_read_vintages: WeakKeyDictionary[Location, dict[tuple[float, int], Reals]] = WeakKeyDictionary()
"""The ends of the vintages read so far. The reference dates of a backtest share most of theirs."""


@dataclass(frozen=True)
class SeriesNowcast:
    """A nowcast by the periods of a series, which may have gaps."""

    periods: Periods
    _nowcast: Nowcast

    @property
    def shares(self) -> Reals:
        """The share of its final count that each period is expected to have by now."""
        return _by_period(self._nowcast.shares, self.periods, complete=1)

    @property
    def expected(self) -> Reals:
        """The mean of each period's final count."""
        coming = self._nowcast.expected - self._nowcast.reported
        return self.periods.values + _by_period(coming, self.periods, complete=0)

    def quantiles(self, seed: int) -> list[NowcastQuantiles]:
        """Return each period that is incomplete or recent and then, if daily, the sums of 7."""
        draws = self._nowcast.draw(_DRAWS, np.random.default_rng(seed))
        coming, ends = draws - self._nowcast.reported, self.periods.last_days
        is_open = _by_period(abs(coming).max(axis=0), self.periods, complete=0) > 0
        is_wanted = is_open | (self.shares != 1) | (ends > ends[-1] - _RECENT_DAYS)
        # Only the periods from a week before the first that is wanted need draws.
        part = slice(max(int(is_wanted.argmax()) - WEEK, 0), None)
        periods = self.periods.select(part)
        finals = periods.values + _by_period(coming, periods, complete=0)

        rows = []
        for count in (1, WEEK) if periods.daily else (1,):
            for last in np.flatnonzero(is_wanted[part]).tolist():
                first = last - count + 1
                days = float(periods.last_days[last] - periods.first_days[max(first, 0)] + 1)
                summed = slice(first, last + 1)
                # A week with a gap has no sum, and the first of some running totals no first day.
                if first >= 0 and math.isfinite(days) and (count == 1 or days == WEEK):
                    sums = finals[:, summed].sum(axis=1)
                    quantiles = np.quantile(sums, QUANTILE_LEVELS, method="inverted_cdf")
                    reported = float(periods.values[summed].sum())
                    label = periods.label(periods.last_days[last])
                    rows.append(NowcastQuantiles(label, days, reported, quantiles))
        return rows


def nowcast_rows(
    nowcasts: Mapping[str, Sequence[NowcastQuantiles]],
) -> Iterator[tuple[object, ...]]:
    """Yield the header and the rows of `nowcast.csv`, from each location's quantiles."""
    yield NOWCAST_HEADER
    for location, table in nowcasts.items():
        for date, days, reported, quantiles in table:
            period = spreadsheet_text(location), date, _decimal(days), _decimal(reported)
            for level, value in zip(QUANTILE_LEVELS, quantiles.tolist(), strict=True):
                yield *period, f"{level:g}", _decimal(value)


def nowcast_by_revisions(
    location: Location, known_by: float, periods: Periods
) -> SeriesNowcast | None:
    """Nowcast from what was known at a time. Return None if the file has no revisions to tell."""
    totals = _reporting_triangle(location, known_by, periods)
    if totals is None:
        return None
    return SeriesNowcast(periods, estimate_nowcast(totals, daily=periods.daily))


def nowcast_by_delay(periods: Periods, delay: Reals) -> SeriesNowcast:
    """Nowcast by the probabilities of 0, 1, 2… days from a period's end to its counts' arrival.

    The counts are taken to be those of the day before the next period ends.
    """
    back, step = _periods_back(periods), _mean_step(periods)
    reported = np.bincount(back, periods.values.clip(min=0))[::-1].astype(float)
    ages = np.rint(step * np.arange(len(reported), 0, -1) - 1).astype(int)
    shares = np.cumsum(delay / delay.sum())[ages.clip(0, len(delay) - 1)]
    shares[shares > _COMPLETE] = 1
    return SeriesNowcast(periods, nowcast_from_shares(reported, shares, daily=periods.daily))


def _reporting_triangle(location: Location, known_by: float, periods: Periods) -> Reals | None:
    """Return the totals so far by period and delay. Delay 0 is the age of the last period."""
    vintages = location.vintages[0]
    latest_change = vintages.last_change(known_by)
    if latest_change is None or vintages.dated != periods.clock.dated:
        return None
    step_days = _mean_step(periods)
    delays = np.arange(max(math.ceil(_MAX_DELAY_DAYS / step_days), _MIN_DELAYS) + 1)
    history = max(math.ceil(_HISTORY_DAYS / step_days), _MIN_HISTORY)
    count = min(history, int(_periods_back(periods)[0]) + 1)

    # From here on, times are in the file's own unit. It may date a period by any of its days.
    step, tail = step_days / periods.clock.unit, 2 * len(delays)
    times = _vintage_end(location, latest_change, tail)[0]
    end = time_as_number(periods.label(periods.last_days[-1]))
    if not (times <= end).any() or (times > end).sum() >= len(delays):
        # The periods end so long before the file does that all are complete.
        return None
    last_time = times[times <= end][-1]
    if end - last_time >= step:
        # The last periods are zeros that the file leaves out.
        last_time += (end - last_time) // step * step
    now = max(latest_change, last_time)

    totals = np.full((count, len(delays)), np.nan)
    for back in range(count):
        moment = now - step * back
        change = vintages.last_change(min(moment, known_by))
        if back and step_days > 1 and (change is None or change < moment - step / 2):
            # A weekly or monthly file is not always published on the same day.
            change = vintages.last_change(moment + step / 2)
        if change is None:
            break
        times, values = _vintage_end(location, change, tail)
        ages = np.rint((last_time - times) / step).astype(int) - back
        inside = (ages >= 0) & (ages < len(delays))
        # A period that a vintage lacks had no reports yet.
        diagonal = np.bincount(ages[inside], values[inside], len(delays))
        known = delays[: count - back]
        totals[count - 1 - back - known, known] = diagonal[known]
    return totals


def _vintage_end(location: Location, change: float, count: int) -> Reals:
    """Return a row of the last times of one vintage, and a row of their values."""
    cache = _read_vintages.setdefault(location, {})
    if (change, count) not in cache:
        series = location.vintages[0].known_by(change)
        times, values = (series.times, series.values) if series else ((), ())
        numbers = [time_as_number(time) for time in times[-count:]]
        cache[change, count] = np.array([numbers, values[-count:]], float)
    return cache[change, count]


def _by_period(values: Reals, periods: Periods, complete: float) -> Reals:
    """Spread a nowcast's last axis over some last periods. Older ones get `complete`."""
    rows = values.shape[-1] - 1 - _periods_back(periods)
    return np.where(rows >= 0, values[..., np.maximum(rows, 0)], float(complete))


def _mean_step(periods: Periods) -> float:
    is_uneven = (np.diff(periods.last_days) % periods.step).any()
    is_calendar_months = periods.nominal_step == MONTHLY and is_uneven
    return _DAYS_PER_MONTH if is_calendar_months else periods.step


def _periods_back(periods: Periods) -> np.ndarray:
    """Return how many steps each period ends before the last."""
    days_back = periods.last_days[-1] - periods.last_days
    return np.asarray(np.rint(days_back / _mean_step(periods)), int)


def _decimal(value: float) -> str:
    return np.format_float_positional(value + 0.0, precision=6, trim="-")
