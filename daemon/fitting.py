"""A fit from end to end: ask, solve, score, tell, save; then what it found, and the report."""

import logging
import os
import time
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any

from ..calculator.kit.arrays import Reals
from ..calculator.outside.runner import Cancelled
from ..protocol.commands.background import run_watched
from ..protocol.commands.console import Progress
from ..protocol.errors import Place, RunError
from ..protocol.files import make_folder, remove_leftovers
from ..protocol.locks import hold_lock
from .executors.base import Executor, start_executor
from .executors.folders import JOURNAL
from .findings.findings import Findings
from .findings.ranking import rank_structures
from .findings.result import FitResult
from .findings.scenarios.plan import plan_scenarios
from .findings.scenarios.running import run_scenarios
from .foresight import Foresight
from .methods import METHODS
from .methods.base import Brief, choose_method, find_method
from .report import files
from .report.files import write_results
from .resuming import backup_of, find_checkpoint, open_ledger, restore
from .scores.objective import Objective
from .scores.observations.comparison import Compared
from .scores.observations.tracks import Data, read_data
from .scores.sheet import Scoresheet, compare_runs
from .spec.description import Spec
from .spec.flags import Flags, check_flags
from .spec.readers.fitfile import read_spec
from .spec.structures import each_structure
from .store import checkpoint
from .store.checkpoint import Checkpoint
from .store.ledger import FILES, Ledger

__all__ = ["Fit", "Flags", "fit", "prepare", "run_fits"]

_log = logging.getLogger(__name__)

_SAVE_SECONDS = 2.0
# In a log file, a slow iteration gets a line this often.
_REPEAT_SECONDS = 30.0
_RERUNNING = "Running the best parameters again:"
_BUSY = (
    "another pso-daemon is fitting in this folder. Wait for it, stop it, "
    "or give this one a folder of its own with --out."
)


def fit(path_or_config: str | os.PathLike[str] | Mapping[str, Any], **options: object) -> FitResult:
    """Fit as `pso-daemon` does, writing the same files and resuming in the same way.

    Give the path of a fit.toml or a ficha, or else a fit.toml's tables as a mapping, whose paths
    start at the current folder. The options are the command's flags: `seed`, `method`, `budget`,
    `iterations`, `jobs`, `out`, `fresh`, `replicates`, `server`, `dask`, `watchdog`, `checksum`,
    `files` (a list), `seed_key` and `legacy_precedence`. Progress goes to the logger "sisifo".
    Raises `InputError` for bad input, and `RuntimeError` if a whole iteration fails or if two
    machines give the best problem different answers.
    """
    return run_fits(prepare(path_or_config, check_flags(options))).result


def prepare(source: str | os.PathLike[str] | Mapping[str, Any], flags: Flags) -> list["Fit"]:
    """Read and check a fit, writing nothing. There are several if it ranks structures."""
    spec = read_spec(source, flags)
    return fits_of(spec, read_data(spec))


def fits_of(spec: Spec, data: Data | None) -> list["Fit"]:
    """Do as `prepare` does, for a spec and data that have been read."""
    make = partial(
        Objective.make,
        data=data,
        true_likelihood=find_method(spec.search).true_likelihood,
    )
    return list(map(Fit, each_structure(spec, make) or [make(spec)]))


def run_fits(fits: list["Fit"]) -> Findings:
    """Run what `prepare` gave."""
    found = [each.run() for each in fits]
    if not fits[0].objective.spec.rival:
        return found[0]
    write_results(winner := rank_structures(found))
    return winner


class Fit:
    """While it runs, other threads may read `ledger` and `status`, or halt its watch."""

    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        # Making the scorer checks the script.
        spec, _ = objective.spec, objective.scorer
        scripted, outside = bool(spec.script), bool(spec.executable)
        place = Place(str(spec.source))
        self.method = choose_method(
            Brief(spec.search, objective.space, objective.comparison, scripted, outside, place)
        )
        self._scenarios = plan_scenarios(objective, self.method)
        self.ledger: Ledger | None = None
        """There is one once the search has begun."""
        self._saved_iteration = 0
        self._progress = Progress(_log)
        self._pending: tuple[str, float, float, Scoresheet] | None = None
        self._shown = "", 0.0

    def describe(self) -> dict[str, object]:
        """Say how the input was read, for `--check`."""
        spec, space = self.objective.spec, self.objective.space
        saved = find_checkpoint(self.objective, self.method)
        if comparison := self.objective.comparison:
            return comparison.data.describe()
        return {
            "method": spec.search.method,
            **self.method.describe(),
            "mode": spec.mode,
            "calculator": spec.calculator,
            "problems": spec.problems.text,
            "solutions": spec.solutions.text,
            "script": spec.script and spec.script.text,
            "searched": {each.name: [each.low, each.high] for each in space.searched},
            "fixed": space.fixed,
            "files": [file.name for file in space.files],
            "resumes_after": saved and saved.iteration,
        }

    def status(self) -> tuple[str, float] | None:
        """Return what is being solved, and the share of it that is done. Any thread may ask."""
        if not (pending := self._pending):
            return None
        text, start, span, sheet = pending
        return text, start + span * sheet.done()

    def run(self) -> Findings:
        """Fit. If halted, save and write what has been found, or else raise `Cancelled`."""
        make_folder(folder := self.objective.spec.folder)
        with hold_lock(folder / f"{checkpoint.FILE}.lock", _BUSY):
            saved = find_checkpoint(self.objective, self.method)
            self._saved_iteration = saved.iteration if saved else 0
            backups = map(backup_of, ["", *METHODS])
            remove_leftovers(folder, {*FILES, *files.FILES, *backups, JOURNAL})
            try:
                work, halt = partial(self._work, saved), self.objective.watch.halt
                findings = run_watched(work, self._show_progress, halt)
            except KeyboardInterrupt:
                raise KeyboardInterrupt(_describe_interrupt(self._saved_iteration)) from None
        if findings.audit.disputed:
            raise RunError(findings.audit.doubt)
        return findings

    def _work(self, saved: Checkpoint | None) -> Findings:
        ledger = open_ledger(self.objective, saved)
        self.method.start(ledger.draws)
        with start_executor(self.objective, ledger.shelf) as executor:
            if saved:
                restore(ledger, self.method, saved, executor)
            self.ledger = ledger
            with suppress(Cancelled):
                self._search(ledger, executor)
            if ledger.archive.best is None:
                raise Cancelled
            findings = Findings(ledger, self.method)
            self._progress = Progress(_log, delay=1.0)
            with suppress(Cancelled):
                findings.probe(executor, partial(self._follow, _RERUNNING, 0.0, 1.0))
            if ledger.dispute:
                self._save(ledger)
        self._pending = None
        with suppress(Cancelled):
            findings.estimate()
            if self._scenarios:
                findings.scenarios = run_scenarios(self._scenarios, findings.estimates.prediction)
        write_results(findings)
        return findings

    def _search(self, ledger: Ledger, executor: Executor) -> None:
        method, due, foresight = self.method, 0.0, Foresight(self.method, ledger, executor)
        try:
            while method.goes_on(standing := ledger.standing()):
                positions = method.ask()
                follow = partial(self._follow, *method.progress(standing))
                trials, sheet = foresight.solve(positions, follow)
                ledger.failures.note(trials, sheet)
                ledger.record(trials, sheet)
                if spread := method.tell(trials, sheet):
                    ledger.note(method.iteration, spread)
                if ledger.archive.crowded:
                    ledger.archive.prune(method.favourites())
                if (now := time.monotonic()) >= due:
                    self._save(ledger)
                    # On a slow disk, saving takes no more than a tenth of the time.
                    due = now + max(_SAVE_SECONDS, 10 * (time.monotonic() - now))
            self._pending = None
            method.refine(_Bench(ledger, executor))
        finally:
            self._pending = None
            if method.iteration:
                self._save(ledger)
        if due:
            self._progress.show(method.progress(ledger.standing())[0], 1.0)

    def _save(self, ledger: Ledger) -> None:
        ledger.save(self.method.iteration, self.method.save(), self.method.favourites())
        self._saved_iteration = self.method.iteration

    def _follow(self, text: str, start: float, span: float, sheet: Scoresheet) -> None:
        self._pending = text, start, span, sheet

    def _show_progress(self) -> None:
        if self._progress.due() and (status := self.status()):
            (text, done), now = status, time.monotonic()
            last, then = self._shown
            if done and (text != last or self._progress.live or now > then + _REPEAT_SECONDS):
                self._shown = text, now
                self._progress.show(text, done)


class _Bench:
    def __init__(self, ledger: Ledger, executor: Executor) -> None:
        self._ledger, self._executor = ledger, executor
        self.standing, self.best_solved = ledger.standing, ledger.best_solved

    def compare(self, positions: Reals) -> Compared:
        ledger = self._ledger
        sheet = ledger.sheet(trials := ledger.trials(positions))
        compared = compare_runs(self._executor.run, trials, ledger.objective.comparison, sheet)
        ledger.record(trials, sheet)
        ledger.failures.note(trials, sheet, fatal=False)
        return compared


def _describe_interrupt(iteration: int) -> str:
    if not iteration:
        return "Interrupted before the first iteration ended, so there was nothing to save."
    return (
        f"Interrupted, and saved after iteration {iteration}. Run again, without --fresh, to go on."
    )
