"""Who gets which tasks, and for how long.

The database says which lease holds a task. When a lease was last renewed is kept in memory
alone, so heartbeats go on working on a full disk, and a restart gives every lease a fresh term.
"""

import hashlib
import json
import logging
import threading
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count

import sqlalchemy as sa

from ..protocol.checksum import ChecksumMode
from ..protocol.messages import (
    BATCH_SECONDS,
    MAX_BATCH,
    Heartbeat,
    Lease,
    LeaseRequest,
    Orders,
    Profile,
    Report,
    Task,
)
from ..protocol.solution import check_solution
from . import leases
from .config import Config
from .database import Database
from .lanes import Needs, read_lane, read_lanes
from .leases import Claim, Verdict

_log = logging.getLogger(__name__)

# A batch may be this many times the one before, lest a few quick tasks mislead.
_GROWTH = 10


@dataclass
class _Term:
    worker: str
    needs: Needs
    started: float
    renewed: float


@dataclass
class Presence:
    """A worker that has been heard from."""

    profile: Profile
    seen: float


class Dispatcher:
    """Any thread may call it, so its dictionaries are copied before they are walked."""

    def __init__(self, database: Database, config: Config, clock: Callable[[], float]) -> None:
        self._database = database
        self._config = config
        self._clock = clock
        self.programs = {
            platform: hashlib.sha256(data).hexdigest() for platform, data in config.programs.items()
        }
        self._present: dict[str, Presence] = {}
        self._overdue: dict[str, float] = {}
        # By lane: how many tasks make a batch, and when it was last served.
        self._batches: dict[int, int] = {}
        self._served: dict[int, int] = {}
        self._turns = count(1)
        self._swapping = threading.Lock()
        with database.transaction() as connection:
            self._terms = {
                lease: _Term(worker, read_lane(connection, lane), started, clock())
                for lease, worker, lane, started in leases.standing_leases(connection)
            }

    def online(self) -> dict[str, Presence]:
        """Return the workers that have been heard from within a lease's term."""
        since = self._clock() - self._config.lease_seconds
        return {name: each for name, each in self._present.copy().items() if each.seen > since}

    def seen(self, worker: str) -> float:
        """Return when a worker was last heard from, or 0 if not since it or the server stopped."""
        presence = self._present.get(worker)
        return presence.seen if presence else 0.0

    def obstacle(self, needs: Needs) -> str:
        """Say why no worker can take a lane's tasks, or nothing if one can."""
        lacks = {needs.unmet(each.profile, self.programs) for each in self.online().values()}
        if not lacks:
            return "no worker is connected"
        return "" if "" in lacks else f"no worker {', or '.join(sorted(lacks))}"

    def note(self, worker: str, profile: Profile) -> None:
        """Note that a worker is there."""
        self._present[worker] = Presence(profile, self._clock())

    def lease(self, worker: str, request: LeaseRequest) -> Lease:
        """Lease a batch to a worker that has been noted, if there is any that it can take."""
        lease, profile = f"{worker}/{request.lease}", request.profile
        with self._database.transaction() as connection:
            if worker not in self._present:
                return self._describe([], None, profile)
            if (term := self._terms.get(lease)) and (found := leases.held(connection, lease)):
                term.renewed = self._clock()
                return self._describe(found, term.needs, profile)
            terms = self._terms.copy().values()
            used = sum(term.needs.memory_kb for term in terms if term.worker == worker)
            free = profile.model_copy(update={"memory_kb": max(0, profile.memory_kb - used)})
            waiting = read_lanes(connection, waiting=True)
            # Lanes take turns, so one large fit does not hold up the others.
            for lane in sorted(waiting, key=lambda lane: self._served.get(lane, 0)):
                if waiting[lane].unmet(free, self.programs):
                    continue
                if found := self._claim(connection, worker, lease, lane, waiting[lane]):
                    return self._describe(found, waiting[lane], profile)
        return self._describe([], None, profile)

    def renew(self, worker: str, beat: Heartbeat) -> None:
        """Renew a worker's leases."""
        self.note(worker, beat.profile)
        for name in beat.leases:
            if term := self._terms.get(f"{worker}/{name}"):
                term.renewed = self._clock()

    def orders(self, worker: str, beat: Heartbeat) -> Orders:
        """Name the leases that a worker should give up."""
        stop = []
        if beat.leases:
            with self._database.transaction() as connection:
                stop = [
                    name
                    for name, ids in beat.leases.items()
                    if f"{worker}/{name}" in self._overdue or not leases.any_wanted(connection, ids)
                ]
        return Orders(stop=stop, heartbeat_seconds=min(self._config.lease_seconds / 4, 2.0))

    def report(self, worker: str, report: Report) -> list[Verdict]:
        """Take a worker's results. They are durable when this returns."""
        lease = f"{worker}/{report.lease}"

        def check(needs: Needs, solution: bytes) -> bool:
            outside = needs.uses_program(self.programs)
            check_solution(solution, self._config.checksum if outside else ChecksumMode.HEX)
            return outside or needs.version in ("", report.version)

        if term := self._terms.get(lease):
            # The attempt is over, so CADUCIDAD must not blame the worker if we cannot store it.
            term.started = term.renewed = self._clock()
        with self._database.transaction() as connection:
            verdicts = leases.finish(connection, lease, report.outcomes, check, self._clock())
            leases.count_verdicts(connection, worker, verdicts, self._clock())
        self._end({lease: term} if term else {})
        if verdicts:
            seconds = max(sum(verdict.seconds for verdict in verdicts), 1e-6)
            fitting = int(BATCH_SECONDS * len(verdicts) / seconds)
            most = max(_GROWTH * len(verdicts), self._batches.get(verdicts[0].lane, 1))
            self._batches[verdicts[0].lane] = max(1, min(fitting, most, MAX_BATCH))
        return verdicts

    def leave(self, worker: str) -> None:
        """Take back, uncharged, all that a worker holds."""
        self._present.pop(worker, None)
        with self._database.transaction() as connection:
            terms = self._terms.copy()
            theirs = {lease: term for lease, term in terms.items() if term.worker == worker}
            for lease in theirs:
                leases.hand_back(connection, lease, self._clock())
        self._end(theirs)

    def expire(self, restarted: str | None = None) -> bool:
        """End the leases that have run out or whose worker has `restarted`. Tell if any had."""
        ended = {}
        with self._database.transaction() as connection:
            now = self._clock()
            terms = self._terms.copy()
            for lease, term in terms.items():
                if cause := self._lapse(lease, term, now, restarted):
                    ended[lease] = cause, leases.lose(connection, lease, term.worker, cause, now)
        self._end({lease: terms[lease] for lease in ended})
        for cause, size in ended.values():
            if size:
                _log.info("%d leased tasks are given up: %s.", size, cause)
        return bool(ended)

    def tidy(self, lanes: set[int]) -> None:
        """Forget all but these lanes, and orders that were never picked up."""
        self._batches = {lane: n for lane, n in self._batches.copy().items() if lane in lanes}
        self._served = {lane: n for lane, n in self._served.copy().items() if lane in lanes}
        since = self._clock() - 10 * self._config.lease_seconds
        self._overdue = {lease: at for lease, at in self._overdue.copy().items() if at > since}

    def _lapse(self, lease: str, term: _Term, now: float, restarted: str | None) -> str:
        config = self._config
        if term.worker == restarted:
            return f"worker {term.worker} restarted"
        if now - term.renewed > config.lease_seconds:
            return f"worker {term.worker} fell silent"
        if 0 < config.attempt_seconds < now - term.started:
            self._overdue[lease] = now
            return f"worker {term.worker} passed the CADUCIDAD of {config.attempt_seconds:g} s"
        return ""

    def _end(self, ended: dict[str, _Term]) -> None:
        """Forget terms, now that their end is stored. A name may have a new term by now."""
        with self._swapping:
            for lease, term in ended.items():
                if self._terms.get(lease) is term:
                    del self._terms[lease]

    def _claim(
        self, connection: sa.Connection, worker: str, lease: str, lane: int, needs: Needs
    ) -> list[Task]:
        able = {
            name: each.profile.slots
            for name, each in self.online().items()
            if not needs.unmet(each.profile, self.programs)
        }
        busy = Counter(term.worker for term in self._terms.copy().values())
        idle = max(1, sum(max(0, slots - busy[name]) for name, slots in able.items()))
        bid = Claim(
            lane, lease, worker, self._batches.get(lane, 1), idle, list(able.keys() - {worker})
        )
        now = self._clock()
        if found := leases.claim(connection, bid, now):
            with self._swapping:
                self._terms[lease] = _Term(worker, needs, now, now)
            self._served[lane] = next(self._turns)
        return found

    def _describe(self, found: list[Task], needs: Needs | None, profile: Profile) -> Lease:
        outside = needs is not None and needs.uses_program(self.programs)
        return Lease(
            tasks=found,
            program=self.programs.get(profile.platform) if outside else None,
            attachments=json.loads(needs.attachments) if needs else {},
        )
