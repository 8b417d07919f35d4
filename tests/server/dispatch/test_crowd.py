"""What a crowd of workers must not cost the server, counted and not timed."""

import asyncio
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import Mock

import pytest

from sisifo.protocol.http import messages as m
from sisifo.server.dispatch.trust import Trust
from sisifo.server.queue import leases
from sisifo.server.web.groups import Groups
from sisifo.server.web.line import Line

from helpers import posix_only
from queues import SOLUTION


def run_apart(coroutine):
    """Once a page has been tested, Playwright has a loop running in this thread."""
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(asyncio.run, coroutine).result()


def count_calls(owner, name):
    calls, original = [], getattr(owner, name)
    setattr(owner, name, lambda *given: calls.append(given) or original(*given))
    return calls


def gather(queue, count):
    names = [f"w{number}" for number in range(count)]
    for name in names:
        queue.dispatcher.presence.note(name, queue.profile())
    return names


def report_of(held, **outcome):
    (task,) = held.tasks
    only = m.Outcome(task=task.id, digest=m.problem_digest(task.problem), **outcome)
    return held.worker, m.Report(lease=held.request.lease, version="1", outcomes=[only])


def test_idle_slots_are_called_only_while_there_is_work_for_them(queue):
    looks = count_calls(queue.dispatcher, "_lease")

    async def stays():
        return False

    async def scene():
        line, request = (
            Line(queue.service),
            m.LeaseRequest(lease="a", profile=queue.profile(), wait=60),
        )
        slots = [
            asyncio.create_task(line.lease(name, request, stays)) for name in gather(queue, 100)
        ]
        while len(looks) < 100:
            await asyncio.sleep(0.01)
        queue.submit(5, job="large", memory_kb=10**6)
        queue.submit(5)
        queue.service.changes.ring()
        while sum(slot.done() for slot in slots) < 5:
            await asyncio.sleep(0.01)
        for _ in range(5):
            queue.service.changes.ring()
            await asyncio.sleep(0.02)
        assert len(looks) <= 110
        queue.service.changes.close()
        return await asyncio.gather(*slots)

    assert sum(len(lease.tasks) for lease in run_apart(asyncio.wait_for(scene(), 50))) == 5


def test_a_lease_does_not_look_at_every_worker(queue):
    queue.submit(100)
    names, surveys = gather(queue, 400), count_calls(queue.dispatcher.presence, "online")
    assert all(queue.lease(name).names for name in names[:20])
    assert len(surveys) == 1


def test_a_crowd_beats_more_slowly_and_keeps_its_seats(queue):
    gather(queue, 1000)
    pace = queue.dispatcher.orders("w0", m.Heartbeat(profile=queue.profile(), leases={}))
    assert pace.heartbeat_seconds == queue.config.lease_seconds / 4
    seats = queue.service.seats
    seats.give("w0", "first")
    seats.expect("w0", pace.heartbeat_seconds)
    queue.now += 2 * pace.heartbeat_seconds
    assert seats.contest("w0", "clone", queue.now) is None


def test_a_lease_whose_report_waits_its_turn_is_not_copied(queue):
    queue.submit(1)
    queue.dispatcher.expect_report(*report_of(queue.lease("a"), solution=SOLUTION))
    queue.wait(10)
    assert not queue.lease("b").names


def test_reports_that_share_a_transaction_count_once(queue):
    queue.submit(2)
    solved, failed = queue.lease("a"), report_of(queue.lease("b"), error="No.")
    queue.wait(10)
    copy = queue.lease("c")
    assert copy.names == solved.names
    both = [report_of(each, solution=SOLUTION) for each in (solved, copy)]
    assert queue.service.report_all(both) == [1, 0]
    queue.service.report_all([failed, failed])
    assert [each.other_errors for each in queue.service.status().workers] == [0, 1, 0]


def test_requests_are_served_together_and_fail_alone():
    sizes = []

    def serve(numbers):
        sizes.append(len(numbers))
        return [6 // number for number in numbers]

    async def ask(*numbers):
        groups = Groups(serve)
        return await asyncio.gather(*map(groups.ask, numbers), return_exceptions=True)

    assert (run_apart(ask(1, 2, 3)), sizes) == ([6, 3, 2], [3])
    first, second, third = run_apart(ask(1, 0, 3))
    assert (first, type(second), third) == (6, ZeroDivisionError, 2)


@posix_only
def test_the_server_raises_its_limit_of_open_files():
    program = (
        "from resource import *; from sisifo.server.serve import _allow_more_files\n"
        "setrlimit(RLIMIT_NOFILE, (100, 200)); _allow_more_files(); print(getrlimit(RLIMIT_NOFILE))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "(200, 200)\n"


def test_a_lease_that_was_undone_holds_none_of_its_workers_memory(queue, monkeypatch):
    queue.submit(1, memory_kb=800)
    gather(queue, 1)
    request = m.LeaseRequest(lease="1", profile=queue.profile())
    with monkeypatch.context() as patch:
        patch.setattr(leases, "count", Mock(side_effect=OSError("full")))
        with pytest.raises(OSError, match="full"):
            queue.ask("w0", request)
    assert [task.name for task in queue.ask("w0", request)] == ["job0"]


def test_reports_that_are_noted_again_count_once_against_a_worker():
    trust = Trust()
    for task in (1, 1, 1, 2, 3):
        assert not trust.is_broken("a")
        trust.note_failed("a", task, "no")
        trust.note_solved("b", [task])
    assert trust.is_broken("a")
