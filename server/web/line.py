"""The idle slots that wait for work.

Were each to look at every change of the queue, a thousand of them would leave the server no time
for anything else. So one look is taken for all, and they are called only while there is work.
"""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, field

from ...protocol.http.messages import Lease, LeaseRequest
from ..dispatch.dispatcher import Offer
from ..service import Service
from .groups import Groups

LOOK_SECONDS = 1.0
"""A waiting request looks again this often, for changes that only the passing of time makes."""
# So many can look for themselves as cheaply as one could for them.
_FEW = 2
# The changes that come within this time are taken together, if more than a few slots wait.
_PAUSE_SECONDS = 0.005


@dataclass(eq=False)
class _Slot:
    worker: str
    asked: LeaseRequest
    called: asyncio.Event = field(default_factory=asyncio.Event)
    looked: asyncio.Event = field(default_factory=asyncio.Event)


class Line:
    """Only the event loop may use it. Slots are called in the order in which they came."""

    def __init__(self, service: Service) -> None:
        self._dispatcher = service.dispatcher
        self._looks = Groups(service.dispatcher.lease_all)
        self._bell = service.changes
        self._slots: dict[_Slot, None] = {}
        self._usher: asyncio.Task[None] | None = None

    async def lease(
        self, worker: str, asked: LeaseRequest, has_left: Callable[[], Awaitable[bool]]
    ) -> Lease:
        """Return a slot's batch, or an empty one if its time is up or its client has left."""
        slot, loop = _Slot(worker, asked), asyncio.get_running_loop()
        deadline, rung = loop.time() + asked.wait, self._bell.listen()
        try:
            while True:
                batch = await self._looks.ask((worker, asked))
                if batch.tasks or loop.time() >= deadline or self._is_dismissed(slot):
                    return batch
                if slot not in self._slots:
                    self._join(slot, missed=rung.is_set())
                slot.looked.set()
                await wait_for(slot.called, deadline - loop.time())
                slot.called.clear()
                if await has_left():
                    return batch
        finally:
            self._slots.pop(slot, None)
            slot.looked.set()

    def _is_dismissed(self, slot: _Slot) -> bool:
        """Tell whether the server is stopping, or a slot's worker has left or been revoked."""
        return self._bell.closed or self._dispatcher.presence.seen(slot.worker) is None

    def _join(self, slot: _Slot, *, missed: bool) -> None:
        self._slots[slot] = None
        if self._usher is None or self._usher.done():
            self._usher = asyncio.create_task(self._attend(self._bell.listen()))
        if missed:
            self._bell.ring()

    async def _attend(self, rung: asyncio.Event) -> None:
        while self._slots:
            await wait_for(rung, LOOK_SECONDS)
            rung = self._bell.listen()
            await self._call_round()
            if len(self._slots) > _FEW:
                await asyncio.sleep(_PAUSE_SECONDS)

    async def _call_round(self) -> None:
        """Call the slots in waves that double, so that at most about half are called in vain."""
        await self._call(list(filter(self._is_dismissed, self._slots)))
        rest, wave = list(self._slots), _FEW
        while rest := rest if len(rest) <= _FEW else await self._with_hope(rest):
            await self._call(rest[:wave])
            rest, wave = rest[wave:], 2 * wave

    async def _with_hope(self, slots: list[_Slot]) -> list[_Slot]:
        try:
            offers = await asyncio.to_thread(self._dispatcher.offers)
        except Exception:
            # Each will meet the fault in its own request, and be told of it.
            return slots
        return [slot for slot in slots if self._suits(slot, offers)] if offers else []

    def _suits(self, slot: _Slot, offers: list[Offer]) -> bool:
        profile, programs = slot.asked.profile, self._dispatcher.programs
        return any(
            slot.worker not in barred and not needs.unmet(profile, programs)
            for needs, barred in offers
        )

    async def _call(self, slots: list[_Slot]) -> None:
        present = [slot for slot in slots if slot in self._slots]
        for slot in present:
            slot.looked.clear()
            slot.called.set()
        for slot in present:
            await slot.looked.wait()


async def wait_for(event: asyncio.Event, seconds: float) -> None:
    """Wait until an event is set, or the time is up."""
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
