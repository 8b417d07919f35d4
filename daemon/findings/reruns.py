"""Running the best parameters again, to see how much of their score was luck, and their curves."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...calculator.kit.arrays import Reals
from ...interpreter.errors import ScriptError
from ...protocol.errors import RunError
from ...protocol.formats.literals import Literal
from ...protocol.formats.solution import Solution
from ..executors.base import Executor
from ..scores.objective import Objective
from ..scores.scorers import Scorer
from ..scores.sheet import Scoresheet
from ..scores.solved import Solved, SolvedFile
from ..spec.space import Space
from ..spec.trials import Purpose, Trials
from ..store.ledger import Ledger
from .result import Replicates

DEFAULT_RUNS = 1000
_NOT_LONG_SECONDS = 10
_MOST_POINTS = 5_000_000
# Only the general path keeps a script's variables, and it is a thousand times slower.
_MOST_BY_SCRIPT = 300


class Curves(NamedTuple):
    """Each is None unless the script or the solution has it as a list of numbers."""

    observed: Reals | None
    fitted: Reals | None
    simulated: Reals | None


class CurveReader:
    """Takes from any solution the curves that the best one has."""

    def __init__(self, objective: Objective, best: Solved) -> None:
        script, self._comparison = objective.script, objective.comparison
        draws = script and not objective.comparison and {"observed", "fitted"} & script.sets
        self._script = script if draws else None
        self._column, self.label = _choose_column(objective.space, best.variables(0))
        self.best = self.read(best, 0)
        self.points = 1 + sum(len(curve) for curve in self.best if curve is not None)
        self.most = min(_MOST_BY_SCRIPT if self._script else 1000, _MOST_POINTS // self.points)
        """How many more solutions are worth reading for a band."""

    def read(self, solved: Solved, index: int) -> Curves:
        """Return one solution's curves."""
        solution, variables = solved.variables(index), {}
        if self._comparison:
            with suppress(RunError):
                fitted = self._comparison.compare(
                    SolvedFile(b"", solution, solved.values[index])
                ).fitted
                variables = {"fitted": fitted[0].tolist()}
        if self._script:
            try:
                # Scoring has already printed what the script prints, and counted its errors.
                variables = self._script.run(solution, output=lambda line: None).variables
            except ScriptError:
                variables = {}
        rows = solution["resultado"]
        if self._column is not None and isinstance(rows, list):
            column = self._column
            rows = [
                row[column] if isinstance(row, list) and column < len(row) else None for row in rows
            ]
        return Curves(*map(_numbers, (variables.get("observed"), variables.get("fitted"), rows)))


def _choose_column(space: Space, solution: Solution) -> tuple[int | None, str]:
    rows, names = solution["resultado"], solution.get("columns")
    if not (isinstance(rows, list) and rows and isinstance(rows[0], list) and rows[0]):
        return None, "resultado"
    width = len(rows[0])
    if not isinstance(names, list) or len(names) != width:
        original = space.model and space.model.name == "network" and width == 4
        names = list("SEIR") if original else [f"column {index + 1}" for index in range(width)]
    main = space.model.main_column if space.model else "I"
    column = names.index(main) if main in names else width - 1
    return column, str(names[column])


def _numbers(values: Literal) -> Reals | None:
    if not (isinstance(values, list) and values and set(map(type, values)) <= {int, float}):
        return None
    try:
        curve = np.array(values, np.float64)
    except OverflowError:
        return None
    return curve if np.isfinite(curve).all() else None


class Reruns:
    """The scores of the reruns, and the curves of the first ones."""

    def __init__(self, ledger: Ledger, reader: CurveReader, *, drawn: bool) -> None:
        """Their curves are read only if they are to be `drawn`."""
        self._ledger = ledger
        self._drawn = drawn
        self._reader = reader
        self.scores: Reals = np.empty(0)
        self.curves: list[Curves] = []

    def run(self, executor: Executor, on_sheet: Callable[[Scoresheet], None]) -> None:
        """Do as many as were asked for, or else 1,000 unless they would prolong a long fit."""
        objective = self._ledger.objective
        wanted = objective.spec.flags.replicates
        if wanted is not None or not objective.space.seeded:
            self._extend(wanted or 0, executor, on_sheet)
            return
        affordable = min(DEFAULT_RUNS, max(self._ledger.evaluations // 10, 2))
        started = time.monotonic()
        self._extend(affordable, executor, on_sheet)
        if (time.monotonic() - started) * DEFAULT_RUNS / affordable < _NOT_LONG_SECONDS:
            self._extend(DEFAULT_RUNS, executor, on_sheet)

    def repeats(self, executor: Executor) -> bool:
        """Tell whether the best gets its score again. This does not count as a rerun."""
        best, sheet = self._ledger.best, Scoresheet(self._ledger.objective.scorer, 1)
        executor.run(self._ledger.aside(Trials.of(best.trial)), sheet)
        return _all_near(sheet.scores, best.score)

    def summarise(self, best_score: float) -> Replicates:
        """Return the figures for `fit.json`."""
        if not len(self.scores):
            return Replicates()
        median = float(np.median(self.scores))
        share = float((self.scores <= best_score).mean())
        return Replicates(
            runs=len(self.scores),
            median_score=median if math.isfinite(median) else None,
            share_as_good=share,
            fresh_seeds=self._ledger.objective.space.seeded,
            varied=not _all_near(self.scores, best_score),
        )

    def doubts(self, best_score: float) -> Iterator[str]:
        """Warn if the reruns suggest that an outside calculator's seed is out of our hands."""
        space, found = self._ledger.objective.space, self.summarise(best_score)
        if space.built_in or not found.runs or (found.varied and space.seeded):
            return
        if not found.varied:
            cause = f"{space.seed_key} changed no score" if space.seeded else "it took no seed"
            yield (
                f"The calculator's reruns say nothing of luck, as {cause}. "
                "If it is random, name the key of its seed with --seed-key."
            )
        elif not _all_near(self.scores[np.isfinite(self.scores)], best_score):
            yield (
                "The calculator gave one problem several scores, so this fit cannot be repeated, "
                "and any standard errors are wrong. Name the key of its seed with --seed-key."
            )

    def _extend(
        self, total: int, executor: Executor, on_sheet: Callable[[Scoresheet], None]
    ) -> None:
        runs = np.arange(len(self.scores), total, dtype=np.int64)
        if not len(runs):
            return
        ledger = self._ledger
        values = np.tile(ledger.best.trial.values, (len(runs), 1))
        trials = ledger.aside(Trials(runs, values, ledger.draws.seeds(Purpose.RERUN, runs)))
        drawn = self._reader.most - len(self.curves) if self._drawn else 0
        sheet = CurveSheet(ledger.objective.scorer, len(runs), self._reader, drawn)
        on_sheet(sheet)
        executor.run(trials, sheet)
        self.scores = np.concatenate([self.scores, sheet.scores])
        self.curves += [sheet.curves[index] for index in sorted(sheet.curves)]


def _all_near(scores: Reals, score: float) -> bool:
    return bool(np.allclose(scores, score, rtol=1e-9, atol=0))


class CurveSheet(Scoresheet):
    """Also reads the curves of the first `drawn` runs, or of as many as there is room for."""

    def __init__(self, scorer: Scorer, runs: int, reader: CurveReader, drawn: int) -> None:
        super().__init__(scorer, runs)
        self._reader = reader
        self._drawn = min(drawn, reader.most)
        self.curves: dict[int, Curves] = {}

    def take(self, start: int, solved: Solved) -> None:
        super().take(start, solved)
        for index in range(min(len(solved), self._drawn - start)):
            self.curves[start + index] = self._reader.read(solved, index)
