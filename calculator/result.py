"""What a model gives back: one result, or a batch of them in shared arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..protocol.solution import Solution
from .keys import split_element, with_element
from .parameters import Parameters, plain_values

if TYPE_CHECKING:
    from .model import Model

Reals: TypeAlias = NDArray[np.float64]
Wholes: TypeAlias = NDArray[np.int64]

VERSION = "1"
"""Raise it with any change that gives a seed another result, so that no fit mixes the two."""

_P = TypeVar("_P", bound=Parameters)


@dataclass(frozen=True, eq=False)
class Result:
    """One solved problem.

    `counts` has a row per step and a column for each of `columns`. It holds integers when it is
    a single run's count of people, and reals otherwise. `incidence` has the new cases that led to
    each row, and `times` the days since the start. Solving `parameters` again gives the same
    result, as they include the `seed`.
    """

    columns: tuple[str, ...]
    counts: NDArray[Any] = field(repr=False)
    incidence: NDArray[Any] = field(repr=False)
    times: NDArray[Any] = field(repr=False)
    seed: int
    model: str
    engine: str
    parameters: dict[str, Any]


@dataclass(frozen=True, slots=True)
class Problems(Generic[_P]):
    """Problems that share `base`, but for their seeds and the keys in `varied`.

    Such a key may be one entry of a list, as in `contacts[1,2]`.
    """

    base: _P
    varied: Mapping[str, NDArray[Any]]
    seeds: Wholes

    def __len__(self) -> int:
        return len(self.seeds)

    def cut(self, start: int, stop: int) -> "Problems[_P]":
        """Return the problems from `start` up to `stop`."""
        varied = {name: values[start:stop] for name, values in self.varied.items()}
        return Problems(self.base, varied, self.seeds[start:stop])

    def column(self, name: str) -> Any:
        """Return a key's values: an array, or one value if all the problems share it."""
        if name == "generador":
            return self.seeds
        return self.varied[name] if name in self.varied else getattr(self.base, name)

    def most(self, name: str) -> int:
        """Return the largest value of a whole key."""
        values = self.column(name)
        return values if isinstance(values, int) else int(values.max())

    def table(self, name: str, shape: tuple[int, ...] = (), unset: float = 0.0) -> Reals:
        """Return a key's value for each problem. One number stands for all of `shape`."""
        table = np.empty((len(self), *shape))
        if name in self.varied:
            table.T[...] = self.varied[name]
        elif table.size:
            shared = getattr(self.base, name)
            table[...] = unset if shared is None else shared
        for varied, values in self.varied.items():
            owner, indices = split_element(varied)
            if indices and owner == name:
                table.T[indices[::-1]] = values
        return table

    def parameters(self, index: int) -> _P:
        """Return one problem."""
        own: dict[str, Any] = {"generador": int(self.seeds[index])}
        for varied, values in self.varied.items():
            name, indices = split_element(varied)
            own[name] = (
                with_element(own.get(name, getattr(self.base, name)), indices, values[index].item())
                if indices
                else values[index].item()
            )
        return self.base.model_copy(update=own)


class Batch(NamedTuple):
    """Solved problems. Only the first `rows[i]` rows of `counts[i]` and `incidence[i]` are set."""

    model: "Model[Any]"
    problems: Problems[Any]
    counts: Reals
    incidence: Reals
    rows: Wholes

    @classmethod
    def empty(cls, model: "Model[Any]", problems: Problems[Any]) -> "Batch":
        """Make room for the results of `problems`."""
        shape = (len(problems), model.most_rows(problems))
        counts = np.empty((*shape, len(model.columns(problems.base))))
        return cls(model, problems, counts, np.empty(shape), np.zeros(shape[0], np.int64))

    def result(self, index: int, name: str | None = None) -> Result:
        """Copy one result out of the batch, under another name if one is given."""
        parameters = self.problems.parameters(index)
        kind = np.int64 if self.model.whole and parameters.realizaciones == 1 else np.float64
        return Result(
            columns=self.model.columns(parameters),
            counts=self.counts[index, : self.rows[index]].astype(kind),
            incidence=self.incidence[index, : self.rows[index]].astype(kind),
            times=_times(int(self.rows[index]), self.model.interval(parameters)),
            seed=parameters.generador,
            model=self.model.name,
            engine=self.model.engine(parameters),
            parameters={
                "model": self.model.name,
                **plain_values(parameters),
                "nombre": name or parameters.nombre,
            },
        )


def _times(rows: int, interval: float) -> NDArray[Any]:
    if interval % 1 == 0:
        return np.arange(0, rows * int(interval), int(interval))
    return (np.arange(rows) * interval).round(12)


def to_solution(model: "Model[Any]", result: Result, seconds: float) -> Solution:
    """Lay a result out as the assignments of a `.sol` file."""
    values = result.parameters
    return {
        "problema": [f"{values['nombre']}.sol", *(values[name] for name in model.header)],
        "resultado": result.counts.tolist(),
        "auxiliares": [len(result.counts), round(seconds)],
        "model": result.model,
        "engine": result.engine,
        "columns": list(result.columns),
        "incidence": result.incidence.tolist(),
        "parameters": [[name, value] for name, value in values.items()],
        "version": VERSION,
    }
