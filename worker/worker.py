"""A worker: its slots, its heartbeat and its clean stop."""

import logging
import platform
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress

from ..calculator.abilities import list_abilities
from ..calculator.contract.result import VERSION
from ..calculator.machine import count_cores, memory_for_children
from ..calculator.outside.runner import Runner
from ..protocol.errors import RunError, printable
from ..protocol.http.access import find_access
from ..protocol.http.messages import Heartbeat, Orders, Profile
from .home import Home
from .link import Link, Stopping
from .slot import Shared, Slot, deliver

_log = logging.getLogger(__name__)

_STOP_SECONDS = 5.0


def work(
    server: str, jobs: int, name: str | None, memory_mb: int, run_executables: bool, watchdog: float
) -> None:
    """Work until interrupted. Raises `RunError` if the server will never accept this worker."""
    with ExitStack() as stack:
        home = stack.enter_context(closing(Home(find_access(server, "join").url, name)))
        stopping = threading.Event()
        profile = Profile(
            slots=jobs or count_cores(),
            memory_kb=_memory_kb(memory_mb),
            platform=platform.system().lower() or "unknown",
            runs_executables=run_executables,
            version=VERSION,
            abilities=list_abilities(),
        )
        runner = stack.enter_context(closing(Runner())) if run_executables else None
        shared = Shared(home, Link(server, home, stopping), profile, runner, watchdog, stopping)
        _Worker(shared, memory_mb).run()


def _memory_kb(most_mb: int) -> int:
    """Return what tasks may use. The server subtracts its own figure for those that are running."""
    free = memory_for_children() // 1024
    return min(free, 1024 * most_mb or free)


class _Worker:
    def __init__(self, shared: Shared, memory_mb: int) -> None:
        self._shared = shared
        self._memory_mb = memory_mb
        self._slots = [Slot(shared) for _ in range(shared.profile.slots)]
        self._heartbeat_seconds = 0.2
        self._resting = False
        self._failure: Exception | None = None

    def run(self) -> None:
        self._start(self._begin)
        try:
            # On Windows, only a wait with a time limit can be interrupted.
            while not self._shared.stopping.wait(0.2):
                pass
        finally:
            self._stop()
        if self._failure:
            raise self._failure

    def _start(self, body: Callable[[], None]) -> None:
        def guarded() -> None:
            try:
                body()
            except Stopping:
                pass
            except Exception as error:
                self._failure = self._failure or error
                self._shared.stopping.set()

        threading.Thread(target=guarded, daemon=True).start()

    def _begin(self) -> None:
        for lease, report in self._shared.home.kept():
            deliver(self._shared, lease, report)
        for slot in self._slots:
            self._start(slot.run)
        while not self._shared.stopping.wait(self._heartbeat_seconds):
            self._beat()

    def _beat(self) -> None:
        shared = self._shared
        shared.profile = shared.profile.model_copy(
            update={"memory_kb": _memory_kb(self._memory_mb)}
        )
        holding = {held.name: (slot, held) for slot in self._slots if (held := slot.held)}
        leases = {
            name: [task.id for task in held.lease.tasks] for name, (_, held) in holding.items()
        }
        beat = Heartbeat(profile=shared.profile, leases=leases)
        # The slots see to reconnecting. A heartbeat keeps its pace, to be there when the server is.
        with suppress(RunError):
            if client := shared.link.client:
                orders = client.post("work/heartbeat", beat, Orders, seconds=10)
                self._heartbeat_seconds = orders.heartbeat_seconds
                if orders.resting and not self._resting:
                    _log.warning("The server is resting this worker. %s", printable(orders.resting))
                self._resting = bool(orders.resting)
                for name in orders.stop:
                    slot, held = holding[name]
                    slot.give_up(held)

    def _stop(self) -> None:
        """Deliver what is solved, hand back what is not, and leave no process behind."""
        self._shared.stopping.set()
        deadline = time.monotonic() + _STOP_SECONDS
        while (busy := [(slot, slot.held) for slot in self._slots if slot.held]) and (
            time.monotonic() < deadline
        ):
            for slot, held in busy:
                slot.give_up(held)
            time.sleep(0.02)
        if client := self._shared.link.client:
            with suppress(RunError):
                client.request("POST", "work/leave", seconds=_STOP_SECONDS)
                _log.info("Stopped, and handed back all unfinished work.")
