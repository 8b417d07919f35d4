"""How far a nowcast may be off, by how far the same method was off at earlier vintages.

As in Wolffram et al. (2023), a past nowcast is held to as much as has been reported since. Draws
are random sums of whole past errors, so that periods which err together do so in the draws.
"""

from typing import NamedTuple

import numpy as np

from .triangle import Reals

_RELATIVE_SDS = np.geomspace(0.01, 1, 9)
_NEIGHBOURS_SD = 0.2
"""The relative error of a level that comes wholly from the neighbouring periods."""
_DEFAULT_SD = 0.3
"""The relative error before there is any past one. Half of its variance is common to all ages."""
_MIN_DEGREES_OF_FREEDOM = 4


class Revisions(NamedTuple):
    """What is expected to be added to some counts."""

    net: Reals
    gross: Reals
    """The sum of the revisions' sizes, whatever their signs."""
    borrowed: Reals
    """The weight of the neighbouring periods in the expectation."""

    def variance(self, relative_sd: float) -> Reals:
        """Return a negative binomial's variance, which past errors then scale."""
        relative_variance = relative_sd**2 + (_NEIGHBOURS_SD * self.borrowed) ** 2
        return np.asarray(self.gross + relative_variance * self.gross**2)


def draw_revisions(
    coming: Revisions,
    past: Revisions,
    observed: Reals,
    cycle: int,
    count: int,
    generator: np.random.Generator,
    *,
    on_holiday: bool,
) -> Reals:
    """Return joint draws of what is still to come, by draw and age.

    `past` and `observed` are by past nowcast and age, and `observed` is NaN where it is unknown.
    """
    scored = np.isfinite(observed) & (past.gross > 0)
    errors = np.where(scored, observed - past.net, 0)
    relative_sd = _likeliest_relative_sd(errors[scored], Revisions(*(x[scored] for x in past)))
    standardised = errors / np.sqrt(np.where(scored, past.variance(relative_sd), 1))
    from_past = standardised * np.sqrt(coming.variance(relative_sd))

    # The default counts as one more past nowcast.
    common_sd = _DEFAULT_SD / np.sqrt(2)
    own = np.diag(np.sqrt(coming.variance(common_sd)))
    loadings = np.vstack([from_past, own, common_sd * coming.gross])
    loadings /= np.sqrt(scored.sum(axis=0) + 1)
    if on_holiday:
        # Hardly any past nowcast leant so much on the neighbours, whose error all ages share.
        loadings = np.vstack([loadings, _NEIGHBOURS_SD * coming.borrowed * coming.gross])
    sds = np.linalg.norm(loadings, axis=0)
    normals = generator.standard_normal((count, len(loadings))) @ loadings / np.maximum(sds, 1e-300)

    # The variance is itself an estimate. The nowcasts of one week err much alike, and count as one.
    freedom = _MIN_DEGREES_OF_FREEDOM + len(observed) / cycle
    widening = np.sqrt(freedom / generator.chisquare(freedom, (count, 1)))
    return np.asarray(coming.net + sds * widening * _skew(normals, sds, coming))


def _likeliest_relative_sd(errors: Reals, expected: Revisions) -> float:
    """Choose how the variance grows with the count, by a normal likelihood with a free scale."""
    if not errors.any():
        return float(_RELATIVE_SDS[0])
    variances = np.array([expected.variance(sd) for sd in _RELATIVE_SDS])
    deviances = np.log(variances).mean(axis=1) + np.log((errors**2 / variances).mean(axis=1))
    return float(_RELATIVE_SDS[deviances.argmin()])


def _skew(normals: Reals, sds: Reals, coming: Revisions) -> Reals:
    """Make standard normals lognormal as far as revisions go one way, with mean 0 and sd 1."""
    gross = np.maximum(coming.gross, 1e-100)
    shape = np.sqrt(np.log1p((sds / gross) ** 2)) * coming.net / gross
    shape = np.where(abs(shape) < 1e-6, 1e-6, shape)
    deviations = np.expm1(shape * normals - shape**2 / 2)
    return np.asarray(np.sign(shape) * deviations / np.sqrt(np.expm1(shape**2)))
