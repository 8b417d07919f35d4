"""What is doubtful in a model that can be run all the same."""

from collections.abc import Iterator

import numpy as np

from ...contract.result import Problems
from ...engine.generation import MOST_INFECTED, has_generations
from ...engine.language.evaluator import evaluate
from ...engine.language.names import formulas_of, in_order
from ...engine.language.system import System
from .parameters import FlowsParameters, system_in
from .setup import late_series, set_up

_LEAST_PERSON = 0.6


def find_doubts(parameters: FlowsParameters) -> Iterator[str]:
    """Yield the warnings that need no run."""
    system = system_in(parameters.model_file)
    used = {name for formula in formulas_of(system) for name in formula.tree.names()}
    if unused := [name for name in system.parameters if name not in used]:
        yield f"no expression uses {', '.join(unused)}. Remove it, or check the spelling."
    if system.infected and not system.infections:
        yield "no flow enters the infected states from outside, so there is no R0. Check infected."
    elif system.infected and not has_generations(system):
        yield f"there is no R0 for over {MOST_INFECTED:,} infected states and groups."
    yield from late_series(parameters)
    if parameters.method != "rk4":
        yield from _rounded(parameters, system)


def _rounded(parameters: FlowsParameters, system: System) -> Iterator[str]:
    known = {
        name: values.reshape(1, 1, min(values.size, system.width), -1)
        for name, values in set_up(Problems.of(parameters)).values.items()
    }
    known |= {"t": np.zeros((1, 1, 1, 1)), "pi": np.full((1, 1, 1, 1), np.pi)}
    formulas = {**system.values, **system.states}
    for name in in_order(formulas):
        with np.errstate(all="ignore"):
            known[name] = counts = evaluate(formulas[name].tree, known, system)
            # Only a count that vanishes, or a whole state that is a share, changes the story.
            lost = (counts > 1e-6) & (counts < _LEAST_PERSON)
        if name in system.states and lost.any():
            count = float(counts[lost][0])
            yield (
                f"{parameters.method} counts whole people, so {name} starts at {round(count)} "
                f"and not at {count:.3g}. Give counts, not shares."
            )
