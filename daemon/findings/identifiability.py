"""What the data have added to the priors, and which quantities they leave trading off."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from ...calculator.kit.arrays import Reals
from ...calculator.pages import BAND_QUANTILES
from ..scores.objective import Objective
from ..spec.description import Searched
from ..spec.trials import UnitBox
from .intervals.sample import WeightedSample
from .result import Interval
from .ridges import AdditiveRegressions, Ridge

_MIN_UNIDENTIFIED_WIDTH = 1 / 3
"""As a share of the prior's. A ridge whose quantities are all narrower is a mere correlation."""
_MAX_PAIRS = 6
_MIN_EXPLAINED = 0.25
"""The R² from which a pair is worth drawing, though it is on no ridge."""


class MarginalPrior:
    """One searched parameter's prior: by default, uniform over its range or its logarithm."""

    def __init__(self, parameter: Searched) -> None:
        # This imports SciPy, which a fit with no posterior is spared.
        from ..spec.priors import Priors

        self.parameter = parameter
        self._box = UnitBox([parameter])
        self._priors = Priors([parameter])
        quantiles = self._box.from_unit(self._priors.place(np.array(BAND_QUANTILES)[:, None]))
        low, median, high = (quantiles.round() if parameter.whole else quantiles)[:, 0].tolist()
        self.interval = Interval(median, low, high)

    def masses(self, edges: Reals) -> Reals:
        """Return the probability between each edge and the next."""
        return np.diff(self._priors.probabilities(self._to_unit(edges)[:, None])[:, 0])

    def relative_width(self, posterior: Interval) -> float | None:
        """Return a 90% interval's width over the prior's, on the scale that is searched."""
        ends = np.array([posterior.low, posterior.high, self.interval.low, self.interval.high])
        width, _, prior_width = np.diff(self._to_unit(ends)).tolist()
        return width / prior_width if prior_width > 0 else None

    def _to_unit(self, values: Reals) -> Reals:
        return self._box.to_unit(values[:, None].clip(self._box.low, self._box.high))[:, 0]


class TradeOff(NamedTuple):
    """A ridge of the posterior, by its quantities' names."""

    names: list[str]
    tightest: str
    narrowing: float
    """How many times as narrow `tightest` would be if the others were known."""
    unidentified: bool
    """Whether it is long enough to leave one of them not much narrower than its prior."""


class Identifiability(NamedTuple):
    """Only searched parameters have priors: not weekday factors, nor the scales of ABC."""

    priors: dict[str, MarginalPrior]
    relative_widths: dict[str, float]
    """The width of each 90% interval over that of the prior's."""
    trade_offs: list[TradeOff]
    pairs: list[tuple[str, str]]
    """Those that are most worth drawing."""


def assess_identifiability(objective: Objective, sample: WeightedSample) -> Identifiability:
    """Compare a posterior with its priors, and find its ridges."""
    intervals = sample.intervals()
    priors = {
        parameter.name: MarginalPrior(parameter)
        for parameter in objective.space.searched
        if parameter.name in intervals and parameter.is_free
    }
    widths = {
        name: width
        for name, prior in priors.items()
        if (width := prior.relative_width(intervals[name])) is not None
    }
    # Weekday factors are left out. Their mean is 1 by definition, which would look like a ridge.
    candidates = set(priors)
    if comparison := objective.comparison:
        candidates.update(map(comparison.scale_name, comparison.scaled))
    names = [
        name
        for name, interval in intervals.items()
        if name in candidates and interval.low < interval.high
    ]
    if len(names) < 2:
        return Identifiability(priors, widths, trade_offs=[], pairs=[])

    values = sample.values[:, list(map(sample.names.index, names))]
    regressions = AdditiveRegressions(values, sample.weights)
    ridges = regressions.ridges()
    trade_offs = []
    for ridge in ridges:
        members = [names[column] for column in ridge.columns]
        unidentified = any(widths.get(name, 0) >= _MIN_UNIDENTIFIED_WIDTH for name in members)
        trade_offs.append(TradeOff(members, names[ridge.tightest], ridge.narrowing, unidentified))
    trade_offs.sort(key=lambda trade_off: not trade_off.unidentified)
    pairs = _strongest_pairs(regressions.pairwise_explained(), ridges)
    return Identifiability(priors, widths, trade_offs, [(names[x], names[y]) for x, y in pairs])


def _strongest_pairs(explained: Reals, ridges: list[Ridge]) -> list[tuple[int, int]]:
    """Return the strongest pair of each ridge, and then other strong ones: at least one in all."""
    ranked = sorted(combinations(range(len(explained)), 2), key=lambda pair: -explained[pair])
    of_ridges = [
        next(pair for pair in ranked if set(pair) <= set(ridge.columns)) for ridge in ridges
    ]
    strong = [pair for pair in ranked if explained[pair] >= _MIN_EXPLAINED]
    return list(dict.fromkeys([*of_ridges, *strong, ranked[0]]))[:_MAX_PAIRS]
