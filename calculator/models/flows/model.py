"""A model that the user writes, as the rest of Sísifo sees it."""

from collections.abc import Callable, Mapping
from copy import copy
from functools import lru_cache, partial
from types import MappingProxyType

import numpy as np

from ....protocol.errors import InputError, Place
from ....protocol.formats.attachments import Finder
from ....protocol.formats.problem import Setting
from ...contract.model import Day, Definition, Figure, View, Watch
from ...contract.result import Problems, Result
from ...contract.stepping import Order, Runs, Stepped, split_alike
from ...engine.generation import basic_numbers, effective_numbers, has_generations
from ...engine.language.names import needed_by
from ...engine.language.system import System
from ...engine.runs import SystemRuns
from ...kit.arrays import Reals
from .diagram import draw_diagram
from .doubts import find_doubts
from .equations import write_equations
from .parameters import CHANGES_ENDING, FlowsParameters, system_in
from .schema import schema_of
from .setup import program_for, set_up

_MOST_AVERAGED = 32
_PHONE_WIDTH = 350


class FlowsModel(Stepped[FlowsParameters]):
    """Until it is bound to a file, it has only the keys that all files share."""

    summary = "states and flows of your own, from model_file, whose parameters are keys too"
    schema = FlowsParameters
    stochastic = False
    shared_keys = ("t", "realizaciones", "h")
    abreast = 16
    system: System

    def bind(self, given: Mapping[str, Setting], find: Finder, end: Place) -> "FlowsModel":
        if "model_file" not in given:
            raise InputError(
                "model_file: this key is missing. Add it: the file with the model.", end
            )
        try:
            file = find(str(given["model_file"].value))
        except InputError as error:
            raise InputError(f"model_file: {error}", given["model_file"].place) from None
        method = str(given["method"].value).lower() if "method" in given else "rk4"
        return _bound(self, system_in(file), method in ("binomial", "exact"))

    def columns(self, parameters: FlowsParameters) -> tuple[str, ...]:
        return tuple(program_for(parameters).columns)

    def counts_events(self, column: str | int) -> bool | None:
        system = self.system
        names = [*system.states, *system.flows, *system.values]
        if isinstance(column, int):
            return 0 < column - len(system.states) <= len(system.flows)
        name = column.partition("[")[0]
        found = (
            [name] if name in names else [each for each in names if each.lower() == name.lower()]
        )
        return found[0] in system.flows if found else None

    def start(self, problems: Problems[FlowsParameters], order: Order, watch: Watch) -> Runs:
        return SystemRuns(set_up(problems, order.steered), order, watch)

    def engine(self, parameters: FlowsParameters) -> str:
        return parameters.method

    def memory(self, parameters: FlowsParameters) -> int:
        copies = min(parameters.realizaciones, 16) if self.stochastic else 1
        return copies * super().memory(parameters) + 128 * program_for(parameters).size

    def figures(self, parameters: FlowsParameters) -> list[Figure]:
        (number,) = self.r0s(Problems.of(parameters)).tolist()
        meaning = "cases per case at the start, when those who start immune stay so"
        return [] if np.isnan(number) else [Figure("R0", number, meaning)]

    def r0s(self, problems: Problems[FlowsParameters]) -> Reals:
        numbers = np.full(len(problems), np.nan)
        for places, alike in split_alike(problems, ("h",)) if has_generations(self.system) else ():
            numbers[places] = basic_numbers(set_up(alike))
        return numbers

    def rt(self, parameters: FlowsParameters) -> Callable[[], Reals] | None:
        copies = min(parameters.realizaciones, _MOST_AVERAGED) if self.stochastic else 1
        return partial(_rt, parameters, copies) if has_generations(self.system) else None

    def warnings(self, parameters: FlowsParameters) -> list[str]:
        return list(find_doubts(parameters))

    def views(self, parameters: FlowsParameters, result: Result) -> list[View]:
        from .drawing.charts import draw_views

        return list(draw_views(self.system, result, self.main_column))

    def definition(self) -> Definition:
        system = self.system
        diagrams = draw_diagram(system), draw_diagram(system, _PHONE_WIDTH)
        return Definition(system.summary, tuple(system.states), *diagrams, write_equations(system))


def _rt(parameters: FlowsParameters, copies: int) -> Reals:
    return effective_numbers(set_up(Problems.of(parameters)), parameters.t + 1, copies)


@lru_cache(maxsize=64)
def _bound(unbound: FlowsModel, system: System, random: bool) -> FlowsModel:
    model = copy(unbound)
    model.system, model.schema, model.summary = system, schema_of(system), system.summary
    model.stochastic, model.whole = random, random and not system.values
    states = [*system.infected[-1:], *system.states]
    model.main_column = "I" if "I" in states else states[0]
    model.infected = system.infected or unbound.infected
    needed = needed_by(model.infected, {**system.values, **system.states})
    model.first_cases = tuple(name.lower() for name in system.parameters if name in needed)
    days = {f"{name}{CHANGES_ENDING}".lower(): Day(0, 0, name) for name in system.parameters}
    model.days = MappingProxyType(days)
    return model
