"""Exact random draws for `Lanes`, by the generator of `kit/random.py`.

Each lane has its own xoshiro256++ stream, in a block's first slots. Counts with a small mean are
drawn by inversion, and the others by transformed rejection. A lane's stream advances only for its
own draws, whatever its neighbours ask.
"""

import math

import numpy as np

from ..jit import helper, inlined
from ..random import GOLDEN_GAMMA, STIRLING_CORRECTIONS, splitmix64, stream_start
from .functions import exp, expm1, full_like, log, log1p, maximum, minimum
from .vectors import Block, Lanes, Mask, bits_of, floor, from_bits, mask_bits, sqrt, where

STREAM_SLOTS = 4

_ONE_BITS = 0x3FF << 52
_MAX_MEAN_FOR_INVERSION = 48.0
# A count past this has a chance far below that of any uniform draw.
_MAX_INVERTED_COUNT = 160
_RECIPROCALS = 1 / np.arange(1.0, _MAX_INVERTED_COUNT + 1)
# Below this count, the series for Stirling's correction is too rough, and the table serves.
_TABULATED_CORRECTIONS = 12
# Far more than rounding can put between two ways to compute a log ratio of chances.
_ROUNDING_MARGIN = 1e-5


@helper
def seed_lane(block: Block, lane: int, seed: int, run: int, purpose: int) -> None:
    """Start one lane's stream, as `seed_generator` would."""
    start = stream_start(seed, run, purpose)
    for word in range(STREAM_SLOTS):
        bits = splitmix64(start + GOLDEN_GAMMA * np.uint64(word + 1))
        block[word, lane] = np.uint64(bits).view(np.float64)


@inlined
def uniform(block: Block, active: Mask) -> Lanes:
    """Draw from (0, 1), with 52 random bits. Only the streams of the `active` lanes advance."""
    a, b, c, d = bits_of(block[0]), bits_of(block[1]), bits_of(block[2]), bits_of(block[3])
    total = a + d
    bits = ((total << 23) | (total >> 41)) + a
    c ^= a
    d ^= b
    block[0] = where(active, from_bits(a ^ d), block[0])
    block[1] = where(active, from_bits(b ^ c), block[1])
    block[2] = where(active, from_bits(c ^ (b << 17)), block[2])
    block[3] = where(active, from_bits((d << 45) | (d >> 19)), block[3])
    # The bits make a float in [1, 2). Taking just under 1 from it leaves neither 0 nor 1.
    return from_bits((bits >> 12) | _ONE_BITS) - (1.0 - 2.0**-53)


@inlined
def binomial(block: Block, n: Lanes, hazard: Lanes) -> Lanes:
    """Draw the successes in `n` trials, each with the chance 1 - exp(-hazard)."""
    mean = n * hazard
    small = (mean > 0.0) & (mean <= _MAX_MEAN_FOR_INVERSION)
    count = full_like(mean, 0.0)
    if mask_bits(small):
        odds = expm1(hazard)
        count = minimum(n, _by_inversion(block, small, exp(-mean), n, odds, 1.0))
    large = mean > _MAX_MEAN_FOR_INVERSION
    if mask_bits(large):
        count = where(large, _binomial_by_rejection(block, large, n, hazard), count)
    return count


@inlined
def binomial_by_odds(block: Block, n: Lanes, weight: Lanes, other_weight: Lanes) -> Lanes:
    """Draw the successes in `n` trials, when the odds are `weight` to `other_weight`."""
    smaller = minimum(weight, other_weight)
    hazard = where(smaller > 0.0, log1p(smaller / maximum(weight, other_weight)), 0.0)
    count = binomial(block, n, hazard)
    return where(weight < other_weight, count, n - count)


@inlined
def poisson(block: Block, mean: Lanes) -> Lanes:
    """Draw from a Poisson distribution."""
    small = (mean > 0.0) & (mean <= _MAX_MEAN_FOR_INVERSION)
    count = full_like(mean, 0.0)
    if mask_bits(small):
        count = _by_inversion(block, small, exp(-mean), full_like(mean, 1.0), mean, 0.0)
    large = mean > _MAX_MEAN_FOR_INVERSION
    if mask_bits(large):
        count = where(large, _poisson_by_rejection(block, large, mean), count)
    return count


@inlined
def _by_inversion(
    block: Block, active: Mask, mass: Lanes, n: Lanes, odds: Lanes, n_decrement: float
) -> Lanes:
    """Draw a count by sequential search of its distribution, given the probability `mass` of 0.

    From k to k + 1, the probability is multiplied by odds (n - k n_decrement) / (k + 1). That is a
    binomial if `n_decrement` is 1, and a Poisson of mean `odds` if it is 0 and `n` is 1.
    """
    remaining = where(active, uniform(block, active) - mass, -1.0)
    mass, odds = where(active, mass, 0.0), where(active, odds, 0.0)
    count = full_like(n, 0.0)
    # Asking whether any lane is still searching is slow, so it is done once in four terms.
    for first in range(0, _MAX_INVERTED_COUNT, 4):
        if not mask_bits(remaining > 0.0):
            break
        for k in range(first, first + 4):
            count = where(remaining > 0.0, count + 1.0, count)
            mass *= n * (odds * _RECIPROCALS[np.uint64(k)])
            remaining -= mass
            n -= n_decrement
    return count


@helper
def _binomial_by_rejection(block: Block, active: Mask, n: Lanes, hazard: Lanes) -> Lanes:
    """Algorithm BTRS of Hörmann (1993, Journal of Statistical Computation and Simulation 46).

    It counts the rarer outcome, and leaves to inversion the lanes that expect under 10 of those.
    """
    success, failure = -expm1(-hazard), exp(-hazard)
    p, q = minimum(success, failure), maximum(success, failure)
    count = full_like(n, 0.0)
    few = active & (n * p < 10.0)
    if mask_bits(few):
        count = minimum(n, _by_inversion(block, few, exp(n * log1p(-p)), n, p / q, 1.0))
    sd = sqrt(n * p * q)
    b = 1.15 + 2.53 * sd
    a = -0.0873 + 0.0248 * b + 0.01 * p
    squeeze = 0.92 - 4.2 / b
    mode = floor((n + 1.0) * p)
    pending = active & ~few
    while mask_bits(pending):
        u, v = uniform(block, pending) - 0.5, uniform(block, pending)
        edge_distance = 0.5 - abs(u)
        k = floor((2.0 * a / edge_distance + b) * u + n * p + 0.5)
        in_range = pending & (k >= 0.0) & (k <= n)
        accepted = in_range & (edge_distance >= 0.07) & (v <= squeeze)
        if mask_bits(in_range & ~accepted):
            height = v * (2.83 + 5.1 / b) * sd / (a / (edge_distance * edge_distance) + b)
            accepted |= _is_under_binomial(in_range & ~accepted, log(height), k, mode, n, p / q)
        count = where(accepted, k, count)
        pending &= ~accepted
    return where(success <= failure, count, n - count)


@helper
def _poisson_by_rejection(block: Block, active: Mask, mean: Lanes) -> Lanes:
    """Algorithm PTRS of Hörmann (1993, Insurance: Mathematics and Economics 12)."""
    b = 0.931 + 2.53 * sqrt(mean)
    a = -0.059 + 0.02483 * b
    squeeze = 0.9277 - 3.6224 / (b - 2.0)
    count = full_like(mean, 0.0)
    while mask_bits(active):
        u, v = uniform(block, active) - 0.5, uniform(block, active)
        edge_distance = 0.5 - abs(u)
        k = floor((2.0 * a / edge_distance + b) * u + mean + 0.43)
        in_range = active & (k >= 0.0)
        accepted = in_range & (edge_distance >= 0.07) & (v <= squeeze)
        if mask_bits(in_range & ~accepted):
            height = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge_distance * edge_distance) + b)
            accepted |= in_range & (log(height) <= _log_poisson_pmf(k, mean))
        count = where(accepted, k, count)
        active &= ~accepted
    return count


@inlined
def _is_under_binomial(
    active: Mask, log_height: Lanes, k: Lanes, mode: Lanes, n: Lanes, odds: Lanes
) -> Mask:
    """Tell in which `active` lanes a height is at most the chance of `k` over that of the mode."""
    estimate, max_error = _estimate_log_binomial_ratio(k, mode, n, odds)
    is_under = log_height <= estimate
    unsure = active & ~(abs(log_height - estimate) > max_error + _ROUNDING_MARGIN)
    if mask_bits(unsure):
        # With the other lanes masked, the compiler cannot move this work out of the rare branch.
        exact = _log_binomial_ratio(k, where(unsure, mode, k), n, odds)
        is_under = (is_under & ~unsure) | (unsure & (log_height <= exact))
    return active & is_under


@inlined
def _estimate_log_binomial_ratio(
    k: Lanes, mode: Lanes, n: Lanes, odds: Lanes
) -> tuple[Lanes, Lanes]:
    """Return nearly what `_log_binomial_ratio` does, with no logarithm, and a bound on the error.

    The ratio is a product of d = |k - mode| factors odds (n + 1 - i) / i. Their logarithms are
    expanded about the middle i, where the odd terms cancel. With x = d / i, the sum of log(i + j)
    is d log(i) - d (d^2 - 1) / (24 i^2), less at most d x^4 / (320 (1 - x^2 / 4)). The same holds
    for n + 1 - i, with the other sign. The middle factor is (1 + s) / (1 - s), whose logarithm is
    2 s + 2 s^3 / 3, to within 2 |s|^5 / (5 (1 - s^2)). The bound covers x and 2 |s| up to 1.
    """
    offset = k - mode
    successes = 0.5 * (k + mode + 1.0)
    failures = n + 1.0 - successes
    s = (odds * failures - successes) / (odds * failures + successes)
    s2 = s * s
    per_success, per_failure = 1.0 / (successes * successes), 1.0 / (failures * failures)
    curvature = (offset * offset - 1.0) * (per_success - per_failure) * (1 / 24)
    estimate = offset * (s * (2.0 + s2 * (2 / 3)) + curvature)
    x2 = offset * offset * maximum(per_success, per_failure)
    max_error = abs(offset) * (x2 * x2 * (1 / 240) + abs(s) * s2 * s2 * (8 / 15))
    return estimate, where((x2 <= 1.0) & (s2 <= 0.25), max_error, math.inf)


@helper
def _log_binomial_ratio(k: Lanes, mode: Lanes, n: Lanes, odds: Lanes) -> Lanes:
    """Return the logarithm of the chance of `k` over that of the mode, by Stirling's formula."""
    offset = k - mode
    failures = n - mode + 1.0
    corrections = _stirling_correction(mode) + _stirling_correction(n - mode)
    corrections = corrections - _stirling_correction(k) - _stirling_correction(n - k)
    return (
        offset * log(odds * (failures - offset) / (k + 1.0))
        - (mode + 0.5) * log1p(offset / (mode + 1.0))
        - (failures - 0.5) * log1p(-offset / failures)
        + corrections
    )


@helper
def _log_poisson_pmf(k: Lanes, mean: Lanes) -> Lanes:
    """Return the logarithm of a Poisson chance, with no loss of digits when both are huge."""
    excess = (k + 1.0) - mean
    return (
        excess
        - (k + 0.5) * log1p(excess / mean)
        - 0.5 * log(2 * math.pi * mean)
        - _stirling_correction(k)
    )


@inlined
def _stirling_correction(k: Lanes) -> Lanes:
    """Return log(k!) less Stirling's approximation."""
    r = 1.0 / (k + 1.0)
    r2 = r * r
    correction = r * (1 / 12 - r2 * (1 / 360 - r2 * (1 / 1260 - r2 * (1 / 1680))))
    if mask_bits((k >= 0.0) & (k < _TABULATED_CORRECTIONS)):
        for small in range(_TABULATED_CORRECTIONS):
            correction = where(k == small, STIRLING_CORRECTIONS[small], correction)
    return correction


@inlined
def normal(block: Block, active: Mask) -> Lanes:
    """Draw a standard normal, by the polar method of Marsaglia and Bray (1964, SIAM Review 6)."""
    # Inactive lanes keep this value, which has a logarithm.
    accepted = radius_squared = where(active, 0.5, 0.5)
    while mask_bits(active):
        x, y = 2.0 * uniform(block, active) - 1.0, 2.0 * uniform(block, active) - 1.0
        inside = active & (x * x + y * y < 1.0)
        accepted = where(inside, x, accepted)
        radius_squared = where(inside, x * x + y * y, radius_squared)
        active &= ~inside
    return accepted * sqrt(-2.0 * log(radius_squared) / radius_squared)


@helper
def gamma(block: Block, active: Mask, shape: Lanes) -> Lanes:
    """Draw from a gamma distribution of scale 1, by the method of Marsaglia and Tsang.

    See their paper of 2000 (ACM Transactions on Mathematical Software 26, 363-372). It needs a
    shape of 1 or more. A smaller one is raised by 1, and the draw multiplied by U^(1 / shape).
    """
    boosted = active & (shape < 1.0)
    d = where(boosted, shape + 1.0, shape) - 1 / 3
    c = 1.0 / sqrt(9.0 * d)
    draw = full_like(shape, 0.0)
    while mask_bits(active):
        x, u = normal(block, active), uniform(block, active)
        root = 1.0 + c * x
        v = root * root * root
        in_range = active & (v > 0.0)
        accepted = in_range & (u < 1.0 - 0.0331 * (x * x) * (x * x))
        if mask_bits(in_range & ~accepted):
            accepted |= in_range & (log(u) < 0.5 * x * x + d * (1.0 - v + log(v)))
        draw = where(accepted, d * v, draw)
        active &= ~accepted
    if mask_bits(boosted):
        draw = where(boosted, draw * exp(log(uniform(block, boosted)) / shape), draw)
    return draw
