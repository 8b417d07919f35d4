"""Whether a trend holds only if the latest counts are complete.

From counts alone, late reports cannot be told from a fall. So the counts are used as they are, and
Rt is estimated again without the latest, as `--incomplete` would have it.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

from ....calculator.models.renewal.laplace.case import Case
from ....calculator.models.renewal.laplace.result import RenewalEstimate
from ....protocol.errors import InputError
from ...findings.forecast_summary.trends import direction
from ...findings.forecast_summary.values import WEEK, TrendIfIncomplete
from ..forecaster import ForecastJob
from .averaging import EstimatedSeries
from .preparation import RenewalSettings, prepare_series

_DAYS_LEFT_OUT = WEEK, 2 * WEEK
"""The shorter span keeps a recent turn in sight, and the longer gets clear of slow reports."""


def trends_if_incomplete(
    jobs: Sequence[ForecastJob],
    estimated: Mapping[int, EstimatedSeries],
    settings: RenewalSettings,
    solve: Callable[[list[Case]], list[RenewalEstimate | Exception]],
) -> dict[int, TrendIfIncomplete]:
    """Return the trends that late reports could be hiding. Both mappings are by a job's index."""
    if settings.incomplete is not None:
        return {}
    in_doubt = [index for index in estimated if _could_hide_growth(jobs[index], estimated[index])]
    found: dict[int, TrendIfIncomplete] = {}
    tried: set[tuple[int, int]] = set()
    for days in _DAYS_LEFT_OUT:
        cases: dict[tuple[int, int], Case] = {}
        for index in in_doubt:
            periods = estimated[index].prepared.periods
            count = math.ceil(days / periods.step)
            if index in found or (index, count) in tried or 2 * count > len(periods.values):
                continue
            with suppress(InputError):
                shortened = prepare_series(jobs[index], settings._replace(incomplete=count))
                cases[index, count] = shortened.case
        if not cases:
            continue
        tried.update(cases)
        for (index, count), estimate in zip(cases, solve(list(cases.values())), strict=True):
            if isinstance(estimate, Exception):
                continue
            chance = _chance_of_growth(estimate)
            # Late reports only lower the counts, so they explain no turn upwards.
            if direction(chance) > direction(_chance_of_growth(estimated[index].estimate)):
                found[index] = TrendIfIncomplete(count, chance)
    return found


def _could_hide_growth(job: ForecastJob, series: EstimatedSeries) -> bool:
    """Tell whether today's trend is short of growing, with nothing to say how late reports are."""
    case = series.prepared.case
    if job.is_backtest or case.shares or job.location.has_revisions or not any(case.values):
        return False
    return direction(_chance_of_growth(series.estimate)) < 1


def _chance_of_growth(estimate: RenewalEstimate) -> float:
    return float(estimate.rt.above_one[-1])
