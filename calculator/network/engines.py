"""Handing problems to the two engines. Importing this module imports numba."""

import numpy as np

from ..averaging import average_in
from ..model import Watch
from ..result import Batch, Problems
from .cohort import Scratch, run_cohorts
from .graph import run_graph
from .parameters import NetworkParameters
from .rules import PROBLEM, Record


def solve_with_cohorts(batch: Batch, watch: Watch, start: int, stop: int) -> None:
    """Fill in a part of the batch with the `cohort` engine."""
    part = slice(start, stop)
    run_cohorts(
        _records(batch.problems)[part],
        batch.counts[part],
        batch.incidence[part],
        batch.rows[part],
        *Scratch.for_rows(batch.counts.shape[1]),
        *watch,
    )


def solve_on_graph(batch: Batch, watch: Watch, start: int, stop: int) -> None:
    """Fill in a part of the batch with the `graph` engine. Each realisation has a new network."""
    records = _records(batch.problems)
    run, new = np.empty_like(batch.counts[0]), np.empty_like(batch.incidence[0])
    for index in range(start, stop):
        total, total_new = batch.counts[index], batch.incidence[index]
        runs = int(records[index]["realizaciones"])
        for realisation in range(runs):
            if watch.halted():
                return
            watch.progress[:] = realisation, 0
            length = run_graph(records[index : index + 1], realisation, run, new, watch)
            divisor = runs if realisation == runs - 1 else 1
            batch.rows[index] = average_in(
                total, total_new, batch.rows[index], run, new, length, divisor
            )


def _records(problems: Problems[NetworkParameters]) -> Record:
    records = np.empty(len(problems), PROBLEM)
    for name in PROBLEM.names or ():
        records[name] = problems.column(name)
    return records
