"""The submitter's side of the queue: adding tasks, collecting them and forgetting them."""

from collections.abc import Collection, Iterable, Sequence
from functools import cache, partial
from typing import Any

import sqlalchemy as sa

from ...protocol.errors import InputError
from ...protocol.http.messages import (
    BATCH_BYTES,
    Answers,
    Finished,
    NewTask,
    Submission,
    problem_digest,
)
from ..store.damage import require_whole_solution
from ..store.schema import blobs, tasks
from .lanes import Needs, encode_attachments, find_lane, read_lane
from .states import CLEAN_RECORD, FINISHED


def add_tasks(
    connection: sa.Connection, needs: Needs, rows: Iterable[dict[str, Any]], now: float
) -> None:
    """Queue tasks, each given by its `name`, its `problem` and where it came from.

    One may also list workers to `avoid`.
    """
    lane = cache(partial(find_lane, connection))
    complete = []
    for row in rows:
        problem = row["problem"]
        own = needs.with_problem(problem)
        avoided = "".join(f"[{worker}]" for worker in row.pop("avoid", ()))
        found = {"lane": lane(own), "digest": problem_digest(problem), "failed_on": avoided}
        complete.append(row | found)
    if complete:
        fresh = {"unshown": False, **CLEAN_RECORD}
        del fresh["failed_on"]
        connection.execute(
            sa.insert(tasks).values(state="queued", changed_at=now, **fresh), complete
        )


def submit(connection: sa.Connection, job: str, submission: Submission, now: float) -> int:
    """Queue the tasks that the job does not have already, and return how many those are."""
    wanted = set(submission.attachments.values())
    if wanted and (absent := wanted - set(connection.scalars(sa.select(blobs.c.sha256)))):
        raise InputError(f"the attachment {min(absent)} is not stored. Put it in /blobs first.")
    given = {task.number: task for task in submission.tasks}
    if len(given) < len(submission.tasks):
        raise InputError("two of these tasks have the same number. Give each its own.")
    attachments = encode_attachments(submission.attachments)
    needs = Needs(job, False, submission.memory_kb, submission.version or "", attachments)
    there = _already_there(connection, needs, given)
    same = {number for number, unchanged in there.items() if unchanged}
    if submission.forget_others:
        _forget(connection, job, tasks.c.number.not_in(same))
    elif replaced := there.keys() - same:
        _forget(connection, job, _numbered(replaced))
    shared = {"job": job, "avoid": submission.avoid}
    rows: list[dict[str, Any]] = [
        {**shared, "number": number, "name": task.name, "problem": task.problem}
        for number, task in given.items()
        if number not in same
    ]
    add_tasks(connection, needs, rows, now)
    return len(rows)


def _numbered(numbers: Collection[int]) -> sa.ColumnElement[bool]:
    # The range keeps a planner on the index, however long the list.
    within = tasks.c.number.between(min(numbers, default=0), max(numbers, default=0))
    return sa.and_(within, tasks.c.number.in_(numbers))


def _already_there(
    connection: sa.Connection, needs: Needs, given: dict[int, NewTask]
) -> dict[int, bool]:
    """Return the numbers that the job has, and for each whether it can stay as it is."""
    columns = tasks.c.number, tasks.c.digest, tasks.c.state, tasks.c.lane
    found = connection.execute(
        sa.select(*columns).where(tasks.c.job == needs.job, _numbered(given))
    )
    lane = cache(partial(read_lane, connection))
    return {
        number: state != "cancelled"
        and digest == problem_digest(given[number].problem)
        and (lane(at).version, lane(at).attachments) == (needs.version, needs.attachments)
        for number, digest, state, at in found.all()
    }


def collect(connection: sa.Connection, job: str, numbers: Sequence[int]) -> Answers:
    """Return those of the tasks that have finished, up to a batch's size of them."""
    found = connection.execute(
        sa.select(
            tasks.c.number, tasks.c.id, tasks.c.state, sa.func.length(tasks.c.solution)
        ).where(tasks.c.job == job, _numbered(numbers))
    ).all()
    chosen, size = [], 0
    for _, task, state, length in found:
        if state in FINISHED and size < BATCH_BYTES:
            chosen.append(task)
            size += length or 0
    fields = list(Finished.model_fields)
    query = sa.select(*tasks.c[*fields, "solution_crc"]).where(tasks.c.id.in_(chosen))
    finished = []
    for *values, crc in connection.execute(query) if chosen else ():
        row = dict(zip(fields, values, strict=True))
        require_whole_solution(row["solution"], crc)
        finished.append(Finished(**row))
    return Answers(
        finished=finished,
        missing=sorted(set(numbers).difference(row[0] for row in found)),
    )


def forget(connection: sa.Connection, job: str, numbers: Sequence[int] | None = None) -> int:
    """Drop some of a job's tasks, or all of them, whatever their state."""
    return _forget(connection, job, sa.true() if numbers is None else _numbered(numbers))


def _forget(connection: sa.Connection, job: str, which: sa.ColumnElement[bool]) -> int:
    chosen = sa.and_(tasks.c.job == job, which)
    dropped = connection.execute(sa.delete(tasks).where(chosen, tasks.c.state != "failed")).rowcount
    # A failed one stays for a while, so that the monitor can show why it failed.
    return dropped + connection.execute(sa.update(tasks).where(chosen).values(job=None)).rowcount
