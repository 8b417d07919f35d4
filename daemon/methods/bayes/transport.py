"""A triangular transport map, which turns a curved posterior into a nearly standard normal one.

The unknowns are put in an order, and each is regressed on those before it:

    z[j] = (g[j](x[j]) - mean[j](x[:j])) / scale[j](x[:j]).

The mean is a polynomial, and the logarithm of the scale is linear, in the logarithms of the earlier
unknowns. Both also have a plain term in each unknown itself, since data often settle a sum as well
as a product. The link g is the identity, the logarithm, or the probit of the prior's distribution
function. A Markov chain that moves in z follows a ridge round its bends: Parno and Marzouk (2018),
SIAM/ASA Journal on Uncertainty Quantification 6.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from ....calculator.kit.arrays import Reals, Wholes, round_to_bits
from ...spec.priors import Priors
from .probit import ProbitLink

IDENTITY, LOGARITHM, PROBIT = LINKS = range(3)

_PLAIN = (-1,)
"""Stands among the monomials for the next input's plain term."""
_MAX_DEGREE = 3
_MAX_TERMS = 1250
"""So the mean is a cubic up to 18 unknowns, a quadratic up to 48, and linear beyond."""
_MIN_POINTS_PER_TERM = 4
_PENALTIES = (1e-7, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 1.0, 1e3)
"""The ridge penalties that are tried on the polynomial's curved terms."""
_OFFSET_SHARE = 0.05
"""The inputs are log(x + c), with c this share of x's mean, so that they are bounded below."""
_SCALE_ITERATIONS = 12
_RESIDUAL_FREEDOM = 8
"""Residuals are taken for Student's t with these degrees of freedom, so that none can dominate."""
_MAX_LOG_SCALE_CHANGE = 3.0
"""How far a scale's logarithm may be extrapolated from its mean."""
_PLAIN_PENALTY = 1e-7
"""An unknown and its logarithm are nearly collinear if it is well determined."""
_TINY = 1e-300


class Mapped(NamedTuple):
    """Points of the unit cube, their images, and the log determinants of dz/dx."""

    points: Reals
    images: Reals
    log_jacobians: Reals


class _Inputs(NamedTuple):
    """What the regressions see of the unknowns, standardised alike."""

    logs: Reals
    plain: Reals

    @classmethod
    def of(cls, shifted: Reals, log_means: Reals, log_sds: Reals) -> "_Inputs":
        centred = np.log(shifted) - log_means
        return cls(centred / log_sds, np.expm1(centred) / log_sds)


@dataclass(frozen=True)
class TriangularMap:
    """Arrays go by the position in `order`. The coefficients have a column for each position."""

    priors: Sequence[Priors]
    """Of each unknown alone, in the cube's own order."""
    order: Wholes
    links: Wholes
    offsets: Reals
    input_means: Reals
    input_sds: Reals
    degree: int
    mean_coefficients: Reals
    scale_coefficients: Reals

    def forward(self, points: Reals) -> Mapped:
        """Map points of the unit cube."""
        ordered = points[:, self.order]
        outputs, log_slopes = np.empty(ordered.shape), np.empty(ordered.shape)
        for position, column in enumerate(self.order):
            prior, link = self.priors[column], self.links[position]
            outputs[:, position] = _link(link, prior, ordered[:, position])
            log_slopes[:, position] = _log_slope(
                link, prior, ordered[:, position], outputs[:, position]
            )
        inputs = _Inputs.of(ordered + self.offsets, self.input_means, self.input_sds)
        means = _polynomial_terms(inputs, self.degree) @ self.mean_coefficients
        log_scales = _log_scales(_polynomial_terms(inputs, 1), self.scale_coefficients)
        images = (outputs - means) * np.exp(-log_scales)
        return Mapped(points, images, (log_slopes - log_scales).sum(axis=1))

    def inverse(self, images: Reals) -> Mapped:
        """Find the points that have these images. One outside the cube has a Jacobian of NaN."""
        count, dimensions = images.shape
        factors, ends = _term_table(dimensions, self.degree)
        terms = np.ones((ends[-1], count))
        linear_terms = np.ones((2 * dimensions - 1, count))
        points, log_jacobians = np.empty(images.shape), np.zeros(count)
        for position, column in enumerate(self.order):
            known = ends[position]
            mean = self.mean_coefficients[:known, position] @ terms[:known]
            varying = slice(1, 2 * position + 1)
            change = self.scale_coefficients[varying, position] @ linear_terms[varying]
            change = change.clip(-_MAX_LOG_SCALE_CHANGE, _MAX_LOG_SCALE_CHANGE)
            log_scale = self.scale_coefficients[0, position] + change
            output = mean + np.exp(log_scale) * images[:, position]
            prior, link = self.priors[column], self.links[position]
            values = _inverse_link(link, prior, output)
            inside = (values > 0) & (values < 1)
            # The rest of such a point is never used, and must only stay finite.
            points[:, column] = values = np.where(inside, values, 0.5)
            log_slope = _log_slope(link, prior, values, output)
            log_jacobians += np.where(inside, log_slope - log_scale, np.nan)
            if position + 1 < dimensions:
                shifted = values + self.offsets[position]
                logs, plain = _Inputs.of(
                    shifted, self.input_means[position], self.input_sds[position]
                )
                linear_terms[2 * position + 1 : 2 * position + 3] = plain, logs
                terms[known] = plain
                for new, lower in factors[position]:
                    terms[new] = terms[lower] * logs
        return Mapped(points, images, log_jacobians)


def fit_map(points: Reals, priors: Sequence[Priors], effective_size: int = 0) -> TriangularMap:
    """Fit a map to equally weighted points, whose two halves must be nearly independent.

    The penalties and the links are chosen by cross-validation between the halves. Points that were
    resampled from few give the `effective_size` of those, which limits the polynomial's degree.
    """
    count, dimensions = points.shape
    probits = np.column_stack([_link(PROBIT, priors[j], points[:, j]) for j in range(dimensions)])
    # The best determined go last, since they are the nearest to being functions of the others.
    order = np.argsort(-probits.std(axis=0), kind="stable")
    ordered = points[:, order]
    offsets = _OFFSET_SHARE * ordered.mean(axis=0)
    log_inputs = np.log(ordered + offsets)
    input_means = log_inputs.mean(axis=0)
    input_sds = log_inputs.std(axis=0) + 1e-12
    inputs = _Inputs.of(ordered + offsets, input_means, input_sds)

    # Every unknown is fitted under every link. Column link × dimensions + position has one pair.
    outputs = np.hstack([ordered, np.log(ordered), probits[:, order]])
    log_slopes = np.column_stack(
        [
            _log_slope(link, priors[column], ordered[:, at], outputs[:, link * dimensions + at])
            for link in LINKS
            for at, column in enumerate(order)
        ]
    )
    degree = _affordable_degree(dimensions, effective_size or count)
    mean_coefficients, residuals = _fit_means(inputs, outputs, degree)
    scale_coefficients, log_densities = _fit_scales(inputs, residuals)
    fit_by_link = (log_densities + log_slopes).mean(axis=0).reshape(len(LINKS), dimensions)
    links = np.nan_to_num(fit_by_link, nan=-np.inf).argmax(axis=0)
    chosen = links * dimensions + np.arange(dimensions)
    # Matrix products differ in their last digits between processors, and those are rounded away.
    return TriangularMap(
        priors=priors,
        order=order,
        links=links,
        offsets=round_to_bits(offsets),
        input_means=round_to_bits(input_means),
        input_sds=round_to_bits(input_sds),
        degree=degree,
        mean_coefficients=np.ascontiguousarray(round_to_bits(mean_coefficients[:, chosen])),
        scale_coefficients=np.ascontiguousarray(round_to_bits(scale_coefficients[:, chosen])),
    )


def count_terms(dimensions: int, degree: int) -> int:
    """Count the terms of the last unknown's polynomial, which has all the others for inputs."""
    return math.comb(dimensions - 1 + degree, degree) + dimensions - 1


def _affordable_degree(dimensions: int, points: int) -> int:
    limit = min(_MAX_TERMS, points // _MIN_POINTS_PER_TERM)
    degrees = range(2, _MAX_DEGREE + 1)
    return max((each for each in degrees if count_terms(dimensions, each) <= limit), default=1)


def _fit_means(inputs: _Inputs, outputs: Reals, degree: int) -> tuple[Reals, Reals]:
    """Return the coefficients of each output, and its residuals under the other half's fit."""
    count, dimensions = inputs.logs.shape
    terms = _polynomial_terms(inputs, degree)
    is_known = _known_terms(dimensions, degree)
    monomials = list(_monomials(dimensions, degree))
    is_curved = np.array([len(monomial) > 1 for monomial in monomials])
    least_penalties = [_PLAIN_PENALTY if each == _PLAIN else 1e-10 for each in monomials]
    centres = outputs.mean(axis=0)
    outputs = outputs - centres
    halves = slice(count // 2), slice(count // 2, None)
    grams = [terms[half].T @ terms[half] for half in halves]
    moments = [terms[half].T @ outputs[half] for half in halves]

    coefficients, residuals = np.zeros(is_known.shape), outputs.copy()
    least_errors = np.full(outputs.shape[1], np.inf)
    for penalty in _PENALTIES if degree > 1 else _PENALTIES[:1]:
        ridge = np.diag(count * np.where(is_curved, penalty, least_penalties))
        errors = np.empty(outputs.shape)
        for half, gram, moment in zip(reversed(halves), grams, moments, strict=True):
            fitted = _NestedRegression(gram + ridge, is_known).solve(moment)
            errors[half] = outputs[half] - terms[half] @ fitted
        mean_errors = abs(errors).mean(axis=0)
        better = mean_errors < least_errors
        if better.any():
            whole = _NestedRegression(sum(grams) + ridge, is_known).solve(moments[0] + moments[1])
            coefficients[:, better], residuals[:, better] = whole[:, better], errors[:, better]
            least_errors[better] = mean_errors[better]
    coefficients[0] += centres
    return coefficients, residuals


def _fit_scales(inputs: _Inputs, residuals: Reals) -> tuple[Reals, Reals]:
    """Fit log-linear scales by Fisher scoring. Also return the residuals' log densities."""
    count, dimensions = inputs.logs.shape
    terms = _polynomial_terms(inputs, 1)
    ridge = np.diag(np.append(0.0, np.full(terms.shape[1] - 1, 0.01 * count)))
    regression = _NestedRegression(terms.T @ terms + ridge, _known_terms(dimensions, 1))
    squares = residuals**2 + _TINY
    freedom = _RESIDUAL_FREEDOM
    coefficients = np.zeros((terms.shape[1], residuals.shape[1]))
    coefficients[0] = np.log(squares.mean(axis=0)) / 2
    for _ in range(_SCALE_ITERATIONS):
        ratios = squares * np.exp(-2 * _log_scales(terms, coefficients))
        scores = (freedom + 1) * ratios / (freedom + ratios) - 1
        coefficients += regression.solve(terms.T @ scores / 2 - ridge @ coefficients)
    log_scales = _log_scales(terms, coefficients)
    ratios = squares * np.exp(-2 * log_scales)
    return coefficients, -log_scales - (freedom + 1) / 2 * np.log1p(ratios / freedom)


class _NestedRegression:
    """Solves many least-squares problems at once, each of which uses only the first few terms.

    The Cholesky factor of a leading block of the Gram matrix is that block of the whole factor.
    """

    def __init__(self, gram: Reals, is_known: np.ndarray) -> None:
        self._factor = cholesky(gram, lower=True, check_finite=False)
        self._is_known = is_known

    def solve(self, moments: Reals) -> Reals:
        """Return a column of coefficients for each column of the terms' products with an output."""
        halfway = solve_triangular(self._factor, moments, lower=True, check_finite=False)
        halfway *= self._is_known
        solved = solve_triangular(self._factor, halfway, lower=True, trans="T", check_finite=False)
        return np.asarray(solved)


def _log_scales(linear_terms: Reals, coefficients: Reals) -> Reals:
    changes = linear_terms[:, 1:] @ coefficients[1:]
    return np.asarray(coefficients[0] + changes.clip(-_MAX_LOG_SCALE_CHANGE, _MAX_LOG_SCALE_CHANGE))


def _monomials(dimensions: int, degree: int) -> Iterator[tuple[int, ...]]:
    """Yield each term as its inputs, such that those of the first k inputs come before the rest."""
    yield ()
    for newest in range(dimensions - 1):
        yield _PLAIN
        for others in range(degree):
            for earlier in combinations_with_replacement(range(newest + 1), others):
                yield (*earlier, newest)


@cache
def _term_table(dimensions: int, degree: int) -> tuple[list[list[tuple[slice, Wholes]]], list[int]]:
    """Say how the terms are built, and how many are known before each unknown.

    Each input has a pair for each degree: its new terms, and the lower ones that it multiplies.
    """
    index_of = {monomial: index for index, monomial in enumerate(_monomials(dimensions, degree))}
    ends = [count_terms(position + 1, degree) for position in range(dimensions)]
    factors = []
    for newest in range(dimensions - 1):
        by_degree = []
        for length in range(1, degree + 1):
            new = [term for term in index_of if len(term) == length and term[-1] == newest]
            lower = np.array([index_of[term[:-1]] for term in new])
            by_degree.append((slice(index_of[new[0]], index_of[new[-1]] + 1), lower))
        factors.append(by_degree)
    return factors, ends


def _known_terms(dimensions: int, degree: int) -> np.ndarray:
    """Tell, by term and output, whether the term has only the unknowns before that output's."""
    _, ends = _term_table(dimensions, degree)
    return np.arange(ends[-1])[:, None] < np.tile(ends, len(LINKS))


def _polynomial_terms(inputs: _Inputs, degree: int) -> Reals:
    """Return a row of terms for each point. The last unknown is the input of no other."""
    count, dimensions = inputs.logs.shape
    factors, ends = _term_table(dimensions, degree)
    terms = np.ones((ends[-1], count))
    for position, by_degree in enumerate(factors):
        terms[ends[position]] = inputs.plain[:, position]
        for new, lower in by_degree:
            terms[new] = terms[lower] * inputs.logs[:, position]
    return terms.T


@lru_cache(maxsize=1024)
def _probit_of(prior: Priors) -> ProbitLink:
    return ProbitLink(prior)


def _link(link: int, prior: Priors, values: Reals) -> Reals:
    if link == IDENTITY:
        return values
    if link == LOGARITHM:
        return np.log(values)
    return _probit_of(prior).forward(values)


def _inverse_link(link: int, prior: Priors, outputs: Reals) -> Reals:
    if link == IDENTITY:
        return outputs
    if link == LOGARITHM:
        return np.exp(np.minimum(outputs, 1.0))
    return _probit_of(prior).inverse(outputs)


def _log_slope(link: int, prior: Priors, values: Reals, outputs: Reals) -> Reals:
    """Return the logarithm of the link's derivative."""
    if link == IDENTITY:
        return np.zeros(len(values))
    if link == LOGARITHM:
        return -np.log(values)
    return _probit_of(prior).log_slope(values, outputs)
