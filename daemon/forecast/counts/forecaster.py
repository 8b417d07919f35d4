"""The forecaster for a case file alone, with no model of the user's."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ....calculator.kit.arrays import Reals
from ....calculator.models.renewal.laplace.case import Case
from ....calculator.models.renewal.laplace.result import RenewalEstimate
from ....calculator.observations.noise import QUANTILE_LEVELS
from ....protocol.errors import InputError
from ...findings.forecast_summary.dating import dating_assumption
from ...findings.forecast_summary.values import (
    WEEK,
    Band,
    ForecastSummary,
    QuantileForecast,
    RtEstimate,
    Time,
)
from ...findings.result import Interval
from ...spec.description import Spec
from ...store.fingerprints import past_estimate_key
from ..forecaster import Forecaster, ForecastJob, JobResult
from ..history.periods import Periods
from ..store import BacktestStore
from .averaging import AveragedQuantiles, EstimatedSeries, average_with_trend
from .completeness import trends_if_incomplete
from .preparation import PreparedSeries, RenewalSettings, prepare_series
from .solving import solve_estimates

_BAND_COLUMNS = [QUANTILE_LEVELS.index(level) for level in (0.05, 0.5, 0.95)]

_MIN_AUTOMATIC_DATES, _MAX_AUTOMATIC_DATES = 3, 8
# An estimate's cost is counted in days of weekly data.
_AUTOMATIC_BACKTEST_BUDGET = 200_000
_COST_OF_A_DAILY_COUNT = 12
_MIN_ESTIMATE_COST = 400


class CountsForecaster(Forecaster):
    """The renewal model gives Rt. The forecast is its average with a trend regression."""

    def __init__(self, spec: Spec, settings: RenewalSettings) -> None:
        super().__init__()
        self._spec = spec
        self._settings = settings
        self.batch_size = 50 if spec.mode == "local" else 2000
        self.source_name = spec.sources[0].file.path.name

    def check(self, job: ForecastJob) -> None:
        prepare_series(job, self._settings)

    def automatic_backtest_size(self, jobs: Sequence[ForecastJob]) -> int:
        cost_per_date = sum(_estimate_cost(job.periods) for job in jobs)
        dates = min(int(_AUTOMATIC_BACKTEST_BUDGET / cost_per_date), _MAX_AUTOMATIC_DATES)
        return dates if dates >= _MIN_AUTOMATIC_DATES else 0

    def forecast(self, jobs: Sequence[ForecastJob], store: BacktestStore | None) -> list[JobResult]:
        results: dict[int, JobResult] = {}
        prepared: dict[int, PreparedSeries] = {}
        for index, job in enumerate(jobs):
            try:
                prepared[index] = prepare_series(job, self._settings)
            except InputError as error:
                results[index] = error
                self.jobs_done += 1

        estimated: dict[int, EstimatedSeries] = {}
        estimates = self._estimate([series.case for series in prepared.values()], store)
        for (index, series), estimate in zip(prepared.items(), estimates, strict=True):
            if isinstance(estimate, Exception):
                results[index] = estimate
            else:
                estimated[index] = EstimatedSeries(series, estimate)
        if_incomplete = trends_if_incomplete(jobs, estimated, self._settings, self._estimate_again)
        for pool in _pools(jobs, estimated):
            averages = average_with_trend([estimated[index] for index in pool])
            for index, quantiles in zip(pool, averages, strict=True):
                summary = _summarise(jobs[index], estimated[index], quantiles)
                nowcast = prepared[index].nowcast
                if nowcast and not jobs[index].is_backtest:
                    table = nowcast.quantiles(self._spec.seed or 0)
                    summary = replace(summary, nowcast=tuple(table))
                results[index] = [replace(summary, if_incomplete=if_incomplete.get(index))]
        return [results[index] for index in range(len(jobs))]

    def describe_method(self) -> list[str]:
        generation_time, delay = self._settings.generation_time, self._settings.reporting_delay
        mean_generation_time = float(np.arange(1, len(generation_time) + 1) @ generation_time)
        mean_delay = float(np.arange(len(delay)) @ delay)
        if mean_delay:
            about_delay = (
                f"A report is taken to come {mean_delay:.1f} days after its infection, on average."
            )
        else:
            about_delay = (
                "No delay was given, so Rt is dated as the reports are, and lags the infections."
            )
        return [
            "Rt comes from the renewal equation: a day's infections are Rt times the recent ones, "
            f"weighted by a generation time of {mean_generation_time:.1f} days on average. Rt "
            "wanders, and reports scatter by a negative binomial law.",
            about_delay,
            "The forecast is that model's, with Rt pulled towards 1, averaged with a regression "
            "on the recent changes, the other places, the height of the counts and earlier years.",
            "A change in testing or reporting looks like a change in transmission.",
        ]

    def _estimate(
        self, cases: list[Case], store: BacktestStore | None
    ) -> list[RenewalEstimate | Exception]:
        """Solve the series that are not in the store, and identical ones only once."""
        keys = [past_estimate_key(case.model_dump_json(), self._spec.seed) for case in cases]
        estimates: dict[str, RenewalEstimate | Exception] = {}
        if store:
            for key in keys:
                table = store.find(key)
                if table is not None:
                    estimates[key] = RenewalEstimate.from_table(table)
        unsolved = {
            key: case for key, case in zip(keys, cases, strict=True) if key not in estimates
        }
        self.jobs_done += len(cases) - len(unsolved)

        def count_job() -> None:
            self.jobs_done += 1

        solved = solve_estimates(list(unsolved.values()), self._spec, self.cancellation, count_job)
        new_tables = {}
        for key, estimate in zip(unsolved, solved, strict=True):
            estimates[key] = estimate
            if store and not isinstance(estimate, Exception):
                new_tables[key] = estimate.to_table()
        if store:
            store.save(new_tables)
        return [estimates[key] for key in keys]

    def _estimate_again(self, cases: list[Case]) -> list[RenewalEstimate | Exception]:
        """Solve series whose jobs are already counted as done."""
        return solve_estimates(cases, self._spec, self.cancellation, lambda: None)


def _pools(jobs: Sequence[ForecastJob], indices: Iterable[int]) -> list[list[int]]:
    """Group the jobs that one regression pools: those of a reference date and a period's length.

    A total is in no pool with its parts, whose counts it would repeat.
    """
    pools: defaultdict[tuple[Time, float, bool], list[int]] = defaultdict(list)
    # Sorted by name, so that the rounding of sums does not depend on the file's order.
    for index in sorted(indices, key=lambda index: jobs[index].location.name):
        job = jobs[index]
        pools[job.reference_date, job.periods.nominal_step, job.is_total].append(index)
    return list(pools.values())


def _estimate_cost(periods: Periods) -> float:
    cost_of_a_count = _COST_OF_A_DAILY_COUNT if periods.daily else periods.step
    return max(len(periods.values) * cost_of_a_count, _MIN_ESTIMATE_COST)


def _summarise(
    job: ForecastJob, series: EstimatedSeries, quantiles: AveragedQuantiles
) -> ForecastSummary:
    periods = job.periods
    first_days, last_days = periods.forecast_days(job.reference_date, job.horizon)
    ends = periods.labels(last_days)
    starts = periods.labels(first_days) if periods.clock.dated else ends
    forecast = QuantileForecast(starts, ends, quantiles.by_period[: job.horizon])
    name = job.data.series[0].name
    if job.is_backtest:
        return ForecastSummary(job.location.name, name, [], np.empty(0), forecast=forecast)
    # The first of some running totals has no first day, and is not shown as a period's count.
    reported = periods.select(np.isfinite(periods.first_days))
    summary = ForecastSummary(
        job.location.name,
        name,
        periods.labels(reported.last_days),
        reported.values,
        forecast=forecast,
        weeks=_weekly_forecast(periods, last_days, quantiles.by_week) if periods.daily else None,
        notes=(*job.data.notes, *series.prepared.notes),
        warnings=(*job.data.warnings, *series.prepared.warnings, *_outlier_warnings(series)),
        dating_assumption=dating_assumption(job.data, 0),
    )
    if not series.prepared.periods.values.any():
        # With no cases at all there is no Rt to show.
        return summary
    return _with_rt_and_fit(summary, series)


def _weekly_forecast(
    periods: Periods, days: Reals, weekly_quantiles: Reals
) -> QuantileForecast | None:
    """Return the totals of the whole weeks among the forecast's `days`, if there are any."""
    week_count = int(days[-1] - days[0] + 1) // WEEK
    if week_count == 0:
        return None
    first_days = days[0] + WEEK * np.arange(week_count)
    return QuantileForecast(
        periods.labels(first_days),
        periods.labels(first_days + WEEK - 1),
        weekly_quantiles[:week_count],
    )


def _outlier_warnings(series: EstimatedSeries) -> Iterator[str]:
    """Name the recent values that the renewal model does not follow."""
    periods = series.prepared.periods
    outliers = ", ".join(
        f"{periods.values[index]:,.10g} for {periods.label(periods.last_days[index])}"
        for index in series.estimate.outliers
    )
    if outliers:
        yield (
            f"Far from the fit, and given little weight: {outliers}. If that marks a real change, "
            "Rt and the forecast do not show it yet."
        )


def _with_rt_and_fit(summary: ForecastSummary, series: EstimatedSeries) -> ForecastSummary:
    """Add Rt, the growth rate, and the counts that the renewal model expects of the past."""
    periods, origin = series.prepared.periods, series.prepared.origin
    rt, expected = series.estimate.rt, series.estimate.expected
    rt_days = periods.clock.labels(rt.days + origin)
    period_ends = periods.labels(expected.days + origin)
    low, median, high = series.estimate.growth.quantiles[0, _BAND_COLUMNS].tolist()
    return replace(
        summary,
        expected=Band(period_ends, *expected.quantiles[:, _BAND_COLUMNS].T),
        rt=RtEstimate(Band(rt_days, *rt.quantiles[:, _BAND_COLUMNS].T), rt.above_one),
        growth=Interval(median, low, high),
    )
