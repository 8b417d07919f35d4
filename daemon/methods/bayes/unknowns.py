"""The unknowns of a posterior as a unit cube: their priors, and where a search for them starts."""

import numpy as np

from ....calculator.kit.arrays import Reals, round_to_bits
from ....protocol.errors import InputError
from ...spec.description import Searched
from ...spec.priors import Priors
from ...spec.trials import UnitBox
from ..base import MethodContext

_MIN_SEARCHES, _MAX_SEARCHES = 2, 4


class Unknowns:
    """The sampled parameters that have room to vary. Raises `InputError` if none has."""

    def __init__(self, context: MethodContext) -> None:
        sampled = context.space.sampled
        self._box = UnitBox(sampled)
        self.parameters = [
            parameter for parameter, is_free in zip(sampled, self._box.free, strict=True) if is_free
        ]
        if not self.parameters:
            raise InputError("every range is a single value. Widen one.", context.place)
        self.prior = Priors(self.parameters)
        self.marginal_priors = [Priors([parameter]) for parameter in self.parameters]

    def __len__(self) -> int:
        return len(self.parameters)

    def to_values(self, points: Reals) -> Reals:
        """Map points of the cube to rows of the sampled parameters' values."""
        unit = np.zeros((len(points), len(self._box.low)))
        unit[:, self._box.free] = points
        # 36 bits are eleven digits. Beyond them, numpy's exp differs between processors.
        return round_to_bits(self._box.from_unit(unit), 36).clip(self._box.low, self._box.high)

    def initial_proposals(self) -> list[Priors]:
        """Return the distribution from which each search for a mode starts.

        It is the prior, but for the parameters that can be guessed from the data. Series that
        disagree give the posterior a mode each, at which one series is fitted closely and the
        others' errors pass for noise. So if several series have their noise fitted, each gets a
        search that starts with little noise in it and much in the others.
        """
        guessed = [
            parameter._replace(prior=parameter.initial_estimate or parameter.prior)
            for parameter in self.parameters
        ]
        noise_names = [parameter.name for parameter in self.parameters if parameter.initial_spreads]
        if len(noise_names) < 2:
            return [Priors(guessed)] * _MIN_SEARCHES
        return [_favouring_series(guessed, name) for name in noise_names[:_MAX_SEARCHES]]


def _favouring_series(parameters: list[Searched], noise_name: str) -> Priors:
    """Return a distribution in which only the series of the parameter `noise_name` is precise."""
    adjusted = []
    for parameter in parameters:
        if parameter.initial_spreads:
            little_noise, much_noise = parameter.initial_spreads
            prior = little_noise if parameter.name == noise_name else much_noise
            adjusted.append(parameter._replace(prior=prior))
        else:
            adjusted.append(parameter)
    return Priors(adjusted)
