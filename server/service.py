"""The server's parts, put together, and the threads that work in the background."""

import logging
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from typing import Any

import sqlalchemy as sa

from ..protocol.clock import AwakeClock
from ..protocol.files import make_folder
from ..protocol.http.messages import (
    Admission,
    Blockage,
    Enrolment,
    Report,
    State,
    Status,
    WorkerStatus,
)
from ..protocol.locks import hold_folder
from .bell import Bell
from .config import Config
from .dispatch.dispatcher import Dispatcher
from .dispatch.filter import Filter
from .dispatch.presence import Seats
from .dispatch.roster import Roster
from .folders.display import Display
from .folders.intake import Intake
from .queue import upkeep
from .queue.lanes import FOLDERS, read_lanes
from .records import Records
from .store.damage import Damaged
from .store.database import Database, describe_fault
from .store.schema import COUNTERS, workers

_log = logging.getLogger(__name__)

_RATE_SECONDS = 10
_SCAN_SECONDS = 0.05
_SUMMARY_SECONDS = 5
_PRUNE_SECONDS = 60
_FOLDER_BUSY = (
    "another sisifo-server takes its problems from this folder. "
    "Stop it, or name another folder in RUTA_PROBLEMAS."
)

STORAGE_FAULTS = (sa.exc.DBAPIError, OSError, Damaged)


class Service:
    """One server."""

    def __init__(self, config: Config, clock: Callable[[], float] | None = None) -> None:
        self.config = config
        self.filter = Filter(config.folder)
        self.records = Records(config)
        with ExitStack() as stack:
            self.database = stack.enter_context(closing(Database(config.database, config.folder)))
            for folder in (config.problems, config.solutions):
                make_folder(folder)
            stack.enter_context(hold_folder(config.problems, "sisifo-server", _FOLDER_BUSY))
            self.clock = clock or self._start_clock()
            self.roster = Roster(self.database, self.clock)
            self.seats = Seats(config.heartbeat_seconds(), self.clock)
            self.dispatcher = Dispatcher(self.database, config, self.clock)
            self.intake = Intake(self.database, config, self.clock)
            self.display = Display(self.database, config, self.intake.release)
            self._stack = stack.pop_all()
        self.changes = Bell()
        """Rings when tasks may have been queued or finished."""
        self._solved: deque[tuple[float, int]] = deque(maxlen=100_000)
        self._started = self.clock()
        self._warned = False, 0.0
        self._stopping = threading.Event()
        self._threads = [threading.Thread(target=work) for work in (self._tend_folders, self._tend)]

    def start(self) -> None:
        """Start the background work."""
        for thread in self._threads:
            thread.start()

    def close(self) -> None:
        """End the background work, and close the database."""
        self._stopping.set()
        for thread in self._threads:
            if thread.is_alive():
                thread.join()
        self._stack.close()

    def enrol(
        self, enrolment: Enrolment, address: str, instance: str, *, has_token: bool
    ) -> Admission:
        """Answer a worker that has started. What it held before is lost. Raises `Refusal`."""
        in_use = self.dispatcher.presence.is_online(enrolment.id)
        admission = self.roster.enrol(enrolment, address, has_token=has_token, in_use=in_use)
        if admission.standing == "approved":
            _log.info("Worker %s has connected from %s.", enrolment.id, address)
            self.seats.give(enrolment.id, instance)
            self.dispatcher.expire(restarted=enrolment.id)
            self.changes.ring()
        return admission

    def dismiss(self, worker: str) -> None:
        """Take back all that a worker holds."""
        self.dispatcher.leave(worker)
        self.seats.give(worker, "")
        self.changes.ring()
        _log.info("Worker %s has left.", worker)

    def report_all(self, reports: Sequence[tuple[str, Report]]) -> list[int]:
        """Take reports in one transaction, and return how many results of each were accepted."""
        judged = self.dispatcher.report_all(reports)
        self.changes.ring()
        for (worker, _), verdicts in zip(reports, judged, strict=True):
            self.records.received(worker, verdicts)
        accepted = [sum(each.counter == "valid" for each in verdicts) for verdicts in judged]
        self._solved.append((self.clock(), sum(accepted)))
        return accepted

    def obstacle(self, job: str) -> str:
        """Say why some of a job's queued tasks cannot be taken, or nothing."""
        with self.database.transaction() as connection:
            waiting = read_lanes(connection, waiting=True).values()
        reasons = (self.dispatcher.obstacle(needs) for needs in waiting if needs.job == job)
        return next(filter(None, reasons), "")

    def status(self) -> Status:
        """Describe the queue and the workers."""
        with self.database.transaction() as connection:
            lanes = read_lanes(connection, waiting=False)
            sizes = upkeep.count_states(connection)
            failed = upkeep.latest_failures(
                connection, [at for at, state, _ in sizes if state == "failed"]
            )
            known = connection.execute(sa.select(workers).order_by(workers.c.id)).all()
        counts: dict[State, int] = {
            "queued": 0,
            "leased": 0,
            "done": 0,
            "failed": 0,
            "cancelled": 0,
        }
        blocked: Counter[str] = Counter()
        for lane, state, size in sizes:
            counts[state] += size
            if state == "queued" and (obstacle := self.dispatcher.obstacle(lanes[lane])):
                blocked[obstacle] += size
        counts["done"] = sum(worker.valid for worker in known)
        now = self.clock()
        solved = sum(number for at, number in self._solved.copy() if at > now - _RATE_SECONDS)
        return Status(
            counts=counts,
            rate=solved / min(_RATE_SECONDS, max(now - self._started, 1)),
            blocked=[Blockage(tasks=size, obstacle=why) for why, size in blocked.items()],
            failed=failed,
            workers=self._describe_workers(list(known), now),
        )

    def note_fault(self, error: Exception) -> str:
        """Log a failure of the disk or the database, at most once a minute, and describe it."""
        damaged, (was_damaged, quiet_until) = isinstance(error, Damaged), self._warned
        text = f"The server cannot store its work ({describe_fault(error)}). It will keep trying."
        text = str(error) if damaged else text
        if damaged != was_damaged or self.clock() > quiet_until:
            self._warned = damaged, self.clock() + 60
            _log.warning("%s", text)
        return text

    def _start_clock(self) -> AwakeClock:
        """The queue's time stands still while the server is down or paused.

        So neither that nor a change in the time of day ends a lease or ages a result.
        """
        with self.database.transaction() as connection:
            latest = upkeep.latest_time(connection)
        return AwakeClock(min(self.config.lease_seconds / 4, 1.0), latest or time.time())

    def _describe_workers(self, known: list[sa.Row[Any]], now: float) -> list[WorkerStatus]:
        presence, resting = self.dispatcher.presence, self.dispatcher.resting()
        online = presence.online()
        described = []
        for row in known:
            here = None if row.revoked else online.get(row.id)
            seen = presence.seen(row.id)
            described.append(
                WorkerStatus(
                    **{
                        name: getattr(row, name) for name in ("address", "id", "seconds", *COUNTERS)
                    },
                    standing="revoked" if row.revoked else "online" if here else "offline",
                    slots=here.slots if here else 0,
                    last_seen=max(0, time.time() - row.last_seen if seen is None else now - seen),
                    resting=resting.get(row.id, "") if here else "",
                )
            )
        return described + [
            WorkerStatus(
                address=each.address, id=name, standing="waiting", last_seen=now - each.asked_at
            )
            for name, each in self.roster.waiting().items()
        ]

    def _attempt(self, work: Callable[[], object]) -> bool:
        """Do one piece of background work, and tell whether it changed anything."""
        try:
            return bool(work())
        except STORAGE_FAULTS as error:
            self.note_fault(error)
        except Exception as error:
            _log.exception("Background work failed, and will be tried again: %r", error)
        self._stopping.wait(0.5)
        return False

    def _tend_folders(self) -> None:
        self._attempt(self.intake.recover)
        next_scan = 0.0
        while not self._stopping.is_set():
            if (started := time.monotonic()) >= next_scan:
                if self._attempt(self.intake.scan):
                    self.dispatcher.forgive(FOLDERS)
                    self.changes.ring()
                # In a folder of many files, looking takes no more than a fifth of the time.
                next_scan = started + max(_SCAN_SECONDS, 5 * (time.monotonic() - started))
            if not self._attempt(self.display.update):
                self._stopping.wait(_SCAN_SECONDS / 2)

    def _tend(self) -> None:
        chores = {
            self.filter.refresh: 1,
            self._prune: _PRUNE_SECONDS,
            self._summarise: _SUMMARY_SECONDS,
        }
        due = dict.fromkeys(chores, 0.0)
        while not self._stopping.wait(_SCAN_SECONDS):
            if self._attempt(self.dispatcher.expire):
                self.changes.ring()
            for chore, period in chores.items():
                if time.monotonic() >= due[chore]:
                    self._attempt(chore)
                    due[chore] = time.monotonic() + period
        self._attempt(self._summarise)

    def _prune(self) -> None:
        with self.database.transaction() as connection:
            upkeep.prune(connection, self.clock())
            lanes = read_lanes(connection, waiting=False)
        self.dispatcher.tidy(lanes)

    def _summarise(self) -> None:
        if self.config.summary:
            self.records.summarise(self.status())
