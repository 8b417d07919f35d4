"""Problems that are filtered, and not simply run."""

from collections.abc import Sequence

import numpy as np

from ...calculator.contract.parameters import Parameters
from ...calculator.contract.result import Problems
from ...protocol.formats.attachments import Attachment, among
from ...protocol.formats.problem import Setting
from .space import Space
from .trials import Trial, Trials

PARTICLES = "filter_particles"
"""The last of the searched parameters, which a method sets as it sees fit."""
COSTLY_FILTER = 120_000
"""Particles times days, past which a fit makes do with fewer filters."""

_USUAL_PARTICLES = 1000


class FilterSpace(Space):
    """A plain space, whose problems gain the keys of `task=likelihood`."""

    def __init__(self, plain: Space, file: Attachment, *, traced: bool = False) -> None:
        """If `traced`, a solution has a trajectory besides the likelihood."""
        vars(self).update(vars(plain))
        self.plain, self.file, self.traced = plain, file, traced
        self.seeded, self.files = True, [*plain.files, file]
        self._find = among(self.files)
        model, parameters = self.check([*next(self.corners())[:-1], _USUAL_PARTICLES])
        self.memory = model.memory(parameters)

    def pairs(self, trial: Trial) -> list[tuple[str, str]]:
        return super().pairs(trial) + self._task(trial.values)

    def problems(self, base: Parameters, trials: Trials) -> Problems[Parameters]:
        *unknowns, particles = trials.values.T[self.own :]
        varied = {f"filter_values[{at}]": values for at, values in enumerate(unknowns, 1)}
        varied |= {PARTICLES: particles.astype(np.int64), **super().problems(base, trials).varied}
        return Problems(base, varied, trials.seeds)

    def _settings(self, values: Sequence[float]) -> list[Setting]:
        return super()._settings(values) + [Setting(*pair) for pair in self._task(values)]

    def _task(self, values: Sequence[float]) -> list[tuple[str, str]]:
        *unknowns, particles = map(float, values[self.own :])
        return [
            ("task", "likelihood"),
            ("filter_file", self.file.name),
            ("filter_values", f"{{{','.join(map(repr, unknowns))}}}"),
            (PARTICLES, str(int(particles))),
            ("filter_trajectory", "yes" if self.traced else "no"),
        ]
