"""The submitter's side of the queue: adding tasks, collecting them and forgetting them."""

from collections.abc import Collection, Iterable, Sequence
from functools import cache, partial
from typing import Any

import sqlalchemy as sa

from ...protocol.errors import InputError
from ...protocol.http.messages import (
    Answers,
    Finished,
    NewTask,
    Submission,
    problem_digest,
)
from ..store.bulk import among, execute_many, first_batch
from ..store.damage import require_whole_solution
from ..store.schema import blobs, tasks
from .lanes import Needs, encode_attachments, find_lane, read_lane
from .states import CLEAN_RECORD, FINISHED

_ADD = sa.insert(tasks)
_OF_JOB = tasks.c.job == sa.bindparam("owner")
_NUMBERED = sa.and_(_OF_JOB, among(tasks.c.number, "numbers"))
_THERE = sa.select(*tasks.c["number", "digest", "state", "lane"]).where(_NUMBERED)
_NUMBERS = sa.select(tasks.c.number).where(_NUMBERED)
_HOW_MANY = sa.select(sa.func.count()).where(_NUMBERED)
_SIZES = sa.select(tasks.c.id, sa.func.length(tasks.c.solution)).where(
    _NUMBERED, sa.or_(*(tasks.c.state == state for state in FINISHED))
)
_RESULTS = sa.select(
    *tasks.c["number", "state", "digest", "solution", "error", "worker", "solution_crc"]
).where(among(tasks.c.id, "ids"))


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
        avoided = "".join(map("[{}]".format, row.pop("avoid", ())))
        found = {"lane": lane(own), "digest": problem_digest(problem), "failed_on": avoided}
        complete.append(row | found)
    fresh = {"state": "queued", "changed_at": now, "unshown": False, **CLEAN_RECORD}
    execute_many(connection, _ADD, fresh, complete)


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
        _forget(connection, _OF_JOB & tasks.c.number.not_in(same), {"owner": job})
    elif replaced := there.keys() - same:
        forget(connection, job, replaced)
    shared = {"job": job, "avoid": submission.avoid}
    rows: list[dict[str, Any]] = [
        {**shared, "number": number, "name": task.name, "problem": task.problem}
        for number, task in given.items()
        if number not in same
    ]
    add_tasks(connection, needs, rows, now)
    return len(rows)


def _already_there(
    connection: sa.Connection, needs: Needs, given: dict[int, NewTask]
) -> dict[int, bool]:
    """Return the numbers that the job has, and for each whether it can stay as it is."""
    found = connection.execute(_THERE, {"owner": needs.job, "numbers": given})
    lane = cache(partial(read_lane, connection))
    return {
        number: state != "cancelled"
        and digest == problem_digest(given[number].problem)
        and (lane(at).version, lane(at).attachments) == (needs.version, needs.attachments)
        for number, digest, state, at in found.all()
    }


def collect(connection: sa.Connection, job: str, numbers: Sequence[int]) -> Answers:
    """Return those of the tasks that have finished, up to a batch's size of them."""
    wanted = set(numbers)
    which = {"owner": job, "numbers": wanted}
    chosen = first_batch(connection.execute(_SIZES, which))
    finished = []
    rows = connection.execute(_RESULTS, {"ids": chosen}).all() if chosen else ()
    for number, state, digest, solution, error, worker, crc in rows:
        require_whole_solution(solution, crc)
        finished.append(
            Finished(
                number=number,
                state=state,
                digest=digest,
                solution=solution,
                error=error,
                worker=worker,
            )
        )
    if connection.scalar(_HOW_MANY, which) == len(wanted):
        return Answers(finished=finished)
    missing = wanted.difference(connection.scalars(_NUMBERS, which))
    return Answers(finished=finished, missing=sorted(missing))


def forget(connection: sa.Connection, job: str, numbers: Collection[int] | None = None) -> int:
    """Drop some of a job's tasks, or all of them, whatever their state."""
    if numbers is None:
        return _forget(connection, _OF_JOB, {"owner": job})
    return _forget(connection, _NUMBERED, {"owner": job, "numbers": numbers})


def _forget(
    connection: sa.Connection, chosen: sa.ColumnElement[bool], values: dict[str, Any]
) -> int:
    drop = sa.delete(tasks).where(chosen, tasks.c.state != "failed")
    # A failed one stays for a while, so that the monitor can show why it failed.
    disown = sa.update(tasks).where(chosen).values(job=None)
    return sum(connection.execute(each, values).rowcount for each in (drop, disown))
