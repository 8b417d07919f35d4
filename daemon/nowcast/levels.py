"""Each period's expected final count, from its own reports and those of its neighbours.

A count divided by its share is wild when the share is small, and 0 whenever the count is. So it is
given a credibility (Mack 2000) against a Cape Cod estimate from the periods around it (Gluck 1997).
Arrays are by vintage and age.
"""

import numpy as np

from .triangle import Reals

_NEIGHBOUR_HALF_LIFE = 0.5
"""In weeks, or in longer periods."""
_PRIOR_SHARE = 0.1
"""The neighbours weigh as much as this share of a period's own reports,"""
_PRIOR_COUNT = 10.0
"""and as much as this many reports more."""


def expected_levels(totals: Reals, shares: Reals, cycle: int) -> tuple[Reals, Reals]:
    """Return the expected final counts, and the weight that the neighbours have in each."""
    known = np.isfinite(totals)
    totals, shares = np.where(known, totals, 0), np.where(known, shares, 0)
    ages = np.arange(totals.shape[1])
    pattern = _trend(totals, shares, max(cycle, 2))
    if cycle > 1:
        pattern *= _weekday_factors(totals, shares * pattern, cycle)
    kernel = 0.5 ** (abs(ages[:, None] - ages) / (_NEIGHBOUR_HALF_LIFE * cycle))
    # A tenth of a case keeps a run of zeros from ruling out any more.
    prior = pattern * (totals @ kernel + 0.1) / np.maximum((shares * pattern) @ kernel, 0.01)
    prior_share = _PRIOR_SHARE + _PRIOR_COUNT / prior
    levels = (totals + prior_share * prior) / (shares + prior_share)
    return levels, prior_share / (shares + prior_share)


def _trend(totals: Reals, shares: Reals, span: int) -> Reals:
    """Return each age's level over the latest one's, by the growth between the last two spans."""
    ages = np.arange(totals.shape[1])
    spans = np.column_stack([ages < span, (ages >= span) & (ages < 2 * span)]).astype(float)
    counts, exposures = totals @ spans, shares @ spans + 1e-9
    mean_ages = (shares * ages) @ spans / exposures
    overall = (counts.sum(axis=1) + 0.5) / exposures.sum(axis=1)
    rates = (counts + _PRIOR_COUNT) / (exposures + _PRIOR_COUNT / overall[:, None])
    distances = np.maximum(mean_ages[:, 1] - mean_ages[:, 0], span / 2)
    growth = np.log(rates[:, 0] / rates[:, 1]) / distances
    # Older periods have neighbours on both sides, and need no trend.
    return np.asarray(np.exp(-growth[:, None] * np.minimum(ages, 2 * span)))


def _weekday_factors(totals: Reals, exposures: Reals, cycle: int) -> Reals:
    """Return how each age's weekday compares with the weeks around it."""
    ages = np.arange(totals.shape[1])
    distances = abs(ages[:, None] - ages)
    same_week = (distances <= cycle // 2).astype(float)
    same_weekday = (distances % cycle == 0).astype(float)
    expected = exposures * (totals @ same_week) / (exposures @ same_week + 1e-9)
    observed = totals @ same_weekday
    return np.asarray((observed + _PRIOR_COUNT) / (expected @ same_weekday + _PRIOR_COUNT))
