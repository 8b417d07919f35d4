"""Going on from a checkpoint, under a ficha and a script that may have been edited since."""

import logging
import math
from contextlib import suppress
from functools import partial

import numpy as np

from ..calculator.contract.parameters import seed_or_fresh
from ..protocol.errors import InputError, Place, quote
from ..protocol.files import digest
from ..protocol.formats.solution import parse_stored_solution
from .executors.base import Executor
from .methods.base import Method, ResumedFit
from .scores.objective import Objective
from .scores.solutions import FileSolution
from .spec.trials import Trials, UnitBox
from .store import checkpoint
from .store.checkpoint import Checkpoint, read_checkpoint
from .store.fingerprints import Fingerprints
from .store.fit_state import FitState
from .store.solution_store import SolutionStore

_log = logging.getLogger(__name__)

OUTDATED_BACKUP = f"{checkpoint.FILE}.outdated.bak"
"""It has a name of its own, so that the backup of a later edit does not replace it."""


def backup_name(method: str = "") -> str:
    """Name a checkpoint's backup. Give its `method` if a fit by another one is replacing it."""
    return f"{checkpoint.FILE}.{method}.bak" if method else f"{checkpoint.FILE}.bak"


def find_checkpoint(objective: Objective, method: Method) -> Checkpoint | None:
    """Return the checkpoint to go on from, if any. Raises `InputError` if it does not suit."""
    spec = objective.spec
    path = spec.folder / checkpoint.FILE
    if spec.flags.fresh or not path.exists():
        return None
    saved = read_checkpoint(path)
    if saved.ficha != spec.source.name and saved.prefix != objective.space.prefix:
        raise InputError(
            f"the fit saved here is that of {quote(saved.ficha)}. "
            "Give this one a folder of its own with --out, or replace that one with --fresh.",
            Place(str(path), 1),
        )
    if saved.method != spec.search.method:
        backup = backup_name(saved.method)
        _log.info(
            "The fit saved here is by %s, so a new one starts. It goes to %s.", saved.method, backup
        )
        return None
    if reason := method.outdated(saved.model_extra or {}):
        _log.warning("%s So it starts again. The saved one goes to %s.", reason, OUTDATED_BACKUP)
        return None
    sizes = method.sizes(saved.method_fields(method.checkpoint_schema, path))
    resized = any(before != now for before, now in sizes.values())
    edited = resized or saved.setting != Fingerprints.of(objective).setting
    # A swarm that has converged, or has no iterations left, would keep its old answer after an
    # edit. So a fit to case data starts again, and only one that a script scores may go on.
    if edited and (objective.comparison or not method.follows_edits):
        _log.info(
            "The fit or its score has changed, so it starts again. The saved one goes to %s.",
            backup_name(),
        )
        return None
    parameters = len(spec.parameters) + len(spec.observation_parameters)
    sizes["number of parameters"] = len(saved.fixed) + len(saved.searched), parameters
    sizes["seed"] = saved.seed, saved.seed if spec.seed is None else spec.seed
    for what, (before, now) in sizes.items():
        if before != now:
            raise InputError(
                f"the {what} of the fit saved here is {before}, and cannot change to {now}. "
                "Put it back to go on, or start another fit with --fresh or --out.",
                Place(str(path), 1),
            )
    return saved


def open_fit_state(objective: Objective, method: Method, saved: Checkpoint | None) -> FitState:
    """Make the ficha's folders, and take over the files of the fit that is saved here."""
    spec = objective.spec
    path = spec.folder / checkpoint.FILE
    # A fit that is being replaced still owns its files, which the new one must remove.
    previous = saved
    if previous is None:
        with suppress(InputError):
            previous = read_checkpoint(path)
    solution_store = SolutionStore(spec.problems, spec.solutions, previous)
    solution_store.prepare_folders(objective.space, with_inputs=spec.mode == "folders")
    is_outdated = bool(previous and method.outdated(previous.model_extra or {}))
    seed = saved.seed if saved else seed_or_fresh(spec.seed)
    if previous and is_outdated and spec.seed is None and not spec.flags.fresh:
        seed = previous.seed
    fit_state = FitState(
        objective, solution_store, seed, saved, rejects_failures=method.true_likelihood
    )
    if not saved and path.exists():
        if previous and previous.method != spec.search.method:
            fit_state.backup_name = backup_name(previous.method)
        elif is_outdated:
            fit_state.backup_name = OUTDATED_BACKUP
        else:
            fit_state.backup_name = backup_name()
    return fit_state


def restore(fit_state: FitState, method: Method, saved: Checkpoint, executor: Executor) -> None:
    """Bring the saved fit in line with today's spec. Nothing is written."""
    _log.info("Resuming after iteration %d.", saved.iteration)
    scores = _restore_kept(fit_state, saved, executor)
    path = fit_state.objective.spec.folder / checkpoint.FILE
    method_fields = saved.method_fields(method.checkpoint_schema, path)
    kept_were_edited = bool(fit_state.backup_name)
    resumed = ResumedFit(
        method_fields, saved.iteration, saved.searched, saved.fixed, scores, kept_were_edited
    )
    search_status = fit_state.search_status()
    method.resume(resumed, search_status)
    edited = saved.setting != fit_state.fingerprints.setting
    if edited and not method.should_continue(search_status):
        _log.warning("The fit was edited, but has no iterations left. Raise them, or use --fresh.")


def _restore_kept(fit_state: FitState, saved: Checkpoint, executor: Executor) -> dict[int, float]:
    """Put the kept evaluations back in the archive, and return their scores by number.

    One is solved again if its problem or the calculator has changed, or if its solution is lost.
    The rest are scored again if the score has changed. After an edit, the checkpoint is backed up.
    """
    space = fit_state.objective.space
    trials = _kept_trials(fit_state, saved)
    same_calculator = fit_state.fingerprints.same_calculator(saved.calculator)
    problem_changed = [
        not same_calculator or digest(space.text(trials.one(index))) != kept.problem_digest
        for index, kept in enumerate(saved.kept)
    ]
    score_changed = saved.script_digest != fit_state.fingerprints.score
    if score_changed:
        _log.info("The script was edited, so the kept solutions are scored again.")

    sheet = fit_state.sheet(trials, keep_below=math.inf)
    to_rerun = []
    for index, kept in enumerate(saved.kept):
        data = None
        if not problem_changed[index]:
            data = fit_state.solution_store.read(f"{kept.name}.sol", kept.solution_digest)
        if data is None:
            to_rerun.append(index)
        elif score_changed:
            solution = FileSolution(
                data, parse_stored_solution(data), trials.values[index], kept.solver
            )
            sheet.take(index, solution)
        else:
            sheet.scores[index] = kept.score
            sheet.kept[index] = partial(bytes, data), kept.solver
    if to_rerun:
        if any(problem_changed):
            cause = "The ficha, the calculator or an input has changed"
        else:
            cause = "Some files are missing"
        _log.info("%s, so %d kept problems are solved again.", cause, len(to_rerun))
        rerun_trials = trials.cut(to_rerun)
        rerun_sheet = fit_state.sheet(rerun_trials, keep_below=math.inf)
        executor.run(rerun_trials, rerun_sheet)
        sheet.put(np.array(to_rerun), rerun_sheet)

    fit_state.failures.record(trials, sheet)
    fit_state.archive.record(trials, sheet)
    fit_state.backup_name = backup_name() if score_changed or any(problem_changed) else ""
    return {int(trials.numbers[index]): float(sheet.scores[index]) for index in sheet.kept}


def _kept_trials(fit_state: FitState, saved: Checkpoint) -> Trials:
    """Return the kept evaluations as trials of today's parameters, within today's ranges."""
    space = fit_state.objective.space
    box = UnitBox(space.searched)
    rows = [kept.values for kept in saved.kept]
    values = space.realign(rows, saved.searched, space.values_in(saved.fixed))
    numbers = np.array([kept.number for kept in saved.kept], np.int64)
    return space.trials(numbers, values.clip(box.low, box.high), fit_state.streams)
