"""Weighted draws of the fitted quantities, and their quantiles."""

from dataclasses import dataclass

import numpy as np

from ....calculator.kit.arrays import Reals
from ....calculator.pages import BAND_QUANTILES
from ...methods.weights import effective_sample_size, weighted_quantiles
from ..result import Interval


@dataclass(frozen=True)
class WeightedSample:
    """`values` has a row per draw and a column per name. The weights sum to 1."""

    names: list[str]
    values: Reals
    weights: Reals

    def intervals(self) -> dict[str, Interval]:
        """Return each quantity's median and 90% interval."""
        return dict(zip(self.names, intervals_of(self.values, self.weights), strict=True))

    def with_columns(self, names: list[str], values: Reals) -> "WeightedSample":
        """Return the same draws with further quantities."""
        return WeightedSample(self.names + names, np.hstack([self.values, values]), self.weights)

    @property
    def effective_size(self) -> float:
        """The effective sample size."""
        return effective_sample_size(self.weights)


def band_quantiles(values: Reals, weights: Reals) -> Reals:
    """Return three rows: each column's weighted 5% quantile, its median and its 95% quantile."""
    if not values.shape[1]:
        return np.empty((len(BAND_QUANTILES), 0))
    return weighted_quantiles(values, weights, BAND_QUANTILES)


def intervals_of(values: Reals, weights: Reals) -> list[Interval]:
    """Return each column's median and 90% interval."""
    by_column = band_quantiles(values, weights).T.tolist()
    return [Interval(median, low, high) for low, median, high in by_column]


def interval_of(values: Reals, weights: Reals) -> Interval:
    """Return one quantity's median and 90% interval."""
    return intervals_of(values[:, None], weights)[0]
