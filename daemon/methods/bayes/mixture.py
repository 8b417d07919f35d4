"""The sampler's proposals: mixtures of multivariate Student-t distributions.

They are fitted to weighted points by expectation-maximisation (EM: Dempster, Laird and Rubin, 1977,
Journal of the Royal Statistical Society B), as in the adaptive importance sampling of Cappé, Douc,
Guillin, Marin and Robert (2008), Statistics and Computing. The M step is simpler than theirs: it
takes each component's weighted mean and covariance as its location and scale matrix, and does not
down-weight the outlying points. That makes a proposal a little too wide, which is the safe side.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaincinv, ndtri

from ....calculator.kit.arrays import Reals, round_to_bits
from ..weights import effective_sample_size, resample_with_counts

_MAX_COMPONENTS = 8
_MAX_POINTS = 2000
"""A larger sample is resampled to this size before it is fitted, to save time."""
_EM_ITERATIONS = 12
_DEFENSIVE_WEIGHT = 0.25


@dataclass(frozen=True)
class StudentMixture:
    """A mixture of multivariate Student-t distributions. Arrays have a row for each component."""

    weights: Reals
    means: Reals
    cholesky_factors: Reals
    """The lower triangular factor of each component's scale matrix."""
    degrees_of_freedom: float

    @staticmethod
    def combine(mixtures: Sequence["StudentMixture"], shares: Reals) -> "StudentMixture":
        """Join mixtures that have the same degrees of freedom."""
        return StudentMixture(
            np.hstack([share * each.weights for share, each in zip(shares, mixtures, strict=True)]),
            np.vstack([each.means for each in mixtures]),
            np.vstack([each.cholesky_factors for each in mixtures]),
            mixtures[0].degrees_of_freedom,
        )

    def sample(self, uniforms: Reals) -> Reals:
        """Turn rows of uniform draws into points.

        A row's first draw picks the component, its second gives the chi-squared variate, and the
        rest give a standard normal for each coordinate.
        """
        components = np.searchsorted(np.cumsum(self.weights)[:-1], uniforms[:, 0])
        gamma_shape = self.degrees_of_freedom / 2
        reduced_chi_squared = gammaincinv(gamma_shape, uniforms[:, 1:2]) / gamma_shape
        standardised = ndtri(uniforms[:, 2:]) / np.sqrt(reduced_chi_squared)
        points = np.empty(standardised.shape)
        for index, (mean, factor) in enumerate(zip(self.means, self.cholesky_factors, strict=True)):
            rows = components == index
            points[rows] = mean + standardised[rows] @ factor.T
        return points

    def with_defensive_components(self) -> "StudentMixture":
        """Give each component a wider copy, which bounds the importance weights in the tails.

        The copy is stretched most along the component's major axis, because a curved ridge of the
        posterior leaves a component at its ends. Hesterberg (1995), Technometrics.
        """
        factors = self.cholesky_factors
        axes, lengths, _ = np.linalg.svd(factors)
        major_axes = axes[:, :, :1] * lengths[:, None, :1]
        inflation = 1 + 4 / self.means.shape[1]
        inflated = inflation * factors @ factors.swapaxes(1, 2)
        scale_matrices = inflated + 4 * major_axes @ major_axes.swapaxes(1, 2)
        return StudentMixture(
            np.append((1 - _DEFENSIVE_WEIGHT) * self.weights, _DEFENSIVE_WEIGHT * self.weights),
            np.vstack([self.means, self.means]),
            np.vstack([factors, round_to_bits(np.linalg.cholesky(scale_matrices))]),
            self.degrees_of_freedom,
        )

    def log_component_densities(self, points: Reals) -> Reals:
        """Return log(weight × density), with a row per component and a column per point."""
        dimensions = points.shape[1]
        freedom = self.degrees_of_freedom
        standardised = (
            (points - mean) @ whitening
            for mean, whitening in zip(self.means, self._whitening_matrices, strict=True)
        )
        squared_mahalanobis = np.array([np.einsum("ij,ij->i", rows, rows) for rows in standardised])
        log_determinants = np.log(self.cholesky_factors.diagonal(axis1=1, axis2=2)).sum(axis=1)
        exponent = (freedom + dimensions) / 2
        log_gamma_ratio = math.lgamma(exponent) - math.lgamma(freedom / 2)
        log_peaks = (
            np.log(self.weights)
            - log_determinants
            + log_gamma_ratio
            - dimensions / 2 * math.log(freedom * math.pi)
        )
        return np.asarray(log_peaks[:, None] - exponent * np.log1p(squared_mahalanobis / freedom))

    def log_density(self, points: Reals) -> Reals:
        """Return the mixture's log density at each point."""
        return log_sum_exp(self.log_component_densities(points))

    @cached_property
    def _whitening_matrices(self) -> Reals:
        return np.ascontiguousarray(np.linalg.inv(self.cholesky_factors).swapaxes(1, 2))


def log_sum_exp(logs: Reals) -> Reals:
    """Return log(sum(exp(logs))) along the first axis. It is finite even if all the terms are 0."""
    largest = logs.max(axis=0).clip(-1e300)
    return np.asarray(largest + np.log(np.exp(logs - largest).sum(axis=0) + 1e-300))


def min_ess_per_component(dimensions: int) -> int:
    """Return the effective sample size that is needed to estimate a mean and a covariance."""
    return 4 * dimensions + 10


def fit_mixture(
    points: Reals, weights: Reals, degrees_of_freedom: float, uncorrelated: np.ndarray
) -> StudentMixture:
    """Fit a mixture to weighted points. The `uncorrelated` coordinates get no covariances.

    It starts with one component, and splits one more for as long as that improves the Bayesian
    information criterion (BIC: Schwarz, 1978, Annals of Statistics), in which the effective sample
    size stands for the number of points.
    """
    dimensions = points.shape[1]
    ess = effective_sample_size(weights)
    if len(points) > _MAX_POINTS:
        indices, copies = resample_with_counts(weights, _MAX_POINTS)
        points = points[indices]
        weights = copies.astype(np.float64)
        ess = min(ess, effective_sample_size(weights))
    weights = weights / weights.sum()
    covariance_mask = np.eye(dimensions) + np.outer(~uncorrelated, ~uncorrelated) > 0

    # A component has a weight, a mean and a symmetric matrix. The penalty is per point, as the
    # log-likelihoods below are.
    component_parameters = 1 + dimensions + (covariance_mask.sum() + dimensions) / 2
    bic_penalty = component_parameters * math.log(ess) / 2 / ess
    max_components = min(_MAX_COMPONENTS, ess / min_ess_per_component(dimensions) - 1)

    best = _m_step(points, weights[None], ess, degrees_of_freedom, covariance_mask)
    best_log_likelihood = float(weights @ best.log_density(points))
    while len(best.weights) < max_components:
        candidate = _split_component(best)
        for _ in range(_EM_ITERATIONS):
            memberships = weights * _e_step(candidate, points)
            candidate = _m_step(points, memberships, ess, degrees_of_freedom, covariance_mask)
        log_likelihood = float(weights @ candidate.log_density(points))
        if log_likelihood < best_log_likelihood + bic_penalty:
            break
        best, best_log_likelihood = candidate, log_likelihood
    # Matrix products differ in their last digits between processors. Rounding those digits away
    # lets one seed give one answer everywhere.
    return StudentMixture(
        round_to_bits(best.weights),
        round_to_bits(best.means),
        round_to_bits(best.cholesky_factors),
        degrees_of_freedom,
    )


def _e_step(mixture: StudentMixture, points: Reals) -> Reals:
    """Return the responsibilities: the probability of each component, given each point."""
    log_densities = mixture.log_component_densities(points)
    return np.asarray(np.exp(log_densities - log_sum_exp(log_densities)))


def _m_step(
    points: Reals,
    memberships: Reals,
    ess: float,
    degrees_of_freedom: float,
    covariance_mask: np.ndarray,
) -> StudentMixture:
    """Fit a component to each row of `memberships`: the points' weights times responsibilities.

    Each covariance is shrunk towards the pooled one, as if by `dimensions + 2` more points, so that
    a component with few points does not collapse. Only the entries in `covariance_mask` are kept.
    """
    dimensions = points.shape[1]
    weights = memberships.sum(axis=1) + 1e-12
    means = memberships @ points / weights[:, None]
    scatters = np.array(
        [
            (points - mean).T * membership @ (points - mean)
            for mean, membership in zip(means, memberships, strict=True)
        ]
    )
    shrinkage = (dimensions + 2) / ess
    pooled = scatters.sum(axis=0)
    covariances = (scatters + shrinkage * pooled) / (weights + shrinkage)[:, None, None]
    # A slightly larger diagonal keeps each matrix positive definite.
    jitter = (1e-9 * covariances + 1e-18) * np.eye(dimensions)
    factors = np.linalg.cholesky(covariances * covariance_mask + jitter)
    return StudentMixture(weights / weights.sum(), means, factors, degrees_of_freedom)


def _split_component(mixture: StudentMixture) -> StudentMixture:
    """Halve the component of greatest weight × length, and part the halves along its major axis."""
    axes, lengths, _ = np.linalg.svd(mixture.cholesky_factors)
    chosen = int((mixture.weights * lengths[:, 0]).argmax())
    shift = 0.8 * lengths[chosen, 0] * axes[chosen, :, 0]
    # A singular vector's sign depends on the linear algebra library, so it is fixed here.
    shift *= np.sign(shift[abs(shift).argmax()])
    rows = [*range(len(mixture.weights)), chosen]
    weights = mixture.weights[rows]
    weights[[chosen, -1]] /= 2
    means = mixture.means[rows]
    means[chosen] -= shift
    means[-1] += shift
    return StudentMixture(
        weights, means, mixture.cholesky_factors[rows], mixture.degrees_of_freedom
    )
