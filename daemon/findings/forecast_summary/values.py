"""A forecast summary, as plain values. Every interval is of 90%."""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from ....calculator.kit.arrays import Reals
from ....calculator.observations.noise import QUANTILE_LEVELS
from ..result import Interval

WEEK = 7

Time: TypeAlias = str | float
"""An ISO date, or a number if the data have no dates."""


class Band(NamedTuple):
    """A quantity's median and 90% interval over time."""

    times: list[Time]
    low: Reals
    median: Reals
    high: Reals


class RtEstimate(NamedTuple):
    """The effective reproduction number Rt, by date of infection, up to the data's last day."""

    band: Band
    growing: Reals
    """The posterior probability that it is above 1, on each day."""

    @property
    def latest(self) -> Interval:
        """Its value on the last day."""
        _, low, median, high = self.band
        return Interval(float(median[-1]), float(low[-1]), float(high[-1]))

    @property
    def chance_of_growth(self) -> float:
        """The probability that Rt is above 1 on the last day."""
        return float(self.growing[-1])


class TrendIfIncomplete(NamedTuple):
    """What the data say without their latest values, which late reports may have lowered."""

    left_out: int
    """How many values those are."""
    chance_of_growth: float


class QuantileForecast(NamedTuple):
    """Predictive quantiles of the reports of some periods, each from its first day to its last."""

    firsts: list[Time]
    lasts: list[Time]
    quantiles: Reals
    """A row for each period, and a column for each of `QUANTILE_LEVELS`."""

    def at(self, level: float) -> Reals:
        """Return each period's quantile at one of `QUANTILE_LEVELS`."""
        return self.quantiles[:, QUANTILE_LEVELS.index(level)]

    def with_medians(self, medians: Reals) -> "QuantileForecast":
        """Move each period's quantiles to a new median, keeping their spread in log(count + 1)."""
        factors = (np.maximum(medians, 0) + 1) / (np.maximum(self.at(0.5), 0) + 1)
        offsets = self.quantiles - self.at(0.5)[:, None]
        return self._replace(quantiles=np.maximum(medians[:, None] + factors[:, None] * offsets, 0))


class NowcastQuantiles(NamedTuple):
    """What one period, or the 7 days that end with it, will come to."""

    date: Time
    """Its last day."""
    days: float
    reported: float
    quantiles: Reals
    """At `QUANTILE_LEVELS`."""


class ForecastSkill(NamedTuple):
    """How past forecasts did at one horizon, from 0. All but the count are means."""

    horizon: int
    count: int  # type: ignore[assignment]
    wis: float
    """Weighted interval score: Bracher, Ray, Gneiting and Reich (2021), PLOS Comput. Biol."""
    baseline_wis: float
    """That of a forecast that carries the last value forward."""
    held_50: float
    """The coverage of the 50% prediction interval: the share of them that held the truth."""
    held_90: float
    recentred_wis: float
    """The WIS of the forecast's own ranges, moved to stand about a count that has not changed."""
    median_error: float
    """The absolute error of the forecast's median."""
    last_value_error: float
    """The absolute error of the last value, carried forward."""


class ForecastRecord(NamedTuple):
    """A backtest's results: how forecasts did from the `first` reference date to the `last`."""

    first: Time
    last: Time
    skills: list[ForecastSkill]


@dataclass(frozen=True)
class ForecastSummary:
    """One series of one place. What the model or the method does not give is None."""

    location: str
    name: str
    times: list[Time]
    """The last day of each period that was reported."""
    values: Reals
    expected: Band | None = None
    """What the model gives for those periods, without the noise of reporting."""
    rt: RtEstimate | None = None
    growth: Interval | None = None
    """The exponential growth rate of infections, per day, on the last day of the data."""
    forecast: QuantileForecast | None = None
    weeks: QuantileForecast | None = None
    """The totals of the whole weeks of a forecast of daily counts."""
    nowcast: tuple[NowcastQuantiles, ...] = ()
    """What its recent periods will come to, if it is known how late their counts come."""
    record: ForecastRecord | None = None
    stale: bool = False
    """Whether its data end long before those of most other places."""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    chance_ended: float = 0.0
    """The chance that no one is infected in the last week of the data, or in the forecast."""
    tested: float | None = None
    """How many the forecast takes to be tested at each time, if the values are positives."""
    if_incomplete: TrendIfIncomplete | None = None
    """Given only if the trend would then be another."""
    dating_assumption: str = ""
    """Which day of its period a date was taken for, if that was a guess."""
    is_total: bool = False
    """Whether its location is the sum of the others."""
