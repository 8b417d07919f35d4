"""The likelihood of one series, given the values that a run leads one to expect.

Observation i has one of the distributions of `density.py`, about

    scale * factor[day of the week of i] * expected[i]

times its denominator, if it is binomial.

The scale, the weekday factors and the spread (a standard deviation, or a count's dispersion)
are nuisance parameters. `ProfileLikelihood` estimates them anew for each run, and `FullLikelihood`
takes them from the trial, so that a posterior can be of them too.
"""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....calculator.contract.dates import Clock
from ....calculator.kit.arrays import Reals, Wholes
from ....calculator.observations.description import NEGBIN, NOISE_CODES, ObservationModel
from ....calculator.observations.noise import Scatter
from ....protocol.errors import InputError, quote
from ...spec.description import UNBOUNDED_SCALE, NoiseModel
from .aggregation import load_kernels
from .case_data import AlignedSeries
from .profile_settings import SCALE, ProfileSettings

WEEKDAYS = "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"

DISPERSION_BOUNDS = 0.01, 1e6
LOGNORMAL_NOISE_BOUNDS = 1e-4, 100.0
"""These two hold for a fitted spread that the user gave no range."""

_MIN_WEEKS = 2
_ROUNDING_VARIANCE = 1 / 12
"""That of the error in rounding to a whole number."""


class SeriesFit(NamedTuple):
    """How some runs fit one series. Each array has a row per run."""

    fitted: Reals
    """The observations' means."""
    scales: Reals
    spreads: Reals | float
    weekday_factors: Reals | float
    misfits: Reals
    """The sum of squares, or the negative log-likelihood up to a constant."""
    losses: Reals
    """The negative log-likelihood, times the series' weight."""


class SeriesLikelihood(ABC):
    """What the profile and the full likelihood of a series share."""

    def __init__(self, aligned: AlignedSeries, clock: Clock, part: slice, weight: float) -> None:
        """`part` says where the series stands among the observations of all the series."""
        source = aligned.source
        self.name = aligned.name
        self.part = part
        self.weight = weight
        self.kind = source.noise_model.distribution
        self.noise = source.noise_model.noise
        self.spread_range = source.noise_model.spread_range
        self.spread_bounds = _spread_bounds(source.noise_model)
        self.observed = aligned.values[~np.isnan(aligned.values)]
        self.denominators = aligned.denominators
        """Under a binomial distribution. They go on into any forecast."""
        self._observed_denominators = aligned.select(~np.isnan(aligned.values)).denominators

        self._weekdays = weekdays_of(aligned, clock) if source.weekday else None
        self.factor_weekdays = weekdays_with_factors(aligned, clock)
        """The days of the week that have factors."""
        self.weekday_parameter_count = max(len(self.factor_weekdays) - 1, 0)
        """How many weekday factors are free to vary, given that their mean is 1."""
        min_scale, max_scale = source.scale
        self.fits_scale = min_scale < max_scale
        self.fits_spread = source.noise_model.fits_spread
        self.degrees_of_freedom = max(
            len(self.observed) - int(self.fits_scale) - self.weekday_parameter_count, 1
        )
        """The degrees of freedom that are left after the scale and the weekday factors."""
        self.min_variance = _min_variance(self.observed)
        """A floor under an estimated variance, so that a perfect fit has a finite likelihood."""

    @abstractmethod
    def evaluate(self, expected: Reals, observation_parameters: Reals) -> SeriesFit:
        """Work out the likelihood of each run, which has a row in both arrays.

        `expected` may go on past the observations, into a forecast, and then so does `fitted`.
        """

    def profile_loss(self, spread: float, loss: float) -> float:
        """Turn a run's loss into its negative log-likelihood at the maximum likelihood spread.

        They differ only where a normal variance is estimated, since the loss divides the sum of
        squares by the degrees of freedom, and maximum likelihood by the number of observations.
        """
        if self.kind != "rmse" or self.noise or self.spread_range:
            return loss
        count = len(self.observed)
        return (
            self.weight
            * count
            / 2
            * (math.log(2 * math.pi * spread**2 * self.degrees_of_freedom / count) + 1)
        )

    def scatter(self, spreads: Reals | float, scales: Reals | float) -> Scatter:
        """Return the distribution at one spread and scale, or at a column of each."""
        return Scatter(self.kind, spreads, scales, self.denominators)

    def _without_forecast(self, values: NDArray[Any]) -> NDArray[Any]:
        return values[..., : len(self.observed)]


class ProfileLikelihood(SeriesLikelihood):
    """Gives each run the nuisance parameters that make its likelihood greatest.

    A search then has only the model's parameters to find. A normal variance is integrated out
    instead. Berger, Liseo and Wolpert (1999), Statistical Science 14, compare the two ways.
    """

    def __init__(
        self, aligned: AlignedSeries, clock: Clock, part: slice, weight: float, *, is_alone: bool
    ) -> None:
        """`is_alone` says that the fit has no other series."""
        super().__init__(aligned, clock, part, weight)
        self._is_alone = is_alone
        min_scale, max_scale = aligned.source.scale
        self._settings = ProfileSettings(
            kind=NOISE_CODES[self.kind],
            min_scale=float(min_scale),
            max_scale=float(max_scale),
            min_spread=self.spread_bounds[0],
            max_spread=self.spread_bounds[1],
        )
        counts = self.observed if self.kind in ("poisson", "negbin") else ()
        self._log_factorials = sum(math.lgamma(count + 1) for count in counts)

    def evaluate(self, expected: Reals, observation_parameters: Reals) -> SeriesFit:
        factors: Reals | float = 1.0
        if self._weekdays is not None:
            factors = self._fit_weekday_factors(expected, self._without_forecast(self._weekdays))
            expected = expected * factors[:, self._weekdays]
        profiled = self._profile(self._without_forecast(expected), slice(None), self._settings)
        scales, sizes, misfits = profiled.T
        spreads, losses = self._spreads_and_losses(sizes, misfits)
        return SeriesFit(
            fitted=expected * scales[:, None],
            scales=scales,
            spreads=spreads,
            weekday_factors=factors,
            misfits=misfits,
            losses=self.weight * losses,
        )

    def _fit_weekday_factors(self, expected: Reals, weekdays: Wholes) -> Reals:
        """Estimate a scale for each day of the week alone, and divide those by their mean."""
        unbounded = self._settings._replace(min_scale=0.0, max_scale=UNBOUNDED_SCALE)
        expected = self._without_forecast(expected)
        scales_by_day = []
        for day in self.factor_weekdays:
            on_day = weekdays == day
            profiled = self._profile(expected[:, on_day], on_day, unbounded)
            scales_by_day.append(profiled[:, SCALE])
        scales = np.column_stack(scales_by_day)
        mean = scales.mean(axis=1, keepdims=True)
        factors = np.ones((len(expected), len(WEEKDAYS)))
        factors[:, self.factor_weekdays] = np.where(mean > 0, scales / mean, 1.0)
        return factors

    def _profile(
        self, expected: Reals, chosen: slice | NDArray[np.bool_], settings: ProfileSettings
    ) -> Reals:
        """Run the distribution's kernel on some of the observations."""
        expected = np.ascontiguousarray(expected)
        observed = self.observed[chosen]
        profiled = np.empty((len(expected), 3))
        if settings.kind <= NEGBIN:
            load_kernels().profile(expected, observed, settings, profiled)
            return profiled
        from .grid_profile import profile_on_grid

        denominators = np.ones(len(observed))
        if self._observed_denominators is not None:
            denominators = self._observed_denominators[chosen]
        profile_on_grid(expected, observed, denominators, settings, profiled)
        return profiled

    def _spreads_and_losses(self, sizes: Reals, misfits: Reals) -> tuple[Reals | float, Reals]:
        if self.kind != "rmse":
            return sizes, misfits + self._log_factorials
        if self.noise:
            constant = len(self.observed) * math.log(2 * math.pi * self.noise**2)
            return self.noise, (constant + misfits / self.noise**2) / 2
        if self.spread_range:
            count = len(self.observed)
            deviations = np.sqrt(misfits / count).clip(*self.spread_bounds)
            constants = count * np.log(2 * np.pi * deviations**2)
            return deviations, (constants + misfits / deviations**2) / 2
        # Integrated over an unknown standard deviation, the likelihood is a power of the sum of
        # squares.
        if self._is_alone:
            variance = np.maximum(misfits / self.degrees_of_freedom, self.min_variance)
        else:
            # The score of several series comes from their losses. Under a hard floor it would be
            # flat wherever a series is fitted closely, and give a search no slope to follow.
            variance = misfits / self.degrees_of_freedom + self.min_variance
        return np.sqrt(variance), self.degrees_of_freedom / 2 * (np.log(2 * np.pi * variance) + 1)


class FullLikelihood(SeriesLikelihood):
    """Takes the nuisance parameters as the user fixed them, or as each trial has them."""

    def __init__(
        self,
        aligned: AlignedSeries,
        clock: Clock,
        part: slice,
        weight: float,
        observation_model: ObservationModel,
    ) -> None:
        super().__init__(aligned, clock, part, weight)
        self._observation_model = observation_model

    def evaluate(self, expected: Reals, observation_parameters: Reals) -> SeriesFit:
        from ....calculator.observations.density import log_likelihoods

        scales = self._observation_model.scale.of(observation_parameters)
        spreads = self._observation_model.spread.of(observation_parameters)
        factors: Reals | float = 1.0
        fitted = expected * scales[:, None]
        if self._weekdays is not None:
            factors = self._observation_model.factors(observation_parameters)
            fitted *= factors[:, self._weekdays]
        losses = -log_likelihoods(
            NOISE_CODES[self.kind],
            self.observed,
            fitted,
            spreads,
            scales,
            self._observed_denominators,
        )
        return SeriesFit(
            fitted=fitted,
            scales=scales,
            spreads=spreads,
            weekday_factors=factors,
            misfits=losses,
            losses=self.weight * losses,
        )


def _spread_bounds(noise_model: NoiseModel) -> tuple[float, float]:
    """Return the least and the greatest spread, which are 0 if the distribution has none."""
    if spread_range := noise_model.spread_range:
        return spread_range.low, spread_range.high
    if not noise_model.fits_spread:
        given = noise_model.given_spread or 0.0
        return given, given
    if noise_model.score == "rmse":
        return 0.0, math.inf
    return LOGNORMAL_NOISE_BOUNDS if noise_model.score == "lognormal" else DISPERSION_BOUNDS


def _min_variance(observed: Reals) -> float:
    """Return the variance that even perfect data have, from being rounded."""
    if (observed % 1).any():
        return 1e-8 * float(np.mean(observed**2)) + 1e-300
    return _ROUNDING_VARIANCE


def weekdays_with_factors(aligned: AlignedSeries, clock: Clock) -> tuple[int, ...]:
    """Return the days of the week that are observed, if the series has a day-of-week effect."""
    if not aligned.source.weekday:
        return ()
    weekdays = weekdays_of(aligned, clock)[~np.isnan(aligned.values)]
    return tuple(sorted(set(weekdays.tolist())))


def weekdays_of(aligned: AlignedSeries, clock: Clock) -> Wholes:
    """Return each observation's day of the week, from 0 for Monday.

    Raises `InputError` if the series is not one whose day-of-week effect can be estimated.
    """
    is_daily = clock.dated and np.median(np.minimum(aligned.until - aligned.since, 7)) == 1
    # The ordinal 1 is a Monday.
    weekdays = (np.rint(aligned.until + clock.origin).astype(np.int64) - 1) % 7
    _, counts = np.unique(weekdays[~np.isnan(aligned.values)], return_counts=True)
    if not is_daily or np.median(counts) < _MIN_WEEKS:
        key = aligned.source.spelling.name("weekday")
        raise InputError(
            f"{key}: {quote(aligned.name)} must have dates, and a value a day for "
            f"{_MIN_WEEKS} weeks or more. Remove {key}.",
            aligned.source.place,
        )
    return weekdays
