"""Log-likelihoods on the unit cube whose posteriors are known."""

import numpy as np
from scipy import stats

from sisifo.daemon.spec.description import Searched


def unknowns(*priors):
    return [Searched("x", 0, 1, 0, 0, False, (), None, prior=prior) for prior in priors]


def hyperbola(points):
    """The data give only the product of two unknowns, and a third is tied to one of them."""
    product, tied = points[:, 0] * points[:, 1], points[:, 2] - points[:, 0] ** 2 / 2
    return stats.norm.logpdf(product, 0.02, 2e-4) + stats.norm.logpdf(tied, 0.2, 0.005)


def two_modes(points):
    first = stats.norm.logpdf(points, [0.2, 0.3, 0.8], 0.02).sum(axis=1)
    second = stats.norm.logpdf(points, [0.8, 0.6, 0.3], 0.008).sum(axis=1)
    return np.logaddexp(np.log(0.3) + first, np.log(0.7) + second)


def hyperbola_levels(values):
    """Along the ridge, each of the first two unknowns is log-uniform from 0.02 to 1."""
    return 1 - np.log(values) / np.log(0.02)
