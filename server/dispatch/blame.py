"""Putting a report's failures on its tasks or on its worker."""

from itertools import groupby

import sqlalchemy as sa

from ...protocol.http.messages import Report
from ..queue import leases
from ..queue.leases import Verdict
from .presence import Presence
from .terms import Term


class Blame:
    """For one lease's report, within the transaction that stores it."""

    def __init__(self, connection: sa.Connection, lease: str, term: Term, now: float) -> None:
        self._connection, self._lease, self._now = connection, lease, now
        self._worker, self._needs, self._trust = term.worker, term.needs, term.experience.trust

    def settle(self, verdicts: list[Verdict], report: Report, presence: Presence) -> list[Verdict]:
        """Charge the failures, and return the verdicts with any on the machine itself."""
        self._weigh(self._park_refused(verdicts), presence)
        return verdicts + self._excuse(report)

    def _park_refused(self, verdicts: list[Verdict]) -> list[Verdict]:
        """Park the problems that a model refused on a sound worker, and return the other verdicts.

        Any worker would refuse them too, so they are no mark against this one.
        """
        worker, trust = self._worker, self._trust
        proven = trust.has_solved(worker) or any(each.counter == "valid" for each in verdicts)
        if not (proven and trust.hopeful([worker])):
            return verdicts
        for refusal in (each for each in verdicts if each.refused):
            self._charge(refusal, counts=True)
            self._park(refusal.task)
        return [each for each in verdicts if not each.refused]

    def _weigh(self, verdicts: list[Verdict], presence: Presence) -> None:
        """Add a report to its worker's record, and park the tasks whose fault is now clear."""
        worker, trust = self._worker, self._trust
        for valid, run in groupby(verdicts, lambda each: each.counter == "valid"):
            if valid:
                trust.note_solved(worker, [each.task for each in run])
            for each in () if valid else run:
                trust.note_failed(worker, each.task, each.error)
        if failures := [each for each in verdicts if each.counter != "valid"]:
            able = presence.able(self._needs)
            counts = worker not in trust.resting([*able, worker])
            for failure in failures:
                tried = self._charge(failure, counts=counts)
                if tried and trust.condemns(failure.task, tried, able):
                    self._park(failure.task)

    def _excuse(self, report: Report) -> list[Verdict]:
        """Count a fault of the machine against it alone, so that no task waits for it."""
        done = {outcome.task for outcome in report.outcomes}
        held = leases.held(self._connection, self._lease) if report.fault else []
        if (task := next((each for each in held if each.id not in done), None)) is None:
            return []
        failure = Verdict(task.id, task.name, 0, "other_errors", 0.0, report.fault)
        self._trust.note_failed(self._worker, task.id, report.fault)
        self._charge(failure, counts=False)
        return [failure]

    def _charge(self, failure: Verdict, *, counts: bool) -> list[str]:
        return leases.charge(self._connection, self._lease, self._worker, failure, counts=counts)

    def _park(self, task: int) -> None:
        leases.park(self._connection, self._lease, task, self._now)
        self._trust.note_parked(task)
