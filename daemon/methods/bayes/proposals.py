"""The importance sampler's proposals, which follow a ridge and probe past its ends.

A proposal that is fitted to a sample is no wider than that sample, so its weights cannot show what
lies beyond. A share of its draws therefore goes past each end of each unknown, in the direction in
which the sample was heading there. If the posterior goes on, those draws get large weights.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....calculator.kit.arrays import Reals, round_to_bits
from ...spec.priors import Priors
from ..weights import (
    choose_inverse_temperature,
    effective_sample_size,
    systematic_resample,
    weighted_quantiles,
)
from .mixture import StudentMixture, fit_mixture, min_ess_per_component
from .transport import TriangularMap, fit_map

_END_MASS = 0.01
"""A sample's ends are each unknown's quantiles at this level, and at 1 less this."""

_NEGLIGIBLE_MASS = 1e-4
_MIN_MODE_SHARE = 0.15
_MAP_POINTS = 2000
_MAP_TEMPERING = 0.5
"""The map is fitted to this power of the weights, which gives the probes more say in its shape."""
_MIN_DEGREES_OF_FREEDOM = 6
_PROBE_SHARE = 0.25
_TAIL_MASS = 0.05
_PROBE_REACH, _PROBE_LENGTH = 1.1, 0.6
"""A probe's centre, and its added standard deviation outwards, in units of its tail's distance."""


@dataclass(frozen=True)
class ProbingProposal:
    """A mixture of Student-t distributions in the space of a map."""

    mixture: StudentMixture
    transport: TriangularMap
    ends: Reals
    """Of the sample to which it was fitted: a row of the lower ones, and a row of the upper."""

    def sample(self, uniforms: Reals) -> Reals:
        """Turn rows of uniform draws into points. One that would be outside the cube is NaN."""
        with np.errstate(all="ignore"):
            mapped = self.transport.inverse(self.mixture.sample(uniforms))
        return np.where(np.isfinite(mapped.log_jacobians)[:, None], mapped.points, np.nan)

    def log_density(self, points: Reals) -> Reals:
        """Return the log density at points of the cube, before any truncation to it."""
        mapped = self.transport.forward(points)
        return self.mixture.log_density(mapped.images) + mapped.log_jacobians


def fit_probing_proposal(
    points: Reals,
    weights: Reals,
    modes: StudentMixture,
    priors: Sequence[Priors],
    uncorrelated: np.ndarray,
) -> ProbingProposal:
    """Fit a map and a mixture to weighted points, and add the probes.

    The points near each of the `modes` get components of their own, so that none is lost by chance.
    """
    ends = weighted_quantiles(points, weights, [_END_MASS, 1 - _END_MASS])
    nearest_modes = modes.log_component_densities(points).argmax(axis=0)
    by_mode = [np.where(nearest_modes == mode, weights, 0) for mode in range(len(modes.weights))]
    by_mode = [each for each in by_mode if each.sum() > _NEGLIGIBLE_MASS]
    shares = np.maximum([each.sum() for each in by_mode], _MIN_MODE_SHARE)
    shares /= shares.sum()
    dimensions = points.shape[1]
    by_mode = [_spread(each, 2 * min_ess_per_component(dimensions)) for each in by_mode]
    weights = shares @ np.array(by_mode)

    tempered = weights**_MAP_TEMPERING
    picked = systematic_resample(tempered, _MAP_POINTS, 0.5)
    transport = fit_map(points[picked], priors, round(effective_sample_size(tempered)))

    has_weight = weights > 1e-9
    points, weights = points[has_weight], weights[has_weight]
    images = transport.forward(points).images
    freedom = float(max(_MIN_DEGREES_OF_FREEDOM, dimensions))
    mixtures = [
        fit_mixture(images, each[has_weight], freedom, uncorrelated[transport.order])
        for each in by_mode
    ]
    core = StudentMixture.combine(mixtures, round_to_bits(shares))
    tails = [_tail_centre(values, images, weights) for values in np.hstack([points, -points]).T]
    return ProbingProposal(_with_probes(core, np.array(tails)), transport, ends)


def _spread(weights: Reals, wanted_ess: int) -> Reals:
    """Temper weights until enough points count, or half of those that have any. They sum to 1."""
    with np.errstate(divide="ignore"):
        losses = -np.log(weights / weights.max())
    fraction = min(0.5, wanted_ess / np.count_nonzero(weights))
    tempered = np.exp(-losses * choose_inverse_temperature(losses, fraction))
    return np.asarray(tempered / tempered.sum())


def _tail_centre(values: Reals, images: Reals, weights: Reals) -> Reals:
    """Return the mean image of the points that have the lowest `values`."""
    order = np.argsort(values, kind="stable")
    mass_below = np.cumsum(weights[order]) - weights[order]
    shares = (_TAIL_MASS - mass_below).clip(0, weights[order])
    return np.asarray(shares @ images[order] / shares.sum())


def _with_probes(core: StudentMixture, tails: Reals) -> StudentMixture:
    """Add for each tail a copy of the component that holds it, moved and stretched outwards."""
    nearest = core.log_component_densities(tails).argmax(axis=0)
    outwards = tails - core.means[nearest]
    factors = core.cholesky_factors[nearest]
    stretches = _PROBE_LENGTH * outwards[:, :, None]
    scale_matrices = factors @ factors.swapaxes(1, 2) + stretches @ stretches.swapaxes(1, 2)
    probes = StudentMixture(
        np.full(len(tails), 1 / len(tails)),
        round_to_bits(core.means[nearest] + _PROBE_REACH * outwards),
        round_to_bits(np.linalg.cholesky(scale_matrices)),
        core.degrees_of_freedom,
    )
    return StudentMixture.combine([core, probes], np.array([1 - _PROBE_SHARE, _PROBE_SHARE]))
