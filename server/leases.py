"""The worker's side of the queue, as statements: claiming tasks, losing them and finishing them."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa

from ..protocol.checksum import ChecksumError
from ..protocol.errors import InputError
from ..protocol.messages import BATCH_BYTES, Outcome, Task
from .lanes import Needs, find_lane, read_lane
from .schema import tasks, workers
from .states import MAX_FAILURES, MAX_LOSSES, TRANSITIONS, move


class Claim(NamedTuple):
    """A slot's bid for one lane's tasks."""

    lane: int
    lease: str
    worker: str
    most: int
    idle_slots: int
    rivals: list[str]
    """The other workers that are online and could take the tasks."""


class Verdict(NamedTuple):
    """What became of one outcome. `counter` names the worker's counter that it adds to."""

    name: str
    lane: int
    counter: str
    seconds: float
    error: str = ""


def claim(connection: sa.Connection, bid: Claim, now: float) -> list[Task]:
    """Lease the lane's oldest tasks, up to a fair share of them."""
    free = sa.select(tasks.c.id).where(tasks.c.lane == bid.lane, tasks.c.state == "queued")
    if bid.rivals:
        # A broken machine fails fast, and must not park tasks that the others could solve.
        few = len(bid.rivals) < MAX_FAILURES
        all_tried = sa.and_(*map(_failed_on, bid.rivals)) if few else sa.false()
        free = free.where(sa.or_(~_failed_on(bid.worker), all_tried))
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
        .returning(tasks.c.id, tasks.c.name, tasks.c.problem)
    ).all()
    count(connection, bid.worker, now, sent=len(rows))
    return _as_tasks(rows)


def _failed_on(worker: str) -> sa.ColumnElement[bool]:
    return tasks.c.failed_on.contains(f"[{worker}]", autoescape=True)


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
    query = sa.select(tasks.c.id, tasks.c.name, tasks.c.problem).where(tasks.c.lease == lease)
    return _as_tasks(connection.execute(query))


def _as_tasks(rows: Iterable[Sequence[Any]]) -> list[Task]:
    return [
        Task(id=task, name=name, problem=problem)
        for task, name, problem in sorted(map(tuple, rows))
    ]


def standing_leases(connection: sa.Connection) -> Sequence[Sequence[Any]]:
    """Return each lease that holds tasks, with its worker, its lane and when it began."""
    keys = tasks.c.lease, tasks.c.worker, tasks.c.lane
    query = sa.select(*keys, sa.func.min(tasks.c.changed_at)).where(tasks.c.lease.is_not(None))
    return connection.execute(query.group_by(*keys)).all()


def any_wanted(connection: sa.Connection, ids: Sequence[int]) -> bool:
    """Tell whether a solution to any of these tasks would still be taken."""
    states = connection.scalars(sa.select(tasks.c.state).where(tasks.c.id.in_(ids)))
    return not set(states).isdisjoint(TRANSITIONS["solve"][0])


def hand_back(connection: sa.Connection, lease: str, now: float) -> None:
    """Queue a lease's tasks again, as they were."""
    connection.execute(move("release", now).where(tasks.c.lease == lease))


def lose(connection: sa.Connection, lease: str, worker: str, cause: str, now: float) -> int:
    """Queue a lost lease's tasks again in smaller batches, and return how many they were.

    Any of them may be what kills its workers, so a loss counts against one only if it was alone.
    """
    mine = tasks.c.lease == lease
    size = connection.scalar(sa.select(sa.func.count()).where(mine)) or 0
    if size == 1:
        connection.execute(sa.update(tasks).where(mine).values(losses=tasks.c.losses + 1))
        error = f"It was lost {MAX_LOSSES} times while leased alone. The last time, {cause}."
        connection.execute(
            move("park", now).where(mine, tasks.c.losses >= MAX_LOSSES).values(error=error)
        )
    if size:
        connection.execute(move("release", now).where(mine).values(largest_batch=max(1, size // 2)))
        count(connection, worker, None, expired=size)
    return size


def finish(
    connection: sa.Connection,
    lease: str,
    outcomes: Sequence[Outcome],
    check: Callable[[Needs, bytes], bool],
    now: float,
) -> list[Verdict]:
    """Take a report, and end its lease. Sent twice, it changes nothing the second time.

    `check` raises `InputError` for a faulty solution, and returns False for one to ignore.
    """
    given = {outcome.task: outcome for outcome in outcomes}
    columns = tasks.c.id, tasks.c.digest, tasks.c.state, tasks.c.lease, tasks.c.lane, tasks.c.name
    rows = connection.execute(sa.select(*columns).where(tasks.c.id.in_(given))).all()
    needs = {lane: read_lane(connection, lane) for lane in {row.lane for row in rows}}
    solved, verdicts = [], []
    for task, digest, state, holder, lane, name in rows:
        outcome = given[task]
        if outcome.digest != digest or state not in TRANSITIONS["solve"][0]:
            continue
        counter, error = "other_errors", outcome.error or "The worker gave no solution."
        if outcome.solution is not None:
            try:
                if check(needs[lane], outcome.solution):
                    solved.append({"task": task, "answer": outcome.solution})
                    verdicts.append(Verdict(name, lane, "valid", outcome.seconds))
                continue
            except InputError as fault:
                error = str(fault)
                counter = "checksum_errors" if isinstance(fault, ChecksumError) else counter
        if holder == lease and outcome.needs_kb > needs[lane].memory_kb:
            larger = find_lane(connection, needs[lane]._replace(memory_kb=outcome.needs_kb))
            connection.execute(move("release", now).where(tasks.c.id == task).values(lane=larger))
        elif holder == lease and not outcome.needs_kb:
            _charge(connection, task, error, now)
            verdicts.append(Verdict(name, lane, counter, outcome.seconds, error))
    if solved:
        solve = move("solve", now).where(tasks.c.id == sa.bindparam("task"))
        connection.execute(solve.values(solution=sa.bindparam("answer"), error=None), solved)
    hand_back(connection, lease, now)
    return verdicts


def _charge(connection: sa.Connection, task: int, error: str, now: float) -> None:
    charged = {
        "failures": tasks.c.failures + 1,
        "failed_on": tasks.c.failed_on + "[" + tasks.c.worker + "]",
        "error": error.replace("\0", "?"),
    }
    last = tasks.c.failures + 1 >= MAX_FAILURES
    connection.execute(move("park", now).where(tasks.c.id == task, last).values(charged))
    connection.execute(move("release", now).where(tasks.c.id == task).values(charged))


def count_verdicts(
    connection: sa.Connection, worker: str, verdicts: Sequence[Verdict], now: float
) -> None:
    """Add a report to its worker's counters."""
    if verdicts:
        seconds = sum(verdict.seconds for verdict in verdicts)
        count(
            connection, worker, now, seconds=seconds, **Counter(each.counter for each in verdicts)
        )


def count(connection: sa.Connection, worker: str, seen: float | None, **amounts: float) -> None:
    """Add to a worker's counters, and note when it was `seen`, if it was."""
    values: dict[str, Any] = {name: workers.c[name] + amount for name, amount in amounts.items()}
    if seen is not None:
        values["last_seen"] = seen
    connection.execute(sa.update(workers).where(workers.c.id == worker).values(values))
