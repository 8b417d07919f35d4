"""The chain ladder (Mack 1993), with weekdays and drift, as it stood at each vintage.

It is written in reverse-time hazards (Lawless 1994): the share of a total so far that came at its
last delay. Unlike development factors, they stay finite when nothing had been reported before.
Arrays are by vintage, the period's weekday and delay. Only the choice of the delays that count is
made once, at the latest vintage.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from .triangle import Reals, Triangle

_PATTERN_HALF_LIFE = 6.0
"""In weeks, or in longer periods: how fast the pattern of delays and weekdays is forgotten."""
_DRIFT_HALF_LIFE = 3.0
"""In vintages: the same for how far the latest ones depart from that pattern."""
_PRIOR_REPORTS = 30.0
"""How many reports it takes for a finer estimate to weigh as much as the coarser one."""
_SIGNIFICANCE = 0.01
"""Of the two-sided test that revisions do not cancel out."""
_MIN_HAZARD = -9
"""A revision is never expected to strike out more than nine tenths of a count."""
_TINY = 1e-12


class Development(NamedTuple):
    """How a final count of 1 builds up."""

    shares: Reals
    """What has been reported by each delay. It is above 1 if counts are revised downwards."""
    turnover: Reals
    """The sum of the sizes of the revisions up to each delay, whatever their signs."""


def estimate_development(triangle: Triangle) -> Development:
    """Estimate it anew at each vintage."""
    closed = triangle.backlog[0] > 0
    # Neither a holiday nor the catching up after it is typical.
    typical = ~closed & ~np.append(False, closed[:-1])
    usable = np.isfinite(triangle.increments) & typical[:, None] & (triangle.ages > 0)
    added = np.where(usable, triangle.increments, 0)
    totals = np.where(usable, triangle.totals, 0)

    hazards, gross_hazards = _hazards(triangle, added, totals)
    hazards *= _is_systematic(added, totals)
    shares = np.ones_like(hazards)
    shares[..., :-1] = np.cumprod(1 - hazards[..., :0:-1], axis=-1)[..., ::-1]
    return Development(shares, np.cumsum(np.maximum(gross_hazards, abs(hazards)) * shares, -1))


def _hazards(triangle: Triangle, added: Reals, totals: Reals) -> tuple[Reals, Reals]:
    """Return the hazards of the revisions, and those of their sizes."""
    cycle = triangle.cycle
    weekdays = np.arange(cycle)[:, None]
    is_weekday = triangle.periods[:, None, :] % cycle == weekdays
    cells = np.stack([added, abs(added), totals], axis=1)[:, :, None, :] * is_weekday[:, None]
    net, gross, exposure = _discounted_sums(cells, _PATTERN_HALF_LIFE * cycle)

    # First by delay alone. The 1 keeps a count that was struck out from giving an infinite hazard.
    pooled_exposure = np.maximum(exposure.sum(axis=1, keepdims=True), 1)
    hazards = net.sum(axis=1, keepdims=True) / pooled_exposure
    gross_hazards = gross.sum(axis=1, keepdims=True) / pooled_exposure

    if cycle > 1:
        # Then by the weekday of the report, at all delays alike.
        report_weekdays = (weekdays + triangle.ages) % cycle
        by_report = (weekdays - triangle.ages) % cycle, triangle.ages
        observed = gross[:, *by_report].sum(axis=-1)
        expected = (gross_hazards * exposure)[:, *by_report].sum(axis=-1)
        effects = ((observed + 1) / (expected + 1))[:, report_weekdays]
        hazards, gross_hazards = (hazards * effects).clip(max=1), gross_hazards * effects

        # Then by each weekday and delay, as far as it has the reports to tell.
        odds = gross_hazards / (1 - gross_hazards.clip(max=0.9))
        prior_exposure = _PRIOR_REPORTS / (odds + _TINY)
        hazards = (net + prior_exposure * hazards) / (exposure + prior_exposure)
        gross_hazards = (gross + prior_exposure * gross_hazards) / (exposure + prior_exposure)

    # Last, one scoring step on the logit of each delay's hazards, towards the latest vintages.
    net, _, exposure = _discounted_sums(cells, _DRIFT_HALF_LIFE)
    slopes = abs(hazards) * (1 - hazards.clip(0, 1))
    excess = (net - hazards * exposure).sum(axis=1, keepdims=True)
    information = (slopes * exposure).sum(axis=1, keepdims=True)
    hazards = hazards + slopes * excess / (information + _PRIOR_REPORTS)
    return hazards.clip(_MIN_HAZARD, 1), gross_hazards


def _discounted_sums(cells: Reals, half_life: float) -> Reals:
    """Sum each vintage with those before it, and put the second axis first."""
    sums, discount = cells.copy(), 0.5 ** (1 / half_life)
    for vintage in range(1, len(sums)):
        sums[vintage] += discount * sums[vintage - 1]
    return sums.swapaxes(0, 1)


def _is_systematic(added: Reals, totals: Reals) -> NDArray[np.bool_]:
    """Tell for each delay whether its revisions say anything of the next.

    Those that are rare, or go either way, do not. A delay passes by its own revisions, or by those
    of all delays together, which spares the long delays at which few reports come.
    """
    by_delay = _has_nonzero_ratio(added, np.maximum(totals, totals - added))
    by_vintage = added.sum(axis=1, keepdims=True)
    return by_delay | _has_nonzero_ratio(by_vintage, abs(np.sign(by_vintage)))


def _has_nonzero_ratio(revisions: Reals, sizes: Reals) -> NDArray[np.bool_]:
    """Make a t-test of each column's revisions over their sizes. Those of size 0 do not count."""
    counts, sums = np.count_nonzero(sizes, axis=0), revisions.sum(axis=0)
    # Each is held to the ratio of the others, so that one large count cannot vouch for itself.
    residuals = revisions - sizes * (sums - revisions) / np.maximum(sizes.sum(axis=0) - sizes, 1)
    freedom = np.maximum(counts - 1, 1)
    # Small counts are often equal by chance, so the variance is at least Poisson's.
    variances = np.maximum((residuals**2).sum(axis=0) * freedom / (freedom + 1), abs(sums))
    critical = stdtrit(freedom, 1 - _SIGNIFICANCE / 2)
    return np.asarray((counts > 1) & (abs(sums) > critical * np.sqrt(variances)))
