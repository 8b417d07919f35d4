"""A fit in progress, and how it reaches the disk."""

import logging
from collections.abc import Callable, Iterable

from ..protocol.files import remove_leftovers, write_atomic
from . import checkpoint, history, summary
from .archive import Archive, Entry
from .checkpoint import Bird, Checkpoint, Kept
from .draws import Draws
from .executors.folders import JOURNAL
from .history import History
from .plan import Plan
from .scoring import Scoresheet
from .shelf import Shelf, digest
from .swarm import Swarm

_log = logging.getLogger(__name__)

BESTS_FILE = "lista_mejores.txt"
BIRDS_FILE = "lista_pajaros.txt"


def clear_leftovers(plan: Plan) -> None:
    """Clear away the writes in the fit's folder that a kill cut short."""
    own = checkpoint.FILE, history.FILE, summary.FILE, summary.REPORT, BESTS_FILE, BIRDS_FILE
    remove_leftovers(plan.folder, {*own, f"{checkpoint.FILE}.bak", JOURNAL})


class FitState:
    """A new fit, until `resume.restore` says otherwise."""

    def __init__(self, plan: Plan, shelf: Shelf, seed: int, resumed_at: int = 0) -> None:
        config, searched = plan.config, plan.space.searched
        self.plan = plan
        self.draws = Draws(seed)
        self.swarm = Swarm(config.birds, searched, config.rates, config.patience, self.draws)
        self.archive = Archive(config.birds, config.alpha)
        self.shelf = shelf
        names = [each.name for each in searched]
        self.history = History(plan.folder / history.FILE, names, resumed_at)
        self.failures = 0
        self._warned = False
        self.back_up = False
        """Whether the next save must first copy the checkpoint that it replaces."""

    @property
    def evaluations(self) -> int:
        """How many evaluations the swarm has been told of."""
        return self.swarm.iteration * self.plan.config.birds

    def name(self, entry: Entry) -> str:
        """Name a kept evaluation."""
        return self.plan.space.name(entry.trial.number)

    def count_failures(self, sheet: Scoresheet, name: Callable[[int], str]) -> None:
        """Count a sheet's failures, and show the first. If all have failed, raise its cause."""
        if sheet.failures:
            failure = sheet.first_failure(name)
            if len(sheet.failures) == len(sheet.scores):
                raise failure
            if not self._warned:
                self._warned = True
                _log.warning("%s Such evaluations get the worst score, and are counted.", failure)
            self.failures += len(sheet.failures)

    def save(self) -> None:
        """Write everything. Killed at any point, the fit resumes with no file astray.

        That is because the checkpoint goes first, and lists the files that are about to be
        written and removed.
        """
        entries = self.archive.prune()
        new_files = {name: data for entry in entries for name, data in self._render(entry)}
        kept = [self._describe(entry) for entry in entries]
        for name, data in new_files.items():
            self.shelf.expect(name, data)
        files = {file for each in kept for file in each.files()}
        self.shelf.borrowed &= {name for name, _ in files}
        discarded = sorted(self.shelf.owned - files)
        path = self.plan.folder / checkpoint.FILE
        if self.back_up:
            write_atomic(path.with_name(f"{path.name}.bak"), path.read_bytes())
            self.back_up = False
        self.history.flush()
        checkpoint.write_checkpoint(path, self._checkpoint(kept, discarded))
        self.shelf.remove(discarded)
        for name, data in new_files.items():
            self.shelf.write(name, data)
        for entry in entries:
            entry.unwritten = None
        self._write_list(BESTS_FILE, self.archive.near_best())
        self._write_list(BIRDS_FILE, self.archive.bird_bests)

    def _render(self, entry: Entry) -> list[tuple[str, bytes]]:
        if entry.unwritten is None:
            return []
        problem, solution = self.plan.space.text(entry.trial), entry.unwritten()
        entry.problem_digest, entry.solution_digest = digest(problem), digest(solution)
        return [(f"{self.name(entry)}.res", problem), (f"{self.name(entry)}.sol", solution)]

    def _describe(self, entry: Entry) -> Kept:
        return Kept(
            **entry.trial._asdict(),
            name=self.name(entry),
            score=entry.score,
            problem_digest=entry.problem_digest,
            solution_digest=entry.solution_digest,
        )

    def _checkpoint(self, kept: list[Kept], discarded: list[tuple[str, str]]) -> Checkpoint:
        plan, swarm = self.plan, self.swarm
        arrays = (swarm.positions, swarm.velocities, swarm.best_positions)
        rows = zip(*(array.tolist() for array in arrays), self.archive.bird_bests, strict=True)
        return Checkpoint(
            format=1,
            seed=self.draws.seed,
            iteration=swarm.iteration,
            failures=self.failures,
            ficha=plan.config.source.name,
            prefix=plan.space.prefix,
            calculator=plan.calculator,
            script_digest=plan.script_digest,
            fixed=plan.space.fixed,
            searched=[each.name for each in plan.space.searched],
            rates=plan.config.rates,
            halvings=swarm.halvings,
            stalled=swarm.stalled,
            birds=[
                Bird(
                    position=at,
                    velocity=speed,
                    best_position=best,
                    best=entry and entry.trial.number,
                )
                for at, speed, best, entry in rows
            ],
            kept=kept,
            discarded=discarded,
            borrowed=sorted(self.shelf.borrowed),
        )

    def _write_list(self, file: str, entries: Iterable[Entry | None]) -> None:
        lines = (
            f"{entry.score!r} {self.name(entry)}\n" if entry else "inf -\n" for entry in entries
        )
        write_atomic(self.plan.folder / file, "".join(lines).encode(), durable=False)
