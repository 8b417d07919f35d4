"""The network model as the rest of Sísifo sees it."""

import math
from collections.abc import Iterator
from itertools import groupby

from ..model import Figure, Model, Watch
from ..result import Batch, Problems
from .parameters import NetworkParameters


class NetworkModel(Model[NetworkParameters]):
    """SEIR on a random network, with births and deaths."""

    name = "network"
    summary = "SEIR on a random contact network, with births and deaths"
    schema = NetworkParameters
    header = (
        *("nodos", "k", "nu", "d", "phi", "L_phi", "I_phi", "beta", "om", "ro"),
        *("generador", "realizaciones", "t"),
    )
    main_column = "I"
    size_key = "nodos"
    smaller = "Lower nodos or k, or set engine=cohort, which builds no network."

    def columns(self, parameters: NetworkParameters) -> tuple[str, ...]:
        return ("S", "E", "I", "R")

    def engine(self, parameters: NetworkParameters) -> str:
        return parameters.chosen_engine()

    def memory(self, parameters: NetworkParameters) -> int:
        rows = 80 * parameters.t
        if self.engine(parameters) == "cohort":
            return rows
        newborn = parameters.most_births()
        links = parameters.k * (parameters.nodos / 2 + newborn)
        return rows + math.ceil(12 * links + 40 * (parameters.nodos + newborn))

    def figures(self, parameters: NetworkParameters) -> list[Figure]:
        escape = sum(p * (1 - parameters.beta) ** days for days, p in _stays(parameters.ro))
        return [
            Figure("R0", parameters.k * (1 - escape), "cases that one case causes at the start"),
            Figure("latent period", _mean_stay(parameters.om), "true mean days exposed"),
            Figure("infectious period", _mean_stay(parameters.ro), "true mean days infectious"),
        ]

    def run(self, problems: Problems[NetworkParameters], watch: Watch) -> Batch:
        from .engines import solve_on_graph, solve_with_cohorts

        batch = Batch.empty(self, problems)
        for engine, start, stop in self._stretches(problems):
            (solve_on_graph if engine == "graph" else solve_with_cohorts)(batch, watch, start, stop)
        return batch

    def _stretches(self, problems: Problems[NetworkParameters]) -> Iterator[tuple[str, int, int]]:
        """Cut the problems into stretches that take the same engine."""
        if not {"nodos", "nu"} & problems.varied.keys():
            yield self.engine(problems.base), 0, len(problems)
            return
        start = 0
        engines = (self.engine(problems.parameters(index)) for index in range(len(problems)))
        for engine, stretch in groupby(engines):
            stop = start + sum(1 for _ in stretch)
            yield engine, start, stop
            start = stop


def _stays(mean: float) -> Iterator[tuple[int, float]]:
    """Yield each length of stay in a state, in days, with its probability."""
    mass = leaving = math.exp(-mean)
    days, staying = 0, 1.0
    while staying > 1e-18:
        days += 1
        mass *= mean / days
        leaving = min(leaving + mass, 1.0)
        yield days, staying * leaving
        staying *= 1 - leaving


def _mean_stay(mean: float) -> float:
    return sum(days * chance for days, chance in _stays(mean))
