"""The log density of an observation, given its mean. Importing this imports numba.

Direct scores and the particle filter both use these functions, on SIMD vectors. The normal, Poisson
and negative binomial densities also take one number at a time.

| Distribution | `mean` | `spread` | `auxiliary` |
|---|---|---|---|
| Normal | The mean | The standard deviation | |
| Poisson | The mean | | |
| Negative binomial | The mean | The size | |
| Binomial | The denominator times the chance | | The denominator |
| Beta-binomial | The same | The sum of the beta's shapes | The denominator |
| Lognormal | The median | The sd of the logarithm | |
| Rounded normal | The normal's mean | k, as in a negative binomial | The share reported |
"""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numba import types
from numba.extending import overload

from ..kit.arrays import Reals
from ..kit.jit import HELPER_OPTIONS, helper, inlined, kernel
from ..kit.simd import functions as simd
from ..kit.simd.vectors import Lanes, block_of, sqrt, where
from .description import (
    BETA_BINOMIAL,
    BINOMIAL,
    GAUSSIAN,
    LOGNORMAL,
    MIN_MEAN,
    MIN_MEDIAN,
    NEGBIN,
    POISSON,
    ROUNDED_NORMAL,
)
from .normal_tails import log_normal_interval

LANES = (0,) * 16
"""The SIMD width. It is the length of a tuple, which numba knows when it compiles."""

MAX_MEAN = 1e150
"""A run that expects more has diverged, and the square of its error could overflow."""

_LOG_2PI = math.log(2 * math.pi)

_Numbers: TypeAlias = Lanes | float
_Function: TypeAlias = Callable[[Any], Any]


def _for_scalar_or_simd(scalar_version: _Function, simd_version: _Function) -> _Function:
    """Make a function for kernels that takes one number or a SIMD vector."""

    def function(x: Any) -> Any:
        raise NotImplementedError("Only a kernel can call this.")

    @overload(function, jit_options={**HELPER_OPTIONS, "forceinline": True}, strict=False)  # type: ignore[untyped-decorator]
    def choose(x: Any) -> _Function:
        chosen = scalar_version if isinstance(x, types.Float) else simd_version
        return lambda x: chosen(x)

    return function


# Both comparisons are written so that NaN stays NaN.
@inlined
def _floor_number(mean: float) -> float:
    return MIN_MEAN if mean < MIN_MEAN else mean


@inlined
def _floor_lanes(mean: Lanes) -> Lanes:
    return where(mean < MIN_MEAN, MIN_MEAN, mean)


floor_mean = _for_scalar_or_simd(_floor_number, _floor_lanes)
"""Raise a count's mean to `MIN_MEAN`, if it is below."""
_log = _for_scalar_or_simd(math.log, simd.log)
_log1p = _for_scalar_or_simd(math.log1p, simd.log1p)
_log_gamma = _for_scalar_or_simd(math.lgamma, simd.log_gamma)


@inlined
def negbin_terms(value: _Numbers, odds: _Numbers, size: _Numbers) -> tuple[Any, Any]:
    """Return a and b, where a - b is the part of the log density that depends on the mean.

    `odds` is the mean divided by `size`.
    """
    return value * _log(odds), (value + size) * _log1p(odds)


@inlined
def elementary_kernel(kind: int, value: _Numbers, mean: _Numbers, spread: _Numbers) -> Any:
    """Do as `log_density_kernel` does, for a normal, Poisson or negative binomial distribution."""
    if kind == GAUSSIAN:
        return -0.5 * ((value - mean) / spread) * ((value - mean) / spread)
    mean = floor_mean(mean)
    if kind == POISSON:
        return value * _log(mean) - mean
    added, subtracted = negbin_terms(value, mean * (1.0 / spread), spread)
    return added - subtracted


@inlined
def _rounded_normal(value: Lanes, mean: Lanes, size: Lanes, share_reported: Lanes) -> Lanes:
    """Return the log probability that a normal number rounds to `value`, or to at most a 0.

    See He, Ionides and King (2010), Journal of the Royal Society Interface 7.
    """
    mean = _floor_lanes(mean)
    share_missed = where(share_reported < 1.0, 1.0 - share_reported, 0.0)
    width = 1.0 / sqrt(mean * (share_missed + mean / size))
    # By symmetry, the interval is taken on the upper side of the mean.
    is_zero = value < 0.5
    distance = where(is_zero, mean, abs(value - mean))
    return log_normal_interval(distance * width, width, is_zero)


@helper
def _outlined_kernel(
    kind: int, value: Lanes, mean: Lanes, spread: Lanes, auxiliary: Lanes
) -> Lanes:
    """Serve the other distributions, whose code is too long to repeat wherever it is called."""
    if kind == ROUNDED_NORMAL:
        return _rounded_normal(value, mean, spread, auxiliary)
    if kind == LOGNORMAL:
        median = where(mean < MIN_MEDIAN, MIN_MEDIAN, mean)
        deviate = simd.log(value / median) / spread
        return -0.5 * deviate * deviate
    positives = _floor_lanes(where(mean > auxiliary - MIN_MEAN, auxiliary - MIN_MEAN, mean))
    chance = positives / auxiliary
    complement = _floor_lanes(auxiliary - positives) / auxiliary
    if kind == BINOMIAL:
        return value * simd.log(chance) + (auxiliary - value) * simd.log(complement)
    of_positives = _log_gamma_ratio(spread * chance, value)
    return of_positives + _log_gamma_ratio(spread * complement, auxiliary - value)


@helper
def _log_gamma_ratio(base: Lanes, increase: Lanes) -> Lanes:
    return log_rising_factorial(base, increase, simd.log_gamma(base))


@inlined
def log_density_kernel(
    kind: int, value: _Numbers, mean: Lanes, spread: _Numbers, auxiliary: _Numbers
) -> Lanes:
    """Return the terms of the log density that depend on the mean."""
    if kind <= NEGBIN:
        return elementary_kernel(kind, value, mean, spread)
    return _outlined_kernel(
        kind,
        simd.full_like(mean, value),
        mean,
        simd.full_like(mean, spread),
        simd.full_like(mean, auxiliary),
    )


@inlined
def log_rising_factorial(size: _Numbers, value: _Numbers, log_gamma_of_size: _Numbers) -> Any:
    """Return log Γ(size + value) - log Γ(size)."""
    return _log_gamma(value + size) - log_gamma_of_size


@helper
def _outlined_constant(kind: int, value: Lanes, spread: Lanes, auxiliary: Lanes) -> Lanes:
    if kind == ROUNDED_NORMAL:
        return simd.full_like(value, 0.0)
    if kind == LOGNORMAL:
        return -0.5 * _LOG_2PI - simd.log(spread * value)
    log_choices = _log_gamma_ratio(auxiliary - value + 1.0, value) - simd.log_gamma(value + 1.0)
    if kind == BETA_BINOMIAL:
        return log_choices - _log_gamma_ratio(spread, auxiliary)
    return log_choices


@inlined
def _log_normalising_constant(kind: int, value: Lanes, spread: Lanes, auxiliary: Lanes) -> Lanes:
    """Return the terms that `log_density_kernel` leaves out."""
    if kind == GAUSSIAN:
        return -0.5 * _LOG_2PI - _log(spread)
    if kind == POISSON:
        return -_log_gamma(value + 1.0)
    if kind == NEGBIN:
        return log_rising_factorial(spread, value, _log_gamma(spread)) - _log_gamma(value + 1.0)
    return _outlined_constant(kind, value, spread, auxiliary)


@inlined
def log_density(kind: int, value: Lanes, mean: Lanes, spread: Lanes, auxiliary: Lanes) -> Lanes:
    """Return the whole log density, or for a count its log probability."""
    constant = _log_normalising_constant(kind, value, spread, auxiliary)
    return log_density_kernel(kind, value, mean, spread, auxiliary) + constant


def log_densities(
    kind: int,
    values: Reals,
    means: Reals,
    spreads: Reals,
    scales: Reals,
    denominators: Reals | None,
) -> Reals:
    """Return the log density of each value for each run.

    A run has a row of means, a spread and a scale. A binomial value has a denominator.
    """
    return _tabulate(kind, values, means, spreads, scales, denominators)[0]


def log_likelihoods(
    kind: int,
    values: Reals,
    means: Reals,
    spreads: Reals,
    scales: Reals,
    denominators: Reals | None,
) -> Reals:
    """Return the sum of each run's `log_densities`, in order, or NaN if a mean has diverged.

    Any means after those of the values, such as a forecast's, are ignored.
    """
    return _tabulate(kind, values, means, spreads, scales, denominators)[1]


def _tabulate(
    kind: int,
    values: Reals,
    means: Reals,
    spreads: Reals,
    scales: Reals,
    denominators: Reals | None,
) -> tuple[Reals, Reals]:
    """Return the log densities and their sums."""
    runs, count = len(means), len(values)
    if means.shape[1] < count:
        raise ValueError("each value needs a mean")
    table = np.empty((runs + 3, math.ceil(count / len(LANES)) * len(LANES)))
    table[runs:] = 1.0
    table[runs, :count] = values
    if denominators is not None:
        table[runs + 1, :count] = denominators
    sums = np.empty(runs)
    # These are copies, so that the kernel is compiled for only one kind of array.
    means, spreads, scales = (np.array(of, float, order="C") for of in (means, spreads, scales))
    _fill_table(kind, count, means, spreads, scales, table, sums)
    return table[:runs, :count], sums


@kernel
def _fill_table(
    kind: int, count: int, means: Reals, spreads: Reals, scales: Reals, table: Reals, sums: Reals
) -> None:
    """Fill in a row of the table for each run, with `count` log densities, and their sums."""
    for run in range(sums.size):
        for index in range(table.shape[1]):
            table[run, index] = means[run, index] if index < count else 1.0
    _replace_means_by_densities(kind, table, spreads, scales)
    for run in range(sums.size):
        total = 0.0
        for index in range(count):
            total += table[run, index] if abs(means[run, index]) < MAX_MEAN else math.nan
        sums[run] = total


@inlined
def _replace_means_by_densities(kind: int, table: Reals, spreads: Reals, scales: Reals) -> None:
    """Each run has a row of means. After those come the values, the denominators, and ones."""
    runs = spreads.size
    cells = block_of(table, LANES)
    blocks = table.shape[1] // len(LANES)
    ones = cells[(runs + 2) * blocks]
    for block in range(blocks):
        value = cells[runs * blocks + block]
        auxiliary = cells[(runs + 1) * blocks + block]
        constant = ones
        for run in range(runs):
            spread = ones * spreads[run]
            if kind == ROUNDED_NORMAL:
                auxiliary = ones * scales[run]
            # The constant is most of the work, and runs with the same spread share it.
            if run == 0 or spreads[run] != spreads[run - 1]:
                constant = _log_normalising_constant(kind, value, spread, auxiliary)
            cell = run * blocks + block
            cells[cell] = log_density_kernel(kind, value, cells[cell], spread, auxiliary) + constant
