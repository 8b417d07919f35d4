"""A fit's evaluations so far, and how they reach the disk."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ...calculator.kit.arrays import Reals
from ...protocol.errors import RunError
from ...protocol.files import digest, spreadsheet_text, write_atomic
from ...protocol.formats.solution import parse_stored_solution
from ..scores.objective import Objective
from ..scores.sheet import Scoresheet, SearchStatus
from ..scores.solutions import FileSolution
from ..spec.trials import RandomStreams, Trials
from . import checkpoint, history
from .archive import Archive, KeptEvaluation
from .checkpoint import Checkpoint, SavedEvaluation
from .failures import FailureLog
from .fingerprints import Fingerprints
from .history import History
from .solution_store import SolutionStore

BESTS_FILE = "lista_mejores.txt"
BIRDS_FILE = "lista_pajaros.txt"
FILES = checkpoint.FILE, history.FILE, history.PENDING_FILE, BESTS_FILE, BIRDS_FILE


class FitState:
    """It numbers the evaluations, counts them and keeps the best. Only `save` writes."""

    def __init__(
        self,
        objective: Objective,
        solution_store: SolutionStore,
        seed: int,
        saved: Checkpoint | None = None,
        *,
        rejects_failures: bool = False,
    ) -> None:
        self.objective = objective
        self.solution_store = solution_store
        self._space = objective.space
        self._folder = objective.spec.folder
        self.streams = RandomStreams(seed)
        self.fingerprints = Fingerprints.of(objective)
        self.archive = Archive(objective.spec.search.alpha)
        self._searched_names = [parameter.name for parameter in self._space.searched]
        resumed_at = saved.iteration if saved else 0
        self.history = History(self._folder / history.FILE, self._searched_names, resumed_at)
        self.evaluations = saved.evaluations if saved else 0
        failed = saved.failures if saved else 0
        self.failures = FailureLog(self._folder, self._space, failed, rejects=rejects_failures)
        self.dispute = saved.dispute if saved else ""
        self._uncounted = 0
        self.backup_name = ""
        """The name under which the next save must first copy the checkpoint that it replaces."""

    def search_status(self) -> SearchStatus:
        """Say how the fit stands."""
        best = self.archive.best
        if best is None:
            return SearchStatus(self.evaluations, self.failures.count, None, math.inf)
        return SearchStatus(self.evaluations, self.failures.count, best.trial, best.score)

    def trials(self, positions: Reals) -> Trials:
        """Turn positions into the next evaluations."""
        numbers = self.evaluations + np.arange(len(positions), dtype=np.int64)
        return self._space.trials(numbers, positions, self.streams)

    def number_uncounted(self, trials: Trials) -> Trials:
        """Give unused numbers to trials made after the search, which are not counted in it."""
        numbers = self.evaluations + self._uncounted + np.arange(len(trials), dtype=np.int64)
        self._uncounted += len(trials)
        return replace(trials, numbers=numbers)

    def sheet(self, trials: Trials, keep_below: Reals | float = -math.inf) -> Scoresheet:
        """Make a sheet that holds on to the solutions that are near the best, or under a score."""
        return Scoresheet(
            self.objective.scorer, len(trials), np.maximum(keep_below, self.archive.keep_below)
        )

    def record(self, trials: Trials, sheet: Scoresheet) -> None:
        """Count a batch, and keep what its sheet has held."""
        self.archive.record(trials, sheet)
        self.evaluations += len(trials)

    def record_iteration(self, iteration: int, stats: Iterable[float]) -> None:
        """Add an iteration that has just ended to the history, with its `IterationStats`."""
        if best := self.archive.best:
            head = iteration, self.evaluations, best.score, spreadsheet_text(self.name(best))
            values = self._space.named(best.trial.values).values()
            self.history.add((*head, *stats, self.failures.count, *values))

    def name(self, evaluation: KeptEvaluation) -> str:
        """Name a kept evaluation."""
        return self._space.name(evaluation.trial.number)

    @property
    def best(self) -> KeptEvaluation:
        """The best evaluation, once there is one."""
        assert self.archive.best
        return self.archive.best

    def best_solved(self) -> FileSolution:
        """Return the best evaluation's solution."""
        best = self.best
        file = f"{self.name(best)}.sol"
        data: bytes | None
        if best.render_solution:
            data = best.render_solution()
        else:
            data = self.solution_store.read(file, best.solution_digest)
        if data is None:
            raise RunError(f"{file} was changed during the fit. Run again to restore it.")
        return FileSolution(data, parse_stored_solution(data), best.trial.values, best.solver)

    def save(
        self, iteration: int, method_fields: dict[str, Any], method_keeps: list[int | None]
    ) -> None:
        """Write the history, the checkpoint, and the files and lists of the kept evaluations.

        The checkpoint goes before those files, and lists the ones that are about to be written and
        removed. So a fit that is killed between any two writes can finish the job when it resumes.
        """
        evaluations = self.archive.prune(method_keeps)
        new_files: dict[str, bytes] = {}
        for evaluation in evaluations.values():
            new_files |= self._render_files(evaluation)
        kept = [self._as_saved(evaluation) for evaluation in evaluations.values()]
        for name, data in new_files.items():
            self.solution_store.claim(name, data)
        files = {file for saved in kept for file in saved.files()}
        self.solution_store.borrowed &= {name for name, _ in files}
        discarded = sorted(self.solution_store.owned - files)
        path = self._folder / checkpoint.FILE
        if self.backup_name:
            write_atomic(path.with_name(self.backup_name), path.read_bytes())
            self.backup_name = ""
        self.history.flush()
        self.failures.save()
        checkpoint.write_checkpoint(
            path, self._checkpoint(iteration, kept, discarded), method_fields
        )
        self.solution_store.remove(discarded)
        for name, data in new_files.items():
            self.solution_store.write(name, data)
        for evaluation in evaluations.values():
            evaluation.render_solution = None
        self._write_list(BESTS_FILE, self.archive.near_best())
        self._write_list(
            BIRDS_FILE, (None if number is None else evaluations[number] for number in method_keeps)
        )

    def _render_files(self, evaluation: KeptEvaluation) -> dict[str, bytes]:
        """Return its two files by name, and note their digests, unless they have been written."""
        if evaluation.render_solution is None:
            return {}
        problem = self._space.text(evaluation.trial)
        solution = evaluation.render_solution()
        evaluation.problem_digest = digest(problem)
        evaluation.solution_digest = digest(solution)
        name = self.name(evaluation)
        return {f"{name}.res": problem, f"{name}.sol": solution}

    def _as_saved(self, evaluation: KeptEvaluation) -> SavedEvaluation:
        return SavedEvaluation(
            number=evaluation.trial.number,
            seed=evaluation.trial.seed,
            values=evaluation.trial.values,
            name=self.name(evaluation),
            score=evaluation.score,
            solver=evaluation.solver,
            problem_digest=evaluation.problem_digest,
            solution_digest=evaluation.solution_digest,
        )

    def _checkpoint(
        self, iteration: int, kept: list[SavedEvaluation], discarded: list[tuple[str, str]]
    ) -> Checkpoint:
        return Checkpoint(
            format=1,
            seed=self.streams.seed,
            iteration=iteration,
            method=self.objective.spec.search.method,
            evaluations=self.evaluations,
            failures=self.failures.count,
            ficha=self.objective.spec.source.name,
            prefix=self._space.prefix,
            calculator=self.fingerprints.calculator,
            script_digest=self.fingerprints.score,
            setting=self.fingerprints.setting,
            fixed=self._space.fixed,
            searched=self._searched_names,
            dispute=self.dispute,
            kept=kept,
            discarded=discarded,
            borrowed=sorted(self.solution_store.borrowed),
        )

    def _write_list(self, file: str, evaluations: Iterable[KeptEvaluation | None]) -> None:
        lines = (
            f"{evaluation.score!r} {self.name(evaluation)}\n" if evaluation else "inf -\n"
            for evaluation in evaluations
        )
        write_atomic(self._folder / file, "".join(lines).encode(), durable=False)
