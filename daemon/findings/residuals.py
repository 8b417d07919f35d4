"""Residual diagnostics of the best run: overdispersion, autocorrelation and heteroscedasticity.

Each test gives a factor, which is exactly 1 unless the effect is both large and significant. A
random model's limits are higher, since its best run differs from the data by chance as well.
"""

import math
from collections.abc import Iterator

import numpy as np

from ...calculator.kit.arrays import Reals
from ...calculator.observations.description import CONTINUOUS, MIN_MEDIAN
from ..scores.objective import Objective
from ..scores.observations.comparison import ComparedRuns
from ..scores.observations.likelihood import SeriesLikelihood
from .names import where_to_set

_MIN_RESIDUALS = 10
_MAX_SHARE = 1.01
_NEAR_BOUND = 1.1
"""A spread within this factor of a bound is taken to be at it."""
_Z_99 = 2.33
"""The 99th percentile of the standard normal distribution, for one-sided tests at the 1% level."""


class ResidualDiagnostics:
    """The tests of one series."""

    def __init__(
        self,
        objective: Objective,
        series: SeriesLikelihood,
        means: Reals,
        spread: float,
        scale: float,
        free_parameters: int,
    ) -> None:
        """`means` are the best run's values, and `free_parameters` is this series' share."""
        self._objective = objective
        self._series = series
        self._means = means
        self._is_random = objective.space.seeded
        self._errors = series.observed - means
        # A count that is all but sure to be 0 says nothing of the noise.
        self._informative = (means >= 0.5) | (series.observed > 0) | (series.kind in CONTINUOUS)
        if (tested := series.denominators) is not None:
            self._informative &= (tested - means >= 0.5) | (series.observed < tested)
        residuals = series.scatter(spread, scale).residuals(series.observed, means)
        self._residuals = residuals[self._informative]
        """Standardised: they are near standard normal if the model and its noise are right."""
        self._spread_is_free = series.fits_spread and not _is_held_by_range(series, spread)
        nuisance_count = len(series.observed) - series.degrees_of_freedom
        self._degrees_of_freedom = len(self._residuals) - nuisance_count - free_parameters
        is_exact = self._errors @ self._errors <= 1e-6 * (series.observed @ series.observed)
        self._testable = (
            len(self._residuals) >= _MIN_RESIDUALS and self._degrees_of_freedom > 2 and not is_exact
        )

    def warnings(self) -> Iterator[str]:
        """Yield what is wrong, the gravest first."""
        name = self._series.name
        yield from self.impossible_means()
        overdispersion = self.overdispersion()
        if overdispersion > 1:
            yield (
                f"The fit is poor: {name} scatters {overdispersion**0.5:.2g} times as widely about "
                "the model as the score assumes, so intervals are too narrow. "
                f"{self._overdispersion_remedy()}, or try another model."
            )
        elif self._explains_too_little():
            yield (
                f"The fit is poor: the model explains less than half of the variation in {name}. "
                "Check observe, scale, the fixed keys and the ranges."
            )

        inflation = self.autocorrelation_inflation()
        if inflation > 1:
            remedy = "Give the rate drift = true, with --method bayes; or try"
            if any(parameter.drift for parameter in self._objective.space.searched):
                remedy = "Try"
            yield (
                f"The errors in {name} run in streaks, so the model misses something, such as a "
                "change in transmission or a delay in reporting. Intervals should be at least "
                f"{math.sqrt(inflation):.2g} times as wide, and may be off centre. "
                f"{remedy} delay in [data], or another model."
            )

        ratio = self.heteroscedasticity()
        if ratio > 1:
            yield (
                f"The scatter of {name} grows with its size: it is {ratio:.2g} times as wide for "
                "large values as for small ones. The score rmse takes it to be even, so intervals "
                'are too narrow. For counts, use score = "negbin".'
            )

    def overdispersion(self) -> float:
        """Return the residuals' variance over the one that the score assumes.

        This is the dispersion parameter of quasi-likelihood: Wedderburn (1974), Biometrika. A
        series whose spread is fitted cannot be overdispersed, unless its range holds it back.
        """
        if self._spread_is_free or self._degrees_of_freedom < 1:
            return 1.0
        dispersion = float(self._residuals @ self._residuals) / self._degrees_of_freedom
        min_effect = 3 if self._is_random else 1.4
        # Three standard deviations above the mean of a chi-squared over its degrees of freedom.
        min_significant = 1 + 3 * math.sqrt(2 / self._degrees_of_freedom)
        return dispersion if dispersion > max(min_effect, min_significant) else 1.0

    def size_weighted_overdispersion(self) -> float:
        """Return the overdispersion with each residual weighted by the size of its fitted value.

        Structures differ most where the values are large, and misjudged noise is worst there.
        """
        if self.overdispersion() == 1 and self.heteroscedasticity() == 1:
            return 1.0
        if self._series.kind == "lognormal":
            # A ratio tells as much at any size.
            return self.overdispersion()
        sizes = abs(self._means[self._informative]) + 1e-300
        mean_square = float(np.average(self._residuals**2, weights=sizes))
        return max(mean_square * len(sizes) / self._degrees_of_freedom, self.overdispersion())

    def autocorrelation_inflation(self) -> float:
        """Return the factor by which autocorrelation of the residuals inflates a variance.

        For a lag-1 autocorrelation r it is (1 + r) / (1 - r), the number of observations that
        count as one independent one: Bayley and Hammersley (1946), Supplement to the Journal of
        the Royal Statistical Society.
        """
        if not self._testable:
            return 1.0
        residuals = self._residuals
        autocorrelation = float(residuals[1:] @ residuals[:-1] / (residuals @ residuals))
        min_effect = 0.5 if self._is_random else 0.2
        min_significant = _Z_99 / len(residuals) ** 0.5
        if autocorrelation > max(min_effect, min_significant):
            return (1 + autocorrelation) / (1 - autocorrelation)
        return 1.0

    def heteroscedasticity(self) -> float:
        """Return the errors' size in the largest third of the values over that in the smallest.

        Goldfeld and Quandt (1965), Journal of the American Statistical Association. Only `rmse`
        assumes a constant variance.
        """
        if self._series.kind != "rmse" or not self._testable:
            return 1.0
        third = len(self._errors) // 3
        errors = self._errors[np.argsort(abs(self._means))]
        variance_of_small = float(np.mean(errors[:third] ** 2))
        variance_of_large = float(np.mean(errors[-third:] ** 2))
        ratio = math.sqrt(variance_of_large / max(variance_of_small, self._series.min_variance))
        # The logarithm of such a ratio has a standard deviation of about 1 / sqrt(third - 1).
        min_significant = math.exp(_Z_99 / math.sqrt(third - 1))
        return ratio if ratio > max(2, min_significant) else 1.0

    def impossible_means(self) -> Iterator[str]:
        """Say where the model gives what the distribution cannot be centred on."""
        name = self._series.name
        if (tested := self._series.denominators) is not None:
            share = float((self._means / tested).max())
            if share > _MAX_SHARE:
                yield (
                    f"The model's share for {name} reaches {share:.3g}, and counts as 1. Under "
                    'score = "binomial", observe a share from 0 to 1, or set scale to one over '
                    "the number of people."
                )
        elif self._series.kind == "lognormal" and (zeros := np.sum(self._means <= MIN_MEDIAN)):
            yield (
                f"The model gives 0 or less for {zeros} of the values of {name}, which a lognormal "
                "score cannot meet, so they swamp the others. Set an earlier start, or add a "
                "background level to the model."
            )

    def _explains_too_little(self) -> bool:
        """Tell whether R² is under a half, unless the errors are small or the stated noise's."""
        observed = self._series.observed
        if self._series.kind == "lognormal":
            errors = self._series.scatter(1.0, 1.0).residuals(observed, self._means)
            tolerated = max(0.5 * np.log(observed).var(), 0.06)
        else:
            errors = self._errors
            tolerated = max(0.5 * observed.var(), 0.06 * np.mean(observed**2))
        if np.mean(errors**2) <= tolerated:
            return False
        return bool(self._series.fits_spread or np.mean(self._residuals**2) > 1.5)

    def _overdispersion_remedy(self) -> str:
        if self._series.kind == "poisson":
            return f'Use score = "negbin"{where_to_set(self._objective, "score")}'
        if self._series.kind == "binomial":
            where = where_to_set(self._objective, "dispersion")
            return f"Set dispersion = {{ min = 1, max = 1e4, log = true }}{where}"
        if self._series.spread_range:
            key = "noise" if self._series.kind in CONTINUOUS else "dispersion"
            return f"Widen the range of {key}{where_to_set(self._objective, key)}"
        if self._series.kind == "beta-binomial":
            return f"Give dispersion a range{where_to_set(self._objective, 'dispersion')}"
        if self._series.kind in CONTINUOUS:
            return f"Raise or remove noise{where_to_set(self._objective, 'noise')}"
        return f"Remove dispersion{where_to_set(self._objective, 'dispersion')}"


def _is_held_by_range(series: SeriesLikelihood, spread: float) -> bool:
    """Tell whether a fitted spread is at the noisy end of the range that the user gave it."""
    if series.spread_range is None:
        return False
    if series.kind in CONTINUOUS:
        return spread * _NEAR_BOUND > series.spread_range.high
    return spread < _NEAR_BOUND * series.spread_range.low


def diagnose_residuals(objective: Objective, best_run: ComparedRuns) -> list[ResidualDiagnostics]:
    """Return each series' tests. The series share the free parameters by their lengths."""
    comparison = objective.comparison
    assert comparison
    ranged = objective.space.searched[: objective.spec.range_count]
    free_parameters = sum(parameter.is_free for parameter in ranged)
    per_observation = free_parameters / len(comparison.observed)
    diagnostics = []
    by_series = comparison.series, best_run.spreads[0].tolist(), best_run.scales[0].tolist()
    for series, spread, scale in zip(*by_series, strict=True):
        means = best_run.fitted[0, series.part]
        share = round(per_observation * len(series.observed))
        diagnostics.append(ResidualDiagnostics(objective, series, means, spread, scale, share))
    return diagnostics
