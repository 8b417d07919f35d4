"""One run of a fit, from its first iteration or its checkpoint to its report."""

import logging
import time
from contextlib import suppress

import numpy as np

from ..calculator.outside import Cancelled
from ..protocol.console import Progress
from ..protocol.errors import RunError
from ..protocol.files import write_atomic
from ..protocol.solution import parse_kept
from . import summary
from .archive import Entry
from .checkpoint import Checkpoint
from .curves import CurveReader
from .executors.base import Executor
from .history import Status
from .plan import Plan
from .report import render_report
from .reruns import Reruns
from .resume import open_shelf, restore, start_afresh
from .scoring import Scoresheet
from .state import FitState, clear_leftovers
from .summary import Best, FitResult
from .swarm import Move

_log = logging.getLogger(__name__)

_SAVE_SECONDS = 1.0
# In a log file, a slow iteration gets a line this often.
_REPEAT_SECONDS = 30.0


class Session:
    """`run` does the work, while another thread may call `show_progress`."""

    def __init__(self, plan: Plan, saved: Checkpoint | None) -> None:
        self._plan = plan
        self._saved = saved
        self._progress = Progress(_log)
        self._status: Status | None = None
        self._pending: tuple[str, float, float, Scoresheet] | None = None
        self._shown = "", 0.0
        self.saved_iteration = saved.iteration if saved else 0

    def run(self) -> FitResult:
        """Fit. If halted, save, write what has been found, and raise `Cancelled`."""
        plan, saved = self._plan, self._saved
        shelf = open_shelf(plan, saved)
        clear_leftovers(plan)
        with plan.executor(shelf) as executor:
            if saved:
                _log.info("Resuming after iteration %d.", saved.iteration)
            state = restore(plan, shelf, saved, executor) if saved else start_afresh(plan, shelf)
            with suppress(Cancelled):
                self._search(state, executor)
            if state.archive.best is None:
                raise Cancelled
            return self._conclude(state, state.archive.best, executor)

    def show_progress(self) -> None:
        """Show the status line, if it is due."""
        if self._pending and self._progress.due():
            text, start, span, sheet = self._pending
            done, now = start + span * sheet.done(), time.monotonic()
            last, then = self._shown
            if done and (text != last or self._progress.live or now > then + _REPEAT_SECONDS):
                self._shown = text, now
                self._progress.show(text, done)

    def _search(self, state: FitState, executor: Executor) -> None:
        due = 0.0
        try:
            while state.swarm.iteration < self._plan.iterations:
                self._iterate(state, executor)
                if (now := time.monotonic()) >= due:
                    self._save(state)
                    # On a slow disk, saving takes no more than a tenth of the time.
                    due = now + max(_SAVE_SECONDS, 10 * (time.monotonic() - now))
        finally:
            self._pending = None
            if state.swarm.iteration:
                self._save(state)
        if self._status:
            self._progress.show(self._describe(), 1.0)

    def _save(self, state: FitState) -> None:
        state.save()
        self.saved_iteration = state.swarm.iteration

    def _describe(self) -> str:
        if self._status is None:
            return f"iteration {self.saved_iteration + 1}/{self._plan.iterations}"
        return f"{self._status} {self._status.iteration}/{self._plan.iterations}"

    def _iterate(self, state: FitState, executor: Executor) -> None:
        plan, swarm, first = self._plan, state.swarm, state.evaluations
        move = swarm.ask()
        numbers = np.arange(first, first + plan.config.birds, dtype=np.int64)
        trials = plan.space.trials(numbers, move.positions, state.draws)
        sheet = Scoresheet(plan.scorer, state.archive.keep_below(swarm.best_scores))
        span = 1 / plan.iterations
        self._pending = self._describe(), swarm.iteration * span, span, sheet
        executor.run(trials, sheet)
        state.count_failures(sheet, lambda index: plan.space.name(first + index))
        improved = swarm.tell(move, sheet.scores)
        state.archive.record(trials, sheet.scores, improved, sheet.kept)
        if best := state.archive.best:
            self._status = _status(state, move, best)
            state.history.add(self._status, plan.space.named(best.trial.values).values())

    def _conclude(self, state: FitState, best: Entry, executor: Executor) -> FitResult:
        plan = self._plan
        file = f"{state.name(best)}.sol"
        if (data := state.shelf.read(file, best.solution_digest)) is None:
            raise RunError(f"{file} was changed during the fit. Run again to restore it.")
        reader = CurveReader(plan.scorer.script, plan.space, parse_kept(data))
        reruns = Reruns(state, best.trial, reader)
        self._progress = Progress(_log, delay=1.0)
        with suppress(Cancelled):
            reruns.run(executor, self._watch_reruns)
        self._pending = None
        seed = best.trial.seed if plan.space.seeded else None
        result = FitResult(
            seed=state.draws.seed,
            evaluations=state.evaluations,
            best=Best(state.name(best), best.score, seed, plan.space.named(best.trial.values)),
            replicates=reruns.summarise(best.score),
            iterations=state.swarm.iteration,
            failed=state.failures,
            finished=not plan.watch.halted(),
            folder=plan.folder,
        )
        write_atomic(plan.folder / summary.FILE, summary.to_json(result))
        report = render_report(state, result, reader, reruns.curves, reruns.scores)
        write_atomic(plan.folder / summary.REPORT, report)
        return result

    def _watch_reruns(self, sheet: Scoresheet) -> None:
        self._pending = "Running the best parameters on fresh seeds:", 0.0, 1.0, sheet


def _status(state: FitState, move: Move, best: Entry) -> Status:
    return Status(
        iteration=state.swarm.iteration,
        evaluations=state.evaluations,
        F=best.score,
        name=state.name(best),
        distMax=state.swarm.spread(),
        BVal=move.bounded_values,
        BVel=move.bounded_velocities,
        div=2**state.swarm.halvings,
        failed=state.failures,
    )
