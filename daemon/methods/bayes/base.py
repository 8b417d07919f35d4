"""What the two samplers of `bayes` have in common, as methods."""

import math
from abc import ABC
from collections.abc import Collection

from ....calculator.kit.arrays import Reals
from ....protocol.errors import InputError
from ...spec.flags import MAX_ITERATIONS
from ..base import Method, MethodContext
from .unknowns import Unknowns

GO_ON = "Run again with a larger --budget to go on; or narrow the ranges, or fix a parameter."
STILL_SEARCHING = "The sampler did not converge: it was still closing in on the best parameters."

_MEDIAN_STANDARD_ERROR = 1.25
"""That of the median of n normal draws, in units of sd / sqrt(n). It is sqrt(pi / 2)."""
_INTERVAL_WIDTH_IN_SDS = 3.29
"""The width of a normal distribution's central 90% interval."""


class PosteriorSampler(Method, ABC):
    """Samples a fit's unknowns under its true likelihood."""

    true_likelihood = True
    takes_priors = True

    def __init__(self, context: MethodContext) -> None:
        super().__init__(context)
        self._unknowns = Unknowns(context)
        self._names = [parameter.name for parameter in self._unknowns.parameters]
        self._max_iterations = context.search.iterations or MAX_ITERATIONS

    def outdated(self, stored_keys: Collection[str]) -> str:
        if "sampling" not in stored_keys:
            return ""
        return (
            "The fit saved here was sampled by version 0.2.0, which could miss the ends of a ridge "
            "and give intervals that are too narrow."
        )

    def describe(self) -> dict[str, object]:
        return {"budget": self._budget}

    def _set_budget(self, default: int, needed: int) -> None:
        """Raise `InputError` if it cannot pay for the evaluations that are needed to start."""
        self._budget = self.context.search.budget or default
        if self._budget < needed:
            message = f"this fit needs a budget of over {needed:,}. Raise it."
            raise InputError(message, self.context.place)

    def _by_name(self, values: Reals, digits: int) -> dict[str, float]:
        return dict(zip(self._names, values.round(digits).tolist(), strict=True))


def describe_convergence(effective_sample_size: int) -> str:
    """Say that a sampler has converged, and how precise its medians are."""
    error = _MEDIAN_STANDARD_ERROR / math.sqrt(effective_sample_size) / _INTERVAL_WIDTH_IN_SDS
    return (
        f"The sampler converged. Its draws are worth {effective_sample_size:,} independent ones, "
        f"so a median is good to about {max(error, 0.01):.0%} of its interval's width."
    )
