"""Prior distributions, each truncated to its range. Importing this module imports SciPy."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ...calculator.kit.arrays import Reals
from ...protocol.errors import InputError
from .description import Prior, Searched
from .trials import UnitBox

_MIN_MASS = 1e-9
_POLE_WIDTH = 2.0**-36
"""A sampler's values are rounded to 36 bits, so no model can tell those this near to 1 apart."""
_POLE_WIDTH_AT_ZERO = 1e-100


class _PriorDistribution(NamedTuple):
    cdf: Callable[[Reals], Reals]
    quantile: Callable[[Reals], Reals]
    log_density: Callable[[Reals], Reals]


def _distribution_of(prior: Prior, low: float, high: float) -> _PriorDistribution:
    kind, a, b = prior
    if kind == "uniform":
        width = high - low
        return _PriorDistribution(
            cdf=lambda x: (x - low) / width,
            quantile=lambda u: low + u * width,
            log_density=lambda x: 0 * x - math.log(width),
        )
    if kind == "normal":
        return _PriorDistribution(
            cdf=lambda x: special.ndtr((x - a) / b),
            quantile=lambda u: a + b * special.ndtri(u),
            log_density=lambda x: -0.5 * ((x - a) / b) ** 2 - math.log(b * math.sqrt(2 * math.pi)),
        )
    if kind == "lognormal":
        of_log = _distribution_of(Prior("normal", math.log(a), b), low, high)
        return _PriorDistribution(
            cdf=lambda x: of_log.cdf(np.log(x.clip(1e-300))),
            quantile=lambda u: np.exp(of_log.quantile(u)),
            log_density=lambda x: of_log.log_density(np.log(x)) - np.log(x),
        )
    if kind == "gamma":
        shape, rate = (a / b) ** 2, a / b**2
        return _PriorDistribution(
            cdf=lambda x: special.gammainc(shape, rate * x.clip(0)),
            quantile=lambda u: special.gammaincinv(shape, u) / rate,
            log_density=lambda x: (
                shape * np.log(rate * x) - rate * x - np.log(x) - math.lgamma(shape)
            ),
        )
    if kind == "exponential":
        # It has no memory, so it may start at the range's start, however many means out that is.
        start = max(low, 0.0)
        return _PriorDistribution(
            cdf=lambda x: -np.expm1(-(x - start).clip(0) / a),
            quantile=lambda u: start - a * np.log1p(-u.clip(max=1 - 1e-16)),
            log_density=lambda x: np.where(x < 0, -np.inf, -(x - start) / a - math.log(a)),
        )
    assert kind == "beta"
    return _PriorDistribution(
        cdf=lambda x: special.betainc(a, b, x.clip(0, 1)),
        quantile=lambda u: special.betaincinv(a, b, u),
        log_density=lambda x: (a - 1) * np.log(x) + (b - 1) * np.log1p(-x) - special.betaln(a, b),
    )


def _without_poles(prior: Prior, low: float, high: float) -> _PriorDistribution:
    """Return a prior's distribution, with its density made finite where it has a pole.

    Beta(1, 0.05) has 16% of its mass nearer to 1 than any float is, where no sampler could go. So
    the mass beside a pole is spread evenly over a sliver that floats can resolve.
    """
    distribution = _distribution_of(prior, low, high)
    kind, a, b = prior
    if (kind == "beta" and a < 1) or (kind == "gamma" and a < b):
        # If the range starts below 0, the cube's floats are no finer at 0 than elsewhere.
        width = max(_POLE_WIDTH_AT_ZERO, -low * _POLE_WIDTH)
        distribution = _flattened(distribution, 0.0, width)
    if kind == "beta" and b < 1:
        distribution = _flattened(distribution, 1 - _POLE_WIDTH, 1.0)
    return distribution


def _flattened(original: _PriorDistribution, start: float, end: float) -> _PriorDistribution:
    """Make a distribution uniform from `start` to `end`, with the mass that it has there."""
    ends = np.array([start, end])
    levels = original.cdf(ends)
    mass = float(levels[1] - levels[0])
    if mass < _MIN_MASS:
        return original

    def is_within(numbers: Reals, bounds: Reals) -> NDArray[np.bool_]:
        return np.asarray((bounds[0] <= numbers) & (numbers <= bounds[1]))

    return _PriorDistribution(
        cdf=lambda x: np.where(is_within(x, ends), np.interp(x, ends, levels), original.cdf(x)),
        quantile=lambda u: np.where(
            is_within(u, levels), np.interp(u, levels, ends), original.quantile(u)
        ),
        log_density=lambda x: np.where(
            is_within(x, ends), math.log(mass / (end - start)), original.log_density(x)
        ),
    )


class _TruncatedPrior(NamedTuple):
    """One parameter's prior, within its range."""

    column: int
    is_log_scale: bool
    box: UnitBox
    distribution: _PriorDistribution
    mass_below: float
    mass_within: float


class Priors:
    """The joint prior over the unit cube of `UnitBox`. Creating it raises `InputError`."""

    def __init__(self, searched: Sequence[Searched]) -> None:
        self._priors: list[_TruncatedPrior] = []
        """Those of the parameters that have one. The others are uniform over the cube."""
        for column, parameter in enumerate(searched):
            box = UnitBox([parameter])
            if not (parameter.prior and box.free[0]):
                continue
            distribution = _without_poles(parameter.prior, box.low[0], box.high[0])
            below_low, below_high = distribution.cdf(np.append(box.low, box.high)).tolist()
            if not below_high - below_low > _MIN_MASS:
                raise InputError(
                    f"{parameter.name}: its prior lies almost wholly outside its range, "
                    f"{parameter.low:g} to {parameter.high:g}. Correct one of the two.",
                    parameter.place,
                )
            self._priors.append(
                _TruncatedPrior(
                    column=column,
                    is_log_scale=parameter.log,
                    box=box,
                    distribution=distribution,
                    mass_below=below_low,
                    mass_within=below_high - below_low,
                )
            )

    def place(self, uniform: Reals) -> Reals:
        """Turn rows of uniform draws into draws from the prior, by inverse transform sampling."""
        unit = uniform.copy()
        for prior in self._priors:
            levels = prior.mass_below + prior.mass_within * uniform[:, [prior.column]]
            values = prior.distribution.quantile(levels).clip(prior.box.low, prior.box.high)
            unit[:, [prior.column]] = prior.box.to_unit(values)
        return unit

    def log_density(self, unit: Reals) -> Reals:
        """Return the logarithm of the density at each row of points of the cube."""
        total = np.zeros(len(unit))
        for prior in self._priors:
            values = prior.box.from_unit(unit[:, [prior.column]])[:, 0]
            low, high = prior.box.low[0], prior.box.high[0]
            jacobian = values * math.log(high / low) if prior.is_log_scale else high - low
            with np.errstate(all="ignore"):
                logs = prior.distribution.log_density(values) + np.log(jacobian / prior.mass_within)
            # A density may be infinite or undefined at the very end of its support.
            total += np.where(logs < np.inf, logs, -np.inf)
        return total

    def probabilities(self, unit: Reals) -> Reals:
        """Return each coordinate's prior probability of a lower value. It undoes `place`."""
        uniform = unit.copy()
        for prior in self._priors:
            below = prior.distribution.cdf(prior.box.from_unit(unit[:, [prior.column]]))
            uniform[:, [prior.column]] = (below - prior.mass_below) / prior.mass_within
        return uniform
