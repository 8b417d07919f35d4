"""The method `bayes`, which takes the sampler that suits a fit's likelihood."""

from abc import ABC

from ...spec.model_space import FilterSpace
from ..base import Method, MethodContext
from .base import PosteriorSampler
from .direct import DirectBayes
from .filtered import FilteredBayes


class Bayes(PosteriorSampler, ABC):
    """It is never made itself."""

    @classmethod
    def for_fit(cls, context: MethodContext) -> Method:
        if isinstance(context.space, FilterSpace):
            return FilteredBayes(context)
        return DirectBayes(context)
