"""R0 and Rt: the spectral radius of the next-generation matrix, F V^-1.

F is how the new infections respond to one more infected person, and V has the rates per head at
which the infected move on. Stages change neither, as they keep the mean of each stay.
"""

from collections.abc import Mapping
from itertools import product

import numpy as np

from ..contract.model import Watch
from ..contract.stepping import Order
from ..kit.arrays import Reals
from .language.evaluator import evaluate
from .language.names import in_order
from .language.system import System
from .runs import Setup, SystemRuns

MOST_INFECTED = 1000
"""States times groups."""

_NUDGE = 1e-8
_CHUNK_VALUES = 2**21
# With this much leaking from every state, one that nobody leaves does no harm unless it infects.
_LEAK, _UNBOUNDED = 1e-15, 1e10


def has_generations(system: System) -> bool:
    """Tell whether a system has an R0."""
    return bool(system.infections) and len(system.infected) * system.width <= MOST_INFECTED


def basic_numbers(setup: Setup) -> Reals:
    """Return each problem's R0, or NaN if it cannot start."""
    system, known = setup.program.system, _follow(setup, 1, 1)
    known = {name: values.copy() for name, values in known.items()}
    for name in system.infected:
        if origins := _origins(system, name):
            # Only if all are empty does the tiny part matter.
            sizes = np.array([known[origin] for origin in origins]) + 1e-100
            for origin, share in zip(origins, sizes / sizes.sum(axis=0), strict=True):
                known[origin] += share * known[name]
        known[name][:] = 0
    return _radii(system, known)


def effective_numbers(setup: Setup, rows: int, copies: int) -> Reals:
    """Return one problem's Rt for each row, as the mean of its first realisations."""
    numbers = _radii(setup.program.system, _follow(setup, rows, copies))
    return np.asarray(numbers.reshape(copies, rows).mean(axis=0))


def _follow(setup: Setup, rows: int, copies: int) -> dict[str, Reals]:
    """Run, and return the states and the parameters at each row of each run."""
    program, system, count = setup.program, setup.program.system, len(setup.seeds) * copies
    slots = {
        name: [program.columns[system.label(name, entry)] for entry in range(system.width)]
        for name in system.states
    }
    carried = set(program.wiring.carried.tolist())
    own = {name: list(program.slots_of(name)) for name in system.parameters}
    slots |= {
        name: each for name, each in own.items() if each[0] in carried or len(setup.seeds) > 1
    }
    flat = [slot for each in slots.values() for slot in each]
    table = np.empty((count, rows, len(flat)))
    runs = SystemRuns(setup, Order((), copies), Watch.new(), flat)
    runs.advance(table, np.empty((count, rows)))
    table[list(runs.failures())] = np.nan
    parts = np.split(
        table.reshape(count * rows, -1), np.cumsum(list(map(len, slots.values())))[:-1], 1
    )
    known = {name: setup.values[name].reshape(len(setup.seeds), -1) for name in system.parameters}
    known |= dict(
        zip(slots, parts, strict=True), t=np.tile(np.arange(rows, dtype=float), count)[:, None]
    )
    return {
        name: values.reshape(len(values), 1, min(values.shape[1], system.width), -1)
        for name, values in known.items()
    }


def _origins(system: System, state: str) -> list[str]:
    """Return the states outside the infected ones from which people come to this one."""
    reached = [state]
    for name in reached:
        for flow in system.flows.values() if name in system.infected else ():
            if any(term.state == name and term.people > 0 for term in flow.balance):
                reached += {term.state: None for term in flow.sources if term.state not in reached}
    return [name for name in reached if name not in system.infected]


def _radii(system: System, known: Mapping[str, Reals]) -> Reals:
    size, moments = len(system.infected) * system.width, len(known["t"])
    step = max(_CHUNK_VALUES // ((size + 1) * max(size, system.width * len(system.values))), 1)
    radii = np.empty(moments)
    for first in range(0, moments, step):
        part = {k: v[first : first + step] if len(v) == moments else v for k, v in known.items()}
        with np.errstate(all="ignore"):
            radii[first : first + step] = _radius(*_matrices(system, part))
    return radii


def _matrices(system: System, known: dict[str, Reals]) -> tuple[Reals, Reals]:
    """Return F and V at each moment. Variant j + 1 has a little more in infected cell j."""
    width, size = system.width, len(system.infected) * system.width
    people = sum(known[name].sum(axis=(1, 2, 3)) for name in system.states)
    nudge = _NUDGE * np.maximum(people, 1e-30)[:, None]
    counts = np.hstack([known[name][:, 0, :, 0] for name in system.infected])
    for at, name in enumerate(system.infected):
        own = np.eye(size + 1, width, -1 - at * width)
        known[name] = known[name] + nudge[:, None, None] * own[:, :, None]
    known["pi"] = np.full((1, 1, 1, 1), np.pi)
    for name in in_order(system.values):
        known[name] = evaluate(system.values[name].tree, known, system)
    new, moves = np.zeros((2, len(nudge), size, size))
    for name, flow in system.flows.items():
        terms = [
            (
                term.people,
                system.infected.index(term.state) * width + np.array(system.entries(term.group)),
            )
            for term in flow.balance
            if term.state in system.infected
        ]
        if not terms:
            continue
        shape = len(nudge), size + 1, len(terms[0][1])
        rates = np.broadcast_to(evaluate(flow.rate.tree, known, system)[..., 0], shape)
        sources = [cells for count, cells in terms if count < 0]
        if name in system.infections:
            for count, cells in terms:
                new[:, cells] += (
                    count * (rates[:, 1:] - rates[:, :1]).swapaxes(1, 2) / nudge[:, None]
                )
        for (count, cells), source in product(terms, sources):
            if source is cells or (count > 0 and source is sources[0]):
                heads = rates[:, 1 + source, np.arange(len(source))] / (counts[:, source] + nudge)
                moves[:, cells, source] -= count * heads
    return new, moves


def _radius(new: Reals, moves: Reals) -> Reals:
    sound = np.isfinite(new).all(axis=(1, 2)) & np.isfinite(moves).all(axis=(1, 2))
    radii, size = np.full(len(new), np.nan), new.shape[1]
    new, moves = new[sound], moves[sound]
    entered = np.flatnonzero(new.any(axis=(0, 2)))
    leak = _LEAK * np.maximum(abs(moves).max(axis=(1, 2), keepdims=True, initial=0), 1)
    stays = np.linalg.solve(moves + leak * np.eye(size), np.eye(size)[None, :, entered])
    radii[sound] = abs(np.linalg.eigvals(new[:, entered] @ stays)).max(axis=1, initial=0)
    return np.where(radii > _UNBOUNDED, np.inf, radii)
