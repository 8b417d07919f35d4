"""The worker's side of the queue, as statements: claiming tasks, losing them and finishing them."""

import re
import time
import zlib
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa

from ...protocol.abilities import needs_plug_in
from ...protocol.errors import InputError
from ...protocol.formats.checksum import ChecksumError
from ...protocol.http.messages import BATCH_BYTES, Outcome, Task
from ..store.damage import require_whole_problem
from ..store.schema import tasks, workers
from .lanes import Needs, find_lane, read_lane
from .states import MAX_FAILURES, MAX_LOSSES, TRANSITIONS, move

_SENT = tasks.c.id, tasks.c.name, tasks.c.problem, tasks.c.digest
_FEW_RIVALS = 4
_UNWANTED_SECONDS = 10


class Claim(NamedTuple):
    """A slot's bid for one lane's tasks."""

    lane: int
    lease: str
    worker: str
    most: int
    idle_slots: int
    rivals: Collection[str]
    """The other workers that a task should wait for, if this one has failed it."""
    untried: bool = False
    """Whether to take only tasks that nobody has failed."""


class Verdict(NamedTuple):
    """What became of one outcome. `counter` names the worker's counter that it adds to."""

    task: int
    name: str
    lane: int
    counter: str
    seconds: float
    error: str = ""
    refused: bool = False
    """Whether one of our own models gave the error, which then depends on the problem alone."""


def claim(connection: sa.Connection, bid: Claim, now: float) -> list[Task]:
    """Lease the lane's oldest tasks, up to a fair share of them."""
    free = sa.select(tasks.c.id).where(tasks.c.lane == bid.lane, tasks.c.state == "queued")
    if bid.untried:
        free = free.where(tasks.c.failed_on == "")
    elif bid.rivals:
        nobody_else = (
            sa.and_(*map(_failed_on, bid.rivals))
            if len(bid.rivals) <= _FEW_RIVALS
            else tasks.c.changed_at < now - _UNWANTED_SECONDS
        )
        free = free.where(sa.or_(tasks.c.failed_on == "", ~_failed_on(bid.worker), nobody_else))
    free = free.order_by(tasks.c.lane, tasks.c.state, tasks.c.id)
    size = _batch_size(connection, free, bid)
    if not size:
        return []
    chosen = free.where(tasks.c.largest_batch >= size).limit(size).with_for_update(skip_locked=True)
    # PostgreSQL may run a plain subquery once per row, each time with the limit anew.
    once = chosen.cte("chosen").prefix_with("MATERIALIZED")
    rows = connection.execute(
        move("lease", now)
        .where(tasks.c.id.in_(sa.select(once.c.id)))
        .values(lease=bid.lease, worker=bid.worker)
        .returning(*_SENT)
    )
    return _as_tasks(rows)


def copy(connection: sa.Connection, ids: Collection[int], worker: str) -> list[Task]:
    """Return those of the tasks that are still leased, and that a worker has not failed."""
    wanted = tasks.c.id.in_(ids), tasks.c.lease.is_not(None), ~_failed_on(worker)
    return _as_tasks(connection.execute(sa.select(*_SENT).where(*wanted)))


def _failed_on(worker: str) -> sa.ColumnElement[bool]:
    # LIKE would ignore the letters' case in SQLite.
    return _without(worker) != tasks.c.failed_on


def _without(worker: str) -> sa.ColumnElement[str]:
    return sa.func.replace(tasks.c.failed_on, f"[{worker}]", "", type_=sa.Text)


def _with(worker: str) -> sa.ColumnElement[str]:
    return _without(worker) + f"[{worker}]"


def _batch_size(connection: sa.Connection, free: sa.Select[Any], bid: Claim) -> int:
    sizes = free.with_only_columns(tasks.c.largest_batch, sa.func.length(tasks.c.problem))
    head = connection.execute(sizes.limit(bid.most)).all()
    if not head:
        return 0
    size = min(head[0][0], max(1, BATCH_BYTES // max(1, *(length for _, length in head))))
    queued = len(head)
    if queued == bid.most and bid.idle_slots > 1:
        ahead = free.limit(bid.most * bid.idle_slots).subquery()
        queued = connection.scalar(sa.select(sa.func.count()).select_from(ahead)) or 0
    return int(min(size, len(head), -(-queued // bid.idle_slots)))


def held(connection: sa.Connection, lease: str) -> list[Task]:
    """Return the tasks that a lease holds."""
    return _as_tasks(connection.execute(sa.select(*_SENT).where(tasks.c.lease == lease)))


def _as_tasks(rows: Iterable[Sequence[Any]]) -> list[Task]:
    found = []
    for task, name, problem, digest in sorted(map(tuple, rows)):
        require_whole_problem(problem, digest)
        found.append(Task(id=task, name=name, problem=problem))
    return found


def standing_leases(connection: sa.Connection) -> dict[tuple[str, str, int], set[int]]:
    """Return the tasks of each lease, by its name, its worker and its lane."""
    found: dict[tuple[str, str, int], set[int]] = {}
    query = sa.select(*tasks.c["lease", "worker", "lane", "id"]).where(tasks.c.lease.is_not(None))
    for lease, worker, lane, task in connection.execute(query):
        found.setdefault((lease, worker, lane), set()).add(task)
    return found


def any_wanted(connection: sa.Connection, ids: Sequence[int]) -> bool:
    """Tell whether a solution to any of these tasks would still be taken."""
    states = connection.scalars(sa.select(tasks.c.state).where(tasks.c.id.in_(ids)))
    return not set(states).isdisjoint(TRANSITIONS["solve"][0])


def hand_back(connection: sa.Connection, lease: str, now: float) -> None:
    """Queue a lease's tasks again, as they were."""
    connection.execute(move("release", now).where(tasks.c.lease == lease))


def lose(
    connection: sa.Connection, lease: str, worker: str, cause: str, now: float, *, counts: bool
) -> int:
    """Queue a lost lease's tasks again in smaller batches, and return how many they were.

    Any of them may be what kills its workers, so a loss `counts` against one only if it was alone.
    """
    mine = tasks.c.lease == lease
    size = connection.scalar(sa.select(sa.func.count()).where(mine)) or 0
    if size == 1:
        marked = {"losses": tasks.c.losses + int(counts), "failed_on": _with(worker)}
        connection.execute(sa.update(tasks).where(mine).values(marked))
        error = f"It was lost {MAX_LOSSES} times while leased alone. The last time, {cause}."
        connection.execute(
            move("park", now).where(mine, tasks.c.losses >= MAX_LOSSES).values(error=error)
        )
    if size:
        connection.execute(move("release", now).where(mine).values(largest_batch=max(1, size // 2)))
        count(connection, worker, seen=False, expired=size)
    return size


def finish(
    connection: sa.Connection,
    worker: str,
    entrusted: Collection[int],
    outcomes: Sequence[Outcome],
    check: Callable[[Needs, bytes], bool],
    now: float,
) -> list[Verdict]:
    """Store a report's solutions, and return its verdicts in order.

    A failure matters only in a task that is still `entrusted` to the worker, so a report that is
    sent twice changes nothing the second time. `check` raises `InputError` for a faulty solution,
    and returns False for one to ignore.
    """
    given = {outcome.task: outcome for outcome in outcomes}
    columns = tasks.c["id", "digest", "state", "lane", "name", "worker"]
    rows = sorted(map(tuple, connection.execute(sa.select(*columns).where(tasks.c.id.in_(given)))))
    needs = {lane: read_lane(connection, lane) for lane in {row[3] for row in rows}}
    solved, verdicts = [], []
    for task, digest, state, lane, name, holder in rows:
        outcome = given[task]
        if outcome.digest != digest or state not in TRANSITIONS["solve"][0]:
            continue
        counter, error = "other_errors", outcome.error or "The worker gave no solution."
        if (answer := outcome.solution) is not None:
            try:
                if check(needs[lane], answer):
                    solved.append({"task": task, "answer": answer, "crc": zlib.crc32(answer)})
                    verdicts.append(Verdict(task, name, lane, "valid", outcome.seconds))
                continue
            except InputError as fault:
                error = str(fault)
                counter = "checksum_errors" if isinstance(fault, ChecksumError) else counter
        if task in entrusted and not outcome.needs_kb:
            refused = outcome.refused and not needs_plug_in(needs[lane].abilities)
            verdicts.append(Verdict(task, name, lane, counter, outcome.seconds, error, refused))
        elif task in entrusted and holder == worker and outcome.needs_kb > needs[lane].memory_kb:
            larger = find_lane(connection, needs[lane]._replace(memory_kb=outcome.needs_kb))
            connection.execute(move("release", now).where(tasks.c.id == task).values(lane=larger))
    if solved:
        result: dict[str, Any] = {
            "solution": sa.bindparam("answer"),
            "solution_crc": sa.bindparam("crc"),
        }
        solve = move("solve", now).where(tasks.c.id == sa.bindparam("task")).values(result)
        connection.execute(solve.values(worker=worker, error=None, failures=0), solved)
    return verdicts


def charge(
    connection: sa.Connection, lease: str, worker: str, failure: Verdict, *, counts: bool
) -> list[str]:
    """Note a failure. If the task has now had its share, return the workers that have tried it."""
    encoding = connection.info.get("encoding", "utf-8")
    error = failure.error.replace("\0", "?").encode(encoding, "replace").decode(encoding)
    charged = connection.execute(
        sa.update(tasks)
        .where(tasks.c.id == failure.task, tasks.c.lease == lease)
        .values(failures=tasks.c.failures + int(counts), failed_on=_with(worker), error=error)
        .returning(tasks.c.failures, tasks.c.failed_on)
    ).first()
    if counts and charged and charged.failures >= MAX_FAILURES:
        return re.findall(r"\[(.*?)\]", charged.failed_on)
    return []


def park(connection: sa.Connection, lease: str, task: int, now: float) -> None:
    """Give a task up, if this lease holds it."""
    connection.execute(move("park", now).where(tasks.c.id == task, tasks.c.lease == lease))


def count_verdicts(connection: sa.Connection, worker: str, verdicts: Sequence[Verdict]) -> None:
    """Add a report to its worker's counters."""
    if verdicts:
        seconds = sum(verdict.seconds for verdict in verdicts)
        amounts = Counter(each.counter for each in verdicts)
        count(connection, worker, seen=True, seconds=seconds, **amounts)


def count(connection: sa.Connection, worker: str, *, seen: bool, **amounts: float) -> None:
    """Add to a worker's counters, and note the time of day if it has just been `seen`."""
    values: dict[str, Any] = {name: workers.c[name] + amount for name, amount in amounts.items()}
    if seen:
        values["last_seen"] = time.time()
    connection.execute(sa.update(workers).where(workers.c.id == worker).values(values))
