"""Who gets which tasks, and for how long.

The database says which lease holds a task. When a lease began and was last renewed is kept in
memory alone, so heartbeats go on working on a full disk, and a restart gives every lease a fresh
term.
"""

import hashlib
import json
import logging
import threading
from collections.abc import Callable, Collection, Sequence
from itertools import count
from typing import NamedTuple

import sqlalchemy as sa

from ...protocol.formats.checksum import ChecksumMode
from ...protocol.formats.solution import check_solution
from ...protocol.http.messages import (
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
from ..config import Config
from ..queue import leases
from ..queue.claims import Claim, claim
from ..queue.lanes import Needs, read_lane, read_lanes
from ..queue.leases import Verdict
from ..store.database import Database
from ..store.schema import workers
from .blame import Blame
from .presence import Presence
from .survey import Survey, idle_slots
from .terms import Experience, Term, Terms, settle_races, worth_copying

_log = logging.getLogger(__name__)

# A batch may be this many times the one before, lest a few quick tasks mislead.
_GROWTH = 10
_REMEMBERED_SECONDS = 3600
# Stopping a run costs its slot a warm calculator, and a new machine all that it has compiled.
_WARM_SECONDS, _COMPILING_SECONDS = 2.0, 120.0


class Offer(NamedTuple):
    """Tasks that an idle slot may find, unless its worker is one of the `barred`."""

    needs: Needs
    barred: Collection[str] = ()


class Dispatcher:
    """Any thread may call it. Changes take turns, and heartbeats wait for none of them."""

    def __init__(self, database: Database, config: Config, clock: Callable[[], float]) -> None:
        self._database = database
        self._config = config
        self._clock = clock
        self.programs = {
            platform: hashlib.sha256(data).hexdigest() for platform, data in config.programs.items()
        }
        self._overdue: dict[str, float] = {}
        # By lane: how many tasks make a batch, and when it was last served.
        self._batches: dict[int, int] = {}
        self._served: dict[int, int] = {}
        self._surveys: dict[int, Survey] = {}
        self._turns = count(1)
        self._experiences: dict[tuple[str, bool], Experience] = {}
        self._terms = Terms()
        self._changing = threading.Lock()
        with database.transaction() as connection:
            veterans = sa.select(workers.c.id).where(workers.c.valid > 0, ~workers.c.revoked)
            self.presence = Presence(
                self.programs, connection.scalars(veterans).all(), config.lease_seconds, clock
            )
            for (lease, worker, lane), ids in leases.standing_leases(connection).items():
                self._begin(lease, worker, read_lane(connection, lane), ids)

    def obstacle(self, needs: Needs) -> str:
        """Say why no worker will take a lane's tasks, or nothing if one will."""
        if lack := self.presence.obstacle(needs):
            return lack
        able, trust = self.presence.able(needs), self._experience(needs).trust
        if len(resting := trust.resting(able)) < len(able):
            return ""
        return f"the workers that could take them are resting, such as {min(resting, default='')}"

    def resting(self) -> dict[str, str]:
        """Return why each worker rests that does."""
        return {
            worker: each.trust.reason(worker)
            for each in self._experiences.copy().values()
            for worker in each.trust.resting(self.presence.able(each.needs))
        }

    def forgive(self, job: str | None) -> None:
        """Note that a job, or any job, has new tasks."""
        for (own, _), each in self._experiences.copy().items():
            if job in (own, None):
                each.trust.forgive()

    def is_slow(self, worker: str) -> bool:
        """Tell whether some of a worker's tasks are to be copied from the start."""
        return any(worker in each.slow for each in self._experiences.copy().values())

    def offers(self) -> list[Offer]:
        """Return all that a slot might find just now. It may still refuse a given worker."""
        with self._changing, self._database.transaction() as connection:
            queued = read_lanes(connection, waiting=True).values()
            late = worth_copying(self._terms.values(), "", self._clock())
            return [
                *map(Offer, queued),
                *(Offer(term.needs, {term.worker, *term.refused}) for term, _ in late),
            ]

    def lease_all(self, requests: Sequence[tuple[str, LeaseRequest]]) -> list[Lease]:
        """Give each slot queued tasks, or else late ones, in one transaction."""
        with self._changing, self._database.transaction() as connection:
            # No lane fills meanwhile, and one that empties gives nothing.
            waiting = read_lanes(connection, waiting=True)
            return [self._lease(connection, waiting, *each) for each in requests]

    def renew(self, worker: str, beat: Heartbeat) -> None:
        """Renew a worker's leases."""
        self.presence.note(worker, beat.profile)
        for name in beat.leases:
            if term := self._terms.get(f"{worker}/{name}"):
                term.renewed = self._clock()

    def orders(self, worker: str, beat: Heartbeat) -> Orders:
        """Name the leases that a worker should give up. With none, it waits for nothing."""
        stop = []
        if beat.leases:
            with self._database.transaction() as connection:
                stop = [
                    name
                    for name, ids in beat.leases.items()
                    if f"{worker}/{name}" in self._overdue
                    or not (self._spared(f"{worker}/{name}") or leases.any_wanted(connection, ids))
                ]
        trusts = (each.trust for each in self._experiences.copy().values())
        resting = next((each.reason(worker) for each in trusts if each.is_broken(worker)), "")
        pace = self._config.heartbeat_seconds(self.presence.crowd())
        return Orders(stop=stop, heartbeat_seconds=pace, resting=resting)

    def expect_report(self, worker: str, report: Report) -> None:
        """Note that a report has come, so that its lease is not blamed for the wait to store it."""
        if term := self._terms.get(f"{worker}/{report.lease}"):
            term.renewed, term.ended = self._clock(), True

    def report_all(self, reports: Sequence[tuple[str, Report]]) -> list[list[Verdict]]:
        """Take workers' results in one transaction. They are durable when this returns."""
        names = [f"{worker}/{report.lease}" for worker, report in reports]
        if len(set(names)) < len(names):
            # A repeat must find its lease ended, or its failures would count twice.
            return [self.report_all([each])[0] for each in reports]
        for each in reports:
            self.expect_report(*each)
        with self._changing:
            with self._database.transaction() as connection:
                judged = [self._store(connection, *each) for each in reports]
            for lease, verdicts in zip(names, judged, strict=True):
                term = self._terms.get(lease)
                self._terms.discard(lease)
                self._learn(term, verdicts)
        return judged

    def leave(self, worker: str) -> None:
        """Take back, uncharged, all that a worker holds."""
        self.presence.forget(worker)
        with self._changing:
            theirs = list(self._terms.of(worker))
            with self._database.transaction() as connection:
                for lease in theirs:
                    leases.hand_back(connection, lease, self._clock())
            for lease in theirs:
                self._terms.discard(lease)

    def expire(self, restarted: str | None = None) -> bool:
        """End the leases that have run out or whose worker has `restarted`.

        Tell whether an idle slot may now find work, for that reason or as a lease is late.
        """
        with self._changing:
            now = self._clock()
            lapses = {name: self._lapse(name, now, restarted) for name in self._terms}
            if causes := {lease: cause for lease, cause in lapses.items() if cause}:
                with self._database.transaction() as connection:
                    sizes = [self._lose(connection, *each) for each in causes.items()]
                for (lease, cause), size in zip(causes.items(), sizes, strict=True):
                    self._terms.discard(lease)
                    if size:
                        _log.info("%d leased tasks are given up: %s.", size, cause)
            late = [t for t in self._terms.values() if not t.announced and t.is_late(now)]
            for term in late:
                term.announced = True
        return bool(causes or late)

    def tidy(self, lanes: dict[int, Needs]) -> None:
        """Forget all but these lanes, and orders that were never picked up."""
        with self._changing:
            now = self._clock()
            self._batches = {lane: n for lane, n in self._batches.items() if lane in lanes}
            self._served = {lane: n for lane, n in self._served.items() if lane in lanes}
            self._surveys.clear()
            since = now - 10 * self._config.lease_seconds
            self._overdue = {lease: at for lease, at in self._overdue.items() if at > since}
            for needs in lanes.values():
                self._experience(needs)
            for kind, each in self._experiences.copy().items():
                if each.used < now - _REMEMBERED_SECONDS:
                    del self._experiences[kind]

    def _experience(self, needs: Needs) -> Experience:
        """A machine may be broken for one fit alone, as when it lacks a library."""
        kind = needs.job, needs.names_model
        found = self._experiences.get(kind) or self._experiences.setdefault(kind, Experience(needs))
        found.needs, found.used = needs, self._clock()
        return found

    def _begin(self, lease: str, worker: str, needs: Needs, ids: Collection[int]) -> Term:
        term = Term(worker, needs, self._experience(needs), set(ids), self._clock())
        self._terms.add(lease, term)
        return term

    def _lease(
        self,
        connection: sa.Connection,
        waiting: dict[int, Needs],
        worker: str,
        request: LeaseRequest,
    ) -> Lease:
        lease, profile = f"{worker}/{request.lease}", request.profile
        if self.presence.seen(worker) is None:
            return Lease()
        if not (found := self._repeat(connection, lease)):
            # A term may be left from a transaction that was undone.
            self._terms.discard(lease)
            free = profile
            if used := sum(term.needs.memory_kb for term in self._terms.of(worker).values()):
                free = profile.model_copy(update={"memory_kb": max(0, profile.memory_kb - used)})
            found = self._take_queued(connection, waiting, worker, lease, free)
            found = found or self._take_late(connection, worker, lease, free)
            if not found:
                return Lease()
            leases.count(connection, worker, seen=True, sent=len(found))
        needs = self._terms[lease].needs
        program = self.programs.get(profile.platform) if needs.uses_program(self.programs) else None
        return Lease(tasks=found, program=program, attachments=json.loads(needs.attachments))

    def _store(self, connection: sa.Connection, worker: str, report: Report) -> list[Verdict]:
        def check(needs: Needs, solution: bytes) -> bool:
            outside = needs.uses_program(self.programs)
            check_solution(solution, self._config.checksum if outside else ChecksumMode.HEX)
            return outside or needs.version in ("", report.version)

        lease = f"{worker}/{report.lease}"
        term, now = self._terms.get(lease), self._clock()
        entrusted = term.tasks if term else ()
        verdicts = leases.finish(connection, worker, entrusted, report.outcomes, check, now)
        if term:
            verdicts = Blame(connection, lease, term, now).settle(verdicts, report, self.presence)
        leases.hand_back(connection, lease, now)
        leases.count_verdicts(connection, worker, verdicts)
        return verdicts

    def _repeat(self, connection: sa.Connection, lease: str) -> list[Task]:
        """Return the tasks of a lease whose answer was lost."""
        if (term := self._terms.get(lease)) is None:
            return []
        term.renewed = self._clock()
        if term.is_copy:
            return leases.copy(connection, term.tasks, term.worker)
        return leases.held(connection, lease)

    def _survey(self, lane: int, needs: Needs, worker: str) -> Survey:
        survey, trust, now = self._surveys.get(lane), self._experience(needs).trust, self._clock()
        if not (survey and trust.hopeful([worker]) and survey.serves_again(worker, now)):
            survey = Survey(self.presence.able(needs), trust, self._terms, now)
            self._surveys[lane] = survey
        return survey

    def _take_queued(
        self,
        connection: sa.Connection,
        waiting: dict[int, Needs],
        worker: str,
        lease: str,
        free: Profile,
    ) -> list[Task]:
        # Lanes take turns, so one large fit does not hold up the others.
        for lane in sorted(waiting, key=lambda lane: self._served.get(lane, 0)):
            needs = waiting[lane]
            if not needs.unmet(free, self.programs) and (
                found := self._claim(connection, worker, lease, lane, needs)
            ):
                self._begin(lease, worker, needs, [task.id for task in found])
                self._served[lane] = next(self._turns)
                return found
        return []

    def _claim(
        self, connection: sa.Connection, worker: str, lease: str, lane: int, needs: Needs
    ) -> list[Task]:
        trust, now = self._experience(needs).trust, self._clock()
        survey = self._survey(lane, needs, worker)
        rivals = survey.awaited - {worker}
        if worker not in survey.resting:
            most, idle = self._batches.get(lane, 1), survey.idle_slots()
            return claim(connection, Claim(lane, lease, worker, most, idle, rivals), now)
        if not trust.may_try(worker, now):
            return []
        bid = Claim(lane, lease, worker, 1, 1, rivals)
        found = claim(connection, bid._replace(untried=True), now)
        if found := found or claim(connection, bid, now):
            trust.note_try(worker, now)
        return found

    def _take_late(
        self, connection: sa.Connection, worker: str, lease: str, free: Profile
    ) -> list[Task]:
        for late, ids in worth_copying(self._terms.values(), worker, self._clock()):
            needs, experience = late.needs, late.experience
            if needs.unmet(free, self.programs) or not experience.trust.hopeful([worker]):
                continue
            able = self.presence.able(needs)
            unfit = able.keys() - experience.trust.hopeful(able) | experience.slow | {late.worker}
            # From the end, as the lease's own worker starts at the other.
            share = ids[-(1 + (len(ids) - 1) // idle_slots(able, self._terms, unfit)) :]
            if found := leases.copy(connection, share, worker):
                copy = self._begin(lease, worker, needs, [task.id for task in found])
                copy.is_copy = copy.raced = late.raced = True
                return found
            late.refused.add(worker)
        return []

    def _spared(self, lease: str) -> bool:
        """Tell whether a lease has lost a race, but is better left to end by itself."""
        term = self._terms.get(lease)
        if term is None or term.tasks or not term.raced:
            return False
        warm = term.needs.uses_program(self.programs) or term.experience.trust.has_solved(
            term.worker
        )
        return self._clock() - term.started < (_WARM_SECONDS if warm else _COMPILING_SECONDS)

    def _learn(self, term: Term | None, verdicts: list[Verdict]) -> None:
        """Take the pace of a report that has been stored, and end the races that it won."""
        solved = [each for each in verdicts if each.counter == "valid"]
        ids = {each.task for each in solved}
        if term is None or term.raced:
            settle_races(self._terms.values(), term, ids)
        if solved:
            each = max(sum(verdict.seconds for verdict in solved), 1e-6) / len(solved)
            if term:
                term.experience.note_pace(term.worker, each, won=term.raced and not term.is_copy)
            if not (term and term.worker in term.experience.slow):
                most = max(_GROWTH * len(solved), self._batches.get(solved[0].lane, 1))
                fitting = int(BATCH_SECONDS / each)
                self._batches[solved[0].lane] = max(1, min(fitting, most, MAX_BATCH))
        if term and term.is_copy and not solved:
            for other in self._terms.values():
                if not other.tasks.isdisjoint(term.tasks):
                    other.refused.add(term.worker)

    def _lapse(self, lease: str, now: float, restarted: str | None) -> str:
        config, term = self._config, self._terms[lease]
        if term.worker == restarted:
            return f"worker {term.worker} restarted"
        if now - term.renewed > config.lease_seconds:
            return f"worker {term.worker} fell silent"
        if 0 < config.attempt_seconds < now - term.started and not term.ended:
            self._overdue[lease] = now
            return f"worker {term.worker} passed the CADUCIDAD of {config.attempt_seconds:g} s"
        return ""

    def _lose(self, connection: sa.Connection, lease: str, cause: str) -> int:
        term = self._terms[lease]
        worker, trust = term.worker, term.experience.trust
        if lease in self._overdue and term.size == 1:
            for task in term.tasks:
                trust.note_failed(worker, task, f"{cause}.")
        counts = not trust.is_broken(worker)
        return leases.lose(connection, lease, worker, cause, self._clock(), counts=counts)
