"""One slot: it leases a batch, solves it and reports, over and over."""

import logging
import os
import secrets
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from ..calculator.batch import Answer
from ..calculator.contract.result import VERSION
from ..calculator.outside.runner import CalculatorError, Cancelled, Runner
from ..protocol.errors import RunError, printable
from ..protocol.formats.attachments import Attachment
from ..protocol.formats.solution import MAX_SOLUTION_BYTES, PLACEHOLDER
from ..protocol.http.client import Refused
from ..protocol.http.messages import (
    BATCH_BYTES,
    BATCH_SECONDS,
    MAX_ERROR_LENGTH,
    Lease,
    LeaseRequest,
    Outcome,
    Profile,
    Report,
    Task,
    problem_digest,
)
from .child import Child, Crashed
from .home import Home
from .link import Link

_T = TypeVar("_T")

_log = logging.getLogger(__name__)

_POLL_SECONDS = 20.0
# How long a slot rests after this machine, and not a task, has failed.
_REST_SECONDS = 5.0
# How long a signal to the whole job may take to reach the worker, after it ended a calculator.
_SIGNAL_SECONDS = 0.5


@dataclass
class Shared:
    """What a worker's slots have in common."""

    home: Home
    link: Link
    profile: Profile
    runner: Runner | None
    """There is one only under --run-executables."""
    watchdog: float
    stopping: threading.Event
    repairs: int = 0
    """How many times damage has been found among the fetched files."""
    _mending: threading.Lock = field(default_factory=threading.Lock)

    def damaged_since(self, repairs: int) -> bool:
        """Mend the fetched files, and tell whether any slot has had to since that count."""
        with self._mending:
            self.repairs += self.home.mend()
            return self.repairs != repairs


@dataclass
class Held:
    """A lease in hand."""

    name: str
    lease: Lease
    given_up: threading.Event = field(default_factory=threading.Event)
    solving: bool = True
    crashed: bool = False
    """Whether the built-in calculator has, so that its errors may not be its answers."""


class Slot:
    """`run` is the body of its thread, and other threads may call `give_up`."""

    def __init__(self, shared: Shared) -> None:
        self._shared = shared
        self._child = Child(shared.watchdog)
        self._lock = threading.Lock()
        self._met_damage = False
        self.held: Held | None = None

    def run(self) -> None:
        """Work until the worker stops."""
        try:
            while not self._shared.stopping.is_set():
                self._work_once()
        finally:
            self.held = None
            self._child.close()

    def give_up(self, held: Held) -> None:
        """Stop solving a lease. What has been solved of it is still reported."""
        with self._lock:
            held.given_up.set()
            if held.solving:
                self._child.kill()

    def _work_once(self) -> None:
        shared, name = self._shared, secrets.token_hex(8)
        lease = shared.link.persist(
            lambda client: client.post(
                "work/lease",
                LeaseRequest(lease=name, profile=shared.profile, wait=_POLL_SECONDS),
                Lease,
            )
        )
        if not lease.tasks:
            return
        self.held = held = Held(name, lease)
        if shared.stopping.is_set():
            return
        outcomes, fault = self._solve_fairly(held)
        with self._lock:
            held.solving = False
        ended = Report(
            lease=name, version=VERSION, outcomes=outcomes, fault=fault[:MAX_ERROR_LENGTH]
        )
        report = ended.model_dump_json().encode()
        if outcomes:
            shared.home.keep(name, report)
        # A worker that is stopping hands everything back at once, when no slot can take it again.
        if outcomes or not shared.stopping.is_set():
            deliver(shared, name, report)
        self.held = None
        if any(0 < outcome.needs_kb <= shared.profile.memory_kb for outcome in outcomes):
            _log.warning("Handing a task back, as the memory that it needs is not free just now.")
            shared.stopping.wait(_REST_SECONDS)
        elif fault:
            shared.stopping.wait(_REST_SECONDS)

    def _solve_fairly(self, held: Held) -> tuple[list[Outcome], str]:
        """As `_solve`, but without the failures that a stop or a damaged file may explain.

        Their tasks are handed back uncharged.
        """
        shared, lease, repairs = self._shared, held.lease, self._shared.repairs
        outcomes, fault = self._solve(held)
        sound = [outcome for outcome in outcomes if not _failed(outcome)]
        failed, again = len(sound) < len(outcomes), self._met_damage
        fetched = bool(lease.program or lease.attachments)
        self._met_damage = failed and fetched and shared.damaged_since(repairs)
        if self._met_damage:
            _log.warning("A file from the server was damaged on this disk, and is fetched again.")
            # The child may remember what it read.
            self._child.close()
            return sound, fault or "Its disk keeps damaging the files that it fetches." * again
        if failed and lease.program and shared.stopping.wait(_SIGNAL_SECONDS):
            return sound, fault
        return outcomes, fault

    def _solve(self, held: Held) -> tuple[list[Outcome], str]:
        """Return the outcomes, and the fault of this machine that cut them short, if any."""
        outcomes = []
        answers = self._run_program(held) if held.lease.program else self._run_built_in(held)
        try:
            for task, answer in zip(held.lease.tasks, answers, strict=False):
                refused = bool(answer.error) and not (held.lease.program or held.crashed)
                outcomes.append(_outcome(task, answer, refused=refused))
        except Cancelled:
            pass
        except (OSError, RunError) as error:
            _log.warning("Handing tasks back, as this machine cannot run them now: %s", error)
            return outcomes, f"Its machine cannot run tasks: {printable(str(error))}"
        return outcomes, ""

    def _run_built_in(self, held: Held) -> Iterator[Answer]:
        problems = [(task.name, task.problem) for task in held.lease.tasks]
        try:
            yield from self._ask_child(held, problems)
        except Crashed as crash:
            held.crashed = True
            _log.warning("Trying the tasks again, one at a time. %s", crash)
            # One at a time, the problem that did it is found, and the others are not blamed.
            for problem in _while_short(problems):
                try:
                    yield from self._ask_child(held, [problem])
                except Crashed as again:
                    yield Answer(error=str(again))

    def _ask_child(self, held: Held, problems: list[tuple[str, bytes]]) -> list[Answer]:
        files = [
            Attachment(name, sha256, self._fetch(sha256, ""))
            for name, sha256 in held.lease.attachments.items()
        ]
        try:
            if not held.given_up.is_set():
                return self._child.solve(problems, files, held.given_up.is_set)
        except Crashed:
            if not held.given_up.wait(_SIGNAL_SECONDS):
                raise
        raise Cancelled

    def _run_program(self, held: Held) -> Iterator[Answer]:
        shared, lease = self._shared, held.lease
        if shared.runner is None:
            raise RunError("the server sent a program, but --run-executables was not given.")
        program = self._fetch(str(lease.program), ".exe" if os.name == "nt" else "")
        files = {name: self._fetch(sha256, "") for name, sha256 in lease.attachments.items()}
        size = 0
        for task in _while_short(lease.tasks):
            started = time.monotonic()
            try:
                solution = shared.runner.run(
                    [str(program)],
                    task.problem,
                    task.name,
                    shared.watchdog,
                    held.given_up.is_set,
                    files,
                )
            except CalculatorError as error:
                yield Answer(error=str(error), seconds=time.monotonic() - started)
            else:
                yield Answer(solution, seconds=time.monotonic() - started)
                if (size := size + len(solution)) > BATCH_BYTES:
                    return

    def _fetch(self, sha256: str, ending: str) -> Path:
        link = self._shared.link
        return self._shared.home.fetch(
            sha256,
            ending,
            lambda: link.persist(lambda client: client.request("GET", f"work/blobs/{sha256}")),
        )


def deliver(shared: Shared, lease: str, report: bytes) -> None:
    """Send a report until the server has it, and only then drop it."""
    try:
        shared.link.persist(lambda client: client.request("POST", "work/report", report))
    except Refused as refusal:
        if refusal.status not in (400, 413, 422):
            raise
        _log.warning("A report is dropped, and its tasks will be solved again. %s", refusal)
    shared.home.drop(lease)


def _while_short(items: list[_T]) -> Iterator[_T]:
    """Yield items until the batch has run long. The server can share out the rest better."""
    deadline = time.monotonic() + 2 * BATCH_SECONDS
    for item in items:
        yield item
        if time.monotonic() > deadline:
            return


def _failed(outcome: Outcome) -> bool:
    """Tell whether the server would charge the task, as far as can be told without a checksum."""
    return not outcome.needs_kb and (outcome.solution or b"").strip() in (b"", PLACEHOLDER)


def _outcome(task: Task, answer: Answer, *, refused: bool) -> Outcome:
    if len(answer.solution or b"") > MAX_SOLUTION_BYTES:
        answer = Answer(error=f"The solution is over {MAX_SOLUTION_BYTES // 2**20} MB.")
    return Outcome(
        task=task.id,
        digest=problem_digest(task.problem),
        solution=answer.solution,
        error=answer.error[:MAX_ERROR_LENGTH],
        refused=refused,
        needs_kb=answer.needs_kb,
        seconds=answer.seconds,
    )
