"""Random numbers for kernels: xoshiro256++ with explicit state, and exact samplers.

A generator is a numpy record of type `GENERATOR`, so it can be copied along with a model's state.
"""

import math
from typing import Any, TypeAlias

import numpy as np

from .arrays import People, Reals
from .jit import helper, inlined

Generator: TypeAlias = Any
GENERATOR = np.dtype([(word, np.uint64) for word in "abcd"])

FEW = 8

_U = np.uint64
GOLDEN = _U(0x9E3779B97F4A7C15)
# log(k!) less Stirling's approximation, for the k that are too small for its series.
STIRLING_TAILS = np.array(
    [
        math.lgamma(k + 1) - (k + 0.5) * math.log(k + 1) + (k + 1) - 0.5 * math.log(2 * math.pi)
        for k in range(30)
    ]
)


@helper
def mix(x: np.uint64) -> np.uint64:
    """The output function of SplitMix64."""
    x = (x ^ (x >> _U(30))) * _U(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> _U(27))) * _U(0x94D049BB133111EB)
    return x ^ (x >> _U(31))


@inlined
def stream_start(seed: int, realisation: int, purpose: int) -> np.uint64:
    """Hash what names a stream."""
    return mix(mix(mix(_U(seed) + GOLDEN) + _U(realisation)) + _U(purpose))


@helper
def seed_generator(rng: Generator, seed: int, realisation: int, purpose: int) -> None:
    """Start the stream that one realisation of `seed` uses for one purpose."""
    x = stream_start(seed, realisation, purpose)
    rng.a = mix(x + GOLDEN)
    rng.b = mix(x + GOLDEN * _U(2))
    rng.c = mix(x + GOLDEN * _U(3))
    rng.d = mix(x + GOLDEN * _U(4))


@inlined
def _next_uniform(rng: Generator) -> float:
    total = rng.a + rng.d
    bits = ((total << _U(23)) | (total >> _U(41))) + rng.a
    return float(np.int64(bits >> _U(11))) * 2.0**-53


@inlined
def uniform(rng: Generator) -> float:
    """Draw from [0, 1), with 53 random bits."""
    drawn = _next_uniform(rng)
    a, b, c, d = rng.a, rng.b, rng.c, rng.d
    c ^= a
    d ^= b
    rng.a = a ^ d
    rng.b = b ^ c
    rng.c = c ^ (b << _U(17))
    rng.d = (d << _U(45)) | (d >> _U(19))
    return drawn


@helper
def below(rng: Generator, n: int) -> int:
    """Draw from 0 to n - 1. The bias is below n / 2^53."""
    return int(uniform(rng) * n)


@helper
def pick(rng: Generator, pool: People, size: int) -> int:
    """Pick one of the first `size` in the pool, and swap it to the last of those places."""
    index = below(rng, size)
    picked = pool[index]
    pool[index] = pool[size - 1]
    pool[size - 1] = picked
    return int(picked)


@helper
def gap_scale(p: float) -> float:
    """Prepare the chance `p` for `gap`."""
    if p >= 1.0:
        return 0.0
    return max(1.0 / math.log1p(-p), -1e300) if p > 0.0 else -1e300


@inlined
def gap(rng: Generator, scale: float) -> int:
    """Draw the number of failures before a success, up to 2^61."""
    return int(min(math.log(1.0 - uniform(rng)) * scale, 2.0**61))


@helper
def daily_chance(share: float, day: int, days: int) -> float:
    """Return the chance, on `day` from 0, that takes a `share` in equal parts over `days`.

    It is the chance for those who have not been taken yet, as in a vaccination campaign.
    """
    return min(share / (days - day * share), 1.0) if 0 <= day < days else 0.0


@helper
def poisson(rng: Generator, mean: float) -> int:
    """Draw from a Poisson distribution, in time that follows the mean."""
    total = 0
    while mean > 0.0:
        # A sum of Poisson draws is one, and in parts exp(-mean) cannot underflow.
        part = min(mean, 200.0)
        mean -= part
        count, mass, u = 0, math.exp(-part), uniform(rng)
        while u >= mass > 0.0:
            u -= mass
            count += 1
            mass *= part / count
        total += count
    return total


@helper
def binomial(rng: Generator, n: int, p: float) -> int:
    """Draw from a binomial distribution exactly, in time that does not grow with `n`."""
    rarer = min(p, 1.0 - p)
    count = _invert(rng, n, rarer) if n * rarer < 10.0 else _reject(rng, n, rarer)
    return count if p <= 0.5 else n - count


@inlined
def binomial_by_escape(rng: Generator, n: int, log_escape: float) -> int:
    """Draw the same as `binomial` would, given the logarithm of 1 - p."""
    # p is at most -log_escape, which settles most draws of a rare event without working p out.
    if log_escape > -0.5 and _next_uniform(rng) < 1.0 + n * log_escape:
        uniform(rng)
        return 0
    return binomial(rng, n, -math.expm1(log_escape))


@helper
def tabulate_binomial(table: Reals, p: float) -> None:
    """Prepare the chance `p` for `tabulated_binomial`, in a square table of side `FEW`.

    Row n has the chances of at most 0, 1, ... successes in n trials.
    """
    for n in range(FEW):
        below_less = 0.0
        for most in range(FEW):
            before = table[n - 1, most] if most < n else 1.0
            table[n, most] = (1.0 - p) * before + p * below_less if most < n else 1.0
            below_less = before


@inlined
def tabulated_binomial(rng: Generator, n: int, p: float, table: Reals) -> int:
    """Draw as `binomial` does. For few trials it takes no branch that could be mispredicted."""
    if n >= FEW:
        return binomial(rng, n, p)
    u = uniform(rng)
    count = 0
    for most in range(FEW):
        count += u >= table[_U(n), most]
    return count


@helper
def _invert(rng: Generator, n: int, p: float) -> int:
    u = uniform(rng)
    # (1 - p)^n is at least 1 - np, which settles most draws of a rare event without a logarithm.
    if u < 1.0 - n * p:
        return 0
    mass = _power(1.0 - p, n) if n < 256 else math.exp(n * math.log1p(-p))
    odds = p / (1.0 - p)
    count = 0
    while u >= mass > 0.0 and count < n:
        u -= mass
        count += 1
        mass *= odds * (n - count + 1) / count
    return count


@helper
def _power(base: float, exponent: int) -> float:
    result = 1.0
    for bit in range(8):
        result *= base if (exponent >> bit) & 1 else 1.0
        base *= base
    return result


@helper
def _reject(rng: Generator, n: int, p: float) -> int:
    """Transformed rejection with a squeeze (Hörmann, 1993), for np >= 10 and p <= 1/2."""
    spread = math.sqrt(n * p * (1.0 - p))
    b = 1.15 + 2.53 * spread
    a = -0.0873 + 0.0248 * b + 0.01 * p
    squeeze = 0.92 - 4.2 / b
    while True:
        u = uniform(rng) - 0.5
        v = uniform(rng)
        edge = 0.5 - abs(u)
        x = (2.0 * a / edge + b) * u + n * p + 0.5
        if not 0.0 <= x < n + 1.0:
            continue
        if edge >= 0.07 and v <= squeeze:
            return int(x)
        height = v * (2.83 + 5.1 / b) * spread / (a / (edge * edge) + b)
        if _under_mass(height, int(x), n, p):
            return int(x)


@helper
def _under_mass(height: float, k: int, n: int, p: float) -> bool:
    """Tell whether `height` is at most the probability of `k` over that of the mode."""
    mode = int((n + 1) * p)
    odds = p / (1.0 - p)
    if abs(k - mode) <= 15:
        rise = fall = 1.0
        for i in range(min(k, mode) + 1, max(k, mode) + 1):
            rise *= odds * (n + 1 - i)
            fall *= i
        return height * fall <= rise if k > mode else height * rise <= fall
    ratio = (
        (mode + 0.5) * math.log((mode + 1.0) / (odds * (n - mode + 1.0)))
        + (n + 1.0) * math.log1p((k - mode) / (n - k + 1.0))
        + (k + 0.5) * math.log(odds * (n - k + 1.0) / (k + 1.0))
    )
    tails = _tail(mode) + _tail(n - mode) - _tail(k) - _tail(n - k)
    return math.log(height) <= ratio + tails


@helper
def _tail(k: int) -> float:
    if k < STIRLING_TAILS.size:
        return float(STIRLING_TAILS[k])
    x = 1.0 / (k + 1.0)
    return (1.0 / 12.0 - (1.0 / 360.0 - x * x / 1260.0) * x * x) * x
