"""Whether a failure is the task's fault or the worker's.

A broken machine fails at once, and so would get through the whole queue before a sound one had
tried anything. So a task waits for a worker that may yet solve it, and a worker that fails what
others solve is rested. All this is in memory, and is soon learnt again after a restart.
"""

import logging
from collections.abc import Collection
from dataclasses import dataclass, field

from ...protocol.errors import printable

HOPELESS_STREAK = 10
"""A task no longer waits for a worker that has failed this many in a row."""
REFUTED_STREAK = 3
"""A worker is rested when others have solved this many of those that it failed in a row."""
_FIRM_WITNESSES, _WITNESSES = 3, 8
_SOLVED_PER_SLIP = 20
_FIRST_REST, _LONGEST_REST = 5.0, 300.0
_MOST_OPEN = 100_000

_log = logging.getLogger(__name__)


@dataclass
class _Record:
    solved: int = 0
    refuted: int = 0
    """How many of the tasks that it failed were then solved by others."""
    streak: set[int] = field(default_factory=set)
    """The tasks that it has failed since it last solved one."""
    telling: set[int] = field(default_factory=set)
    """Those of the streak that are not explained by others having failed them first."""
    refuted_in_streak: set[int] = field(default_factory=set)
    """A set, as a report that could not be stored is noted again."""
    cause: str = ""
    pause: float = _FIRST_REST
    next_try: float = 0.0

    @property
    def broken(self) -> bool:
        return len(self.refuted_in_streak) >= REFUTED_STREAK

    @property
    def doubted(self) -> bool:
        return self.broken or len(self.telling) >= HOPELESS_STREAK


class Trust:
    """The workers' records at one kind of task."""

    def __init__(self) -> None:
        self._records: dict[str, _Record] = {}
        self._failed_by: dict[int, set[str]] = {}

    def note_solved(self, worker: str, tasks: Collection[int]) -> None:
        """Clear a worker, and count these tasks against the others that failed them."""
        before = self._record(worker)
        self._records[worker] = _Record(before.solved + len(tasks), before.refuted)
        for task in tasks if self._failed_by else ():
            for other in self._failed_by.pop(task, set()) - {worker}:
                record = self._record(other)
                record.refuted += task not in record.refuted_in_streak
                record.refuted_in_streak |= record.streak & {task}

    def note_failed(self, worker: str, task: int, cause: str) -> None:
        """Add to a worker's streak."""
        record = self._record(worker)
        record.cause = cause
        if len(record.streak) < _MOST_OPEN:
            record.streak.add(task)
            if not (record.solved and task in self._failed_by):
                record.telling.add(task)
        self._failed_by.setdefault(task, set()).add(worker)
        if len(self._failed_by) > _MOST_OPEN:
            del self._failed_by[next(iter(self._failed_by))]

    def note_parked(self, task: int) -> None:
        """Forgive a task to the workers that have shown that they can solve others."""
        for record in map(self._record, self._failed_by.get(task, ())):
            if record.solved:
                record.streak.discard(task)
                record.telling.discard(task)

    def forgive(self) -> None:
        """Begin again with those that are only doubted, as the fault may have been the tasks'."""
        for record in list(self._records.values()):
            if not record.broken:
                record.telling = set()

    def is_broken(self, worker: str) -> bool:
        """Tell whether a worker keeps failing what others solve."""
        return self._record(worker).broken

    def has_solved(self, worker: str) -> bool:
        """Tell whether a worker has solved any."""
        return self._record(worker).solved > 0

    def hopeful(self, able: Collection[str]) -> set[str]:
        """Return those of the workers that are worth waiting for."""
        return {worker for worker in able if not self._record(worker).doubted}

    def awaited(self, able: Collection[str]) -> set[str]:
        """Return those that a failed task should go to next: the hopeful, or else the unbroken."""
        return self.hopeful(able) or {worker for worker in able if not self.is_broken(worker)}

    def resting(self, able: Collection[str]) -> set[str]:
        """Return those known to be broken, and the doubted ones while there is a better."""
        if hopeful := self.hopeful(able):
            return set(able) - hopeful
        return set(filter(self.is_broken, able))

    def may_try(self, worker: str, now: float) -> bool:
        """Tell whether a resting worker is due one task, to show that it has been mended."""
        record = self._record(worker)
        if not record.next_try:
            record.next_try = now + record.pause
            _log.warning("Worker %s is resting. %s", worker, printable(self.reason(worker)))
        return now >= record.next_try

    def note_try(self, worker: str, now: float) -> None:
        """Make a resting worker wait longer for its next task."""
        record = self._record(worker)
        record.pause = min(2 * record.pause, _LONGEST_REST)
        record.next_try = now + record.pause

    def reason(self, worker: str) -> str:
        """Say why a worker rests."""
        record = self._record(worker)
        solved = len(record.refuted_in_streak)
        others = f", and others solved {solved:,} of them" if solved else ""
        return (
            f"It failed {len(record.streak):,} tasks in a row{others}. "
            f"The last time: {record.cause[:300]}"
        )

    def condemns(self, task: int, tried: Collection[str], able: Collection[str]) -> bool:
        """Tell whether the workers that have `tried` a task are enough to put the fault on it."""
        records = map(self._record, self._failed_by.get(task, ()))
        # Each of these has failed nothing else lately, and a firm one has solved another since.
        witnesses = [
            each
            for each in records
            if each.solved > _SOLVED_PER_SLIP * each.refuted and each.streak <= {task}
        ]
        return (
            self.awaited(able).issubset(tried)
            or (len(tried) >= _WITNESSES and not self.hopeful(able))
            or sum(not each.streak for each in witnesses) >= _FIRM_WITNESSES
            or len(witnesses) >= _WITNESSES
        )

    def _record(self, worker: str) -> _Record:
        return self._records.get(worker) or self._records.setdefault(worker, _Record())
