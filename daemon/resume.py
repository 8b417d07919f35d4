"""Going on from a checkpoint, under a ficha and a script that may have been edited since."""

import logging
import secrets
from contextlib import suppress

import numpy as np

from ..calculator.parameters import MAX_SEED
from ..calculator.result import Reals
from ..protocol.errors import InputError, Place, quote
from ..protocol.numbers import read_real
from ..protocol.solution import parse_kept
from . import checkpoint
from .archive import Entry
from .checkpoint import Checkpoint, Kept, read_checkpoint
from .executors.base import Executor
from .plan import UNKNOWN_CALCULATOR, Plan
from .scoring import Scoresheet
from .shelf import Shelf, digest
from .solved import SolvedFile
from .space import Trials
from .state import FitState

_log = logging.getLogger(__name__)


def find_checkpoint(plan: Plan) -> Checkpoint | None:
    """Return the checkpoint to go on from, if any. Raises `InputError` if it does not suit."""
    path = plan.folder / checkpoint.FILE
    if plan.options.fresh or not path.exists():
        return None
    saved = read_checkpoint(path)
    if saved.ficha != plan.config.source.name and saved.prefix != plan.space.prefix:
        raise InputError(
            f"the fit saved here is that of {quote(saved.ficha)}. "
            "Give this one a folder of its own with --out, or replace that one with --fresh.",
            Place(str(path), 1),
        )
    counts = len(saved.fixed) + len(saved.searched), len(plan.config.parameters)
    seed = saved.seed if plan.options.seed is None else plan.options.seed
    for what, (before, now) in (
        ("number of birds", (len(saved.birds), plan.config.birds)),
        ("number of parameters", counts),
        ("seed", (saved.seed, seed)),
    ):
        if before != now:
            raise InputError(
                f"the {what} of the fit saved here is {before}, and cannot change to {now}. "
                "Put it back to go on, or start another fit with --fresh or --out.",
                Place(str(path), 1),
            )
    return saved


def open_shelf(plan: Plan, saved: Checkpoint | None) -> Shelf:
    """Make the ficha's folders, and take over the files of the fit that is saved here."""
    shelf = Shelf(plan.config.problems, plan.config.solutions)
    # Under --fresh that fit is replaced, files and all, once the new one has something to save.
    with suppress(InputError):
        shelf.claim(saved or read_checkpoint(plan.folder / checkpoint.FILE))
    shelf.prepare()
    # A server takes them from here, and a kept problem needs them to be solved again.
    for file in plan.space.files:
        shelf.write(file.name, file.read())
    return shelf


def start_afresh(plan: Plan, shelf: Shelf) -> FitState:
    """Return a new fit."""
    seed = plan.options.seed
    state = FitState(plan, shelf, secrets.randbelow(MAX_SEED) + 1 if seed is None else seed)
    state.back_up = (plan.folder / checkpoint.FILE).exists()
    return state


def restore(plan: Plan, shelf: Shelf, saved: Checkpoint, executor: Executor) -> FitState:
    """Return the saved fit, brought in line with the plan. Nothing is written."""
    state = FitState(plan, shelf, saved.seed, saved.iteration)
    state.failures = saved.failures
    swarm = state.swarm
    swarm.iteration = saved.iteration
    if saved.rates == plan.config.rates:
        swarm.halvings, swarm.stalled = saved.halvings, saved.stalled
    else:
        _log.info("The rates were edited, so their halving starts again.")
    _place_birds(state, saved)
    entries = _renew_kept(state, saved, executor)
    for entry in entries.values():
        state.archive.add(entry)
    for bird, number in enumerate(bird.best for bird in saved.birds):
        if number in entries:
            state.archive.bird_bests[bird] = entries[number]
            swarm.best_scores[bird] = entries[number].score
    _give_best_a_bird(state)
    return state


def _place_birds(state: FitState, saved: Checkpoint) -> None:
    """A parameter that is newly searched starts at random, and its bests at its old value."""
    swarm, birds = state.swarm, saved.birds
    positions = _rearrange(state, saved, [bird.position for bird in birds], swarm.positions)
    velocities = _rearrange(state, saved, [bird.velocity for bird in birds], swarm.velocities)
    before = _fixed_values(state, saved)
    bests = _rearrange(state, saved, [bird.best_position for bird in birds], before)
    swarm.positions = positions.clip(swarm.low, swarm.high)
    swarm.velocities = velocities.clip(swarm.slowest, swarm.fastest)
    swarm.best_positions = bests.clip(swarm.low, swarm.high)


def _fixed_values(state: FitState, saved: Checkpoint) -> Reals:
    fixed = {name.lower(): text for name, text in saved.fixed.items()}
    values: Reals = (state.swarm.low[0] + state.swarm.high[0]) / 2
    for column, each in enumerate(state.plan.space.searched):
        with suppress(ValueError):
            values[column] = read_real(fixed.get(each.name.lower(), ""))
    return values


def _rearrange(state: FitState, saved: Checkpoint, rows: list[list[float]], fill: Reals) -> Reals:
    """Put saved rows in the columns of today's searched parameters, with `fill` for new ones."""
    searched = state.plan.space.searched
    columns = dict(zip((name.lower() for name in saved.searched), np.array(rows).T, strict=True))
    table = np.broadcast_to(fill, (len(rows), len(searched))).copy()
    for column, each in enumerate(searched):
        table[:, column] = columns.get(each.name.lower(), table[:, column])
    return table


def _renew_kept(state: FitState, saved: Checkpoint, executor: Executor) -> dict[int, Entry]:
    """Rerun the kept evaluations whose problem or file has changed, and rescore the rest if due."""
    plan, swarm = state.plan, state.swarm
    values = _rearrange(
        state, saved, [each.values for each in saved.kept], _fixed_values(state, saved)
    )
    numbers = np.array([each.number for each in saved.kept], np.int64)
    trials = plan.space.trials(numbers, values.clip(swarm.low[0], swarm.high[0]), state.draws)
    edited = [
        plan.calculator not in (saved.calculator, UNKNOWN_CALCULATOR)
        or digest(plan.space.text(trials.one(index))) != each.problem_digest
        for index, each in enumerate(saved.kept)
    ]
    rescore = saved.script_digest != plan.script_digest
    if rescore:
        _log.info("The script was edited, so the kept solutions are scored again.")
    sheet = Scoresheet(plan.scorer, np.full(len(trials), np.inf))
    rerun = []
    for index, each in enumerate(saved.kept):
        data = None if edited[index] else state.shelf.read(f"{each.name}.sol", each.solution_digest)
        if data is None:
            rerun.append(index)
        else:
            _reuse(sheet, index, each, data, rescore)
    if rerun:
        cause = (
            "The ficha or the calculator has changed" if any(edited) else "Some files are missing"
        )
        _log.info("%s, so %d kept problems are solved again.", cause, len(rerun))
        again = Scoresheet(plan.scorer, np.full(len(rerun), np.inf))
        executor.run(trials.cut(rerun), again)
        sheet.scores[rerun] = again.scores
        sheet.kept |= {rerun[index]: solution for index, solution in again.kept.items()}
        sheet.failures |= {rerun[index]: error for index, error in again.failures.items()}
    state.count_failures(sheet, lambda index: saved.kept[index].name)
    state.back_up = rescore or any(edited)
    if state.back_up:
        swarm.stalled = 0
    return _entries(trials, sheet)


def _reuse(sheet: Scoresheet, index: int, kept: Kept, data: bytes, rescore: bool) -> None:
    if rescore:
        sheet.take(index, SolvedFile(data, parse_kept(data)))
    else:
        sheet.scores[index], sheet.kept[index] = kept.score, lambda: data


def _entries(trials: Trials, sheet: Scoresheet) -> dict[int, Entry]:
    entries = (
        Entry(trials.one(index), float(sheet.scores[index]), solution)
        for index, solution in sheet.kept.items()
    )
    return {entry.trial.number: entry for entry in entries}


def _give_best_a_bird(state: FitState) -> None:
    """After rescoring, the best may be no bird's own. It goes to the bird that found it."""
    best, swarm = state.archive.best, state.swarm
    if best and best.score < swarm.best_scores.min():
        bird = best.trial.number % len(swarm.best_scores)
        state.archive.bird_bests[bird] = best
        swarm.best_scores[bird], swarm.best_positions[bird] = best.score, best.trial.values
