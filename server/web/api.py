"""The routes. `gate.py` has decided who may reach each."""

import asyncio
import hashlib
import secrets
from collections.abc import Awaitable, Callable, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any, TypeVar

import sqlalchemy as sa
from fastapi import APIRouter, Depends, FastAPI, Request, Response
from fastapi import Path as Segment
from fastapi.responses import HTMLResponse
from fastapi.security import HTTPBearer

from ...protocol.errors import InputError
from ...protocol.http import messages as m
from ...protocol.http.access import Role
from ..dispatch.roster import Refusal
from ..monitor.tables import to_metrics
from ..queue import jobs, upkeep
from ..service import Service
from ..store.schema import tasks
from .faults import EXPLAINED, explain
from .gate import API, Gate, require_unfiltered
from .groups import Groups
from .line import LOOK_SECONDS, Line, wait_for
from .shortcut import Endpoint, Shortcut

_T = TypeVar("_T")


Name = Annotated[str, Segment(pattern=m.TOKEN_PATTERN)]
Sha256 = Annotated[str, Segment(pattern=m.SHA256_PATTERN)]

_open = APIRouter(tags=["open"])
# The dependency only tells the OpenAPI document about the token.
_BEARER = [Depends(HTTPBearer(auto_error=False))]
_work = APIRouter(prefix=f"{API}/work", tags=["for a worker's key"], dependencies=_BEARER)
_admin = APIRouter(tags=["for the admin token"], dependencies=_BEARER)


def create_app(service: Service, tokens: Mapping[Role, str]) -> FastAPI:
    """Make the application. The interactive documentation is off, as it loads from the internet."""
    app = FastAPI(title="Sísifo", version=version("sisifo-epi"), docs_url=None, redoc_url=None)
    app.state.service, app.state.line = service, Line(service)
    app.state.reports = Groups(service.report_all)
    for router in (_work, _admin, _open):
        app.include_router(router)
    for kind in EXPLAINED:
        app.add_exception_handler(kind, explain)
    frequent: dict[str, tuple[type[m.Message], Endpoint]] = {
        f"{API}/work/lease": (m.LeaseRequest, lease),
        f"{API}/work/heartbeat": (m.Heartbeat, heartbeat),
        f"{API}/work/report": (m.Report, report),
    }
    app.add_middleware(Shortcut, routes=frequent)
    # The last to be added is the first that a request meets.
    app.add_middleware(Gate, service=service, tokens=tokens)
    return app


def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


async def _transact(request: Request, work: Callable[[sa.Connection, float], _T]) -> _T:
    """Run a transaction, which is given the time, off the event loop."""
    service = _service(request)

    def run() -> _T:
        with service.database.transaction() as connection:
            return work(connection, service.clock())

    return await asyncio.to_thread(run)


async def _change(request: Request, work: Callable[[sa.Connection, float], int]) -> m.Changed:
    count = await _transact(request, work)
    _service(request).changes.ring()
    return m.Changed(count=count)


async def _poll(
    request: Request, seconds: float, look: Callable[[], Awaitable[_T]], found: Callable[[_T], Any]
) -> _T:
    """Look at each change until something is found, the time is up or the client has left."""
    bell, loop = _service(request).changes, asyncio.get_running_loop()
    deadline = loop.time() + seconds
    while True:
        rung = bell.listen()
        if found(answer := await look()) or loop.time() >= deadline or bell.closed:
            return answer
        await wait_for(rung, min(deadline - loop.time(), LOOK_SECONDS))
        if await request.is_disconnected():
            return answer


@_open.get("/health")
async def health(request: Request) -> dict[str, str]:
    """Answer if the server can read its database, and has met no damage in it."""
    await _transact(request, lambda connection, _: connection.scalar(sa.func.max(tasks.c.id)))
    return {"status": "ok"}


@_open.post(f"{API}/enrol")
async def enrol(request: Request, enrolment: m.Enrolment) -> m.Admission:
    """Ask to work. With the join token as the bearer, a worker is approved at once."""
    service, state = _service(request), request.state
    require_unfiltered(service, state.address, enrolment.id)
    if service.roster.identify(enrolment.key) == enrolment.id:
        since = service.clock()
        while not (outcome := service.seats.contest(enrolment.id, state.instance, since)):
            await asyncio.sleep(0.1)
        if outcome == "lost":
            return m.Admission(standing="cloned")
    return await asyncio.to_thread(
        service.enrol, enrolment, state.address, state.instance, has_token=state.has_token
    )


@_work.post("/lease")
async def lease(request: Request, asked: m.LeaseRequest) -> m.Lease:
    """Lease a batch of tasks, waiting for some if there are none."""
    service, worker = _service(request), request.state.worker
    service.dispatcher.presence.note(worker, asked.profile)
    line: Line = request.app.state.line
    batch = await line.lease(worker, asked, request.is_disconnected)
    if batch.tasks:
        service.records.sent(worker, len(batch.tasks))
        if service.dispatcher.is_slow(worker):
            service.changes.ring()
    return batch


@_work.post("/heartbeat")
async def heartbeat(request: Request, beat: m.Heartbeat) -> m.Orders:
    """Renew leases."""
    service, worker = _service(request), request.state.worker
    # At once, and not after a wait for the database, during which the leases could expire.
    service.dispatcher.renew(worker, beat)
    orders = (
        await asyncio.to_thread(service.dispatcher.orders, worker, beat)
        if beat.leases
        else service.dispatcher.orders(worker, beat)
    )
    service.seats.expect(worker, orders.heartbeat_seconds)
    return orders


@_work.post("/report")
async def report(request: Request, results: m.Report) -> m.Changed:
    """Deliver results and end a lease. Once this has answered, the worker may drop them."""
    service, worker = _service(request), request.state.worker
    service.dispatcher.expect_report(worker, results)
    return m.Changed(count=await request.app.state.reports.ask((worker, results)))


@_work.post("/leave", status_code=204)
async def leave(request: Request) -> None:
    """Hand back every lease, uncharged."""
    await asyncio.to_thread(_service(request).dismiss, request.state.worker)


@_work.get("/blobs/{sha256}", response_class=Response)
async def get_blob(request: Request, sha256: Sha256) -> Response:
    """Fetch the outside calculator or an attachment."""
    service = _service(request)
    platforms = [name for name, known in service.dispatcher.programs.items() if known == sha256]
    data = (
        service.config.programs[platforms[0]]
        if platforms
        else await _transact(request, lambda connection, _: upkeep.read_blob(connection, sha256))
    )
    if data is None:
        raise Refusal(404, f"No file has the SHA-256 {sha256}.")
    return Response(data, media_type="application/octet-stream")


@_admin.put(f"{API}/blobs/{{sha256}}", status_code=204)
async def put_blob(request: Request, sha256: Sha256) -> None:
    """Store the body as an attachment."""
    data = await request.body()
    if hashlib.sha256(data).hexdigest() != sha256:
        raise InputError("the body does not have the SHA-256 in its address. Send it again.")
    await _transact(
        request, lambda connection, now: upkeep.store_blob(connection, sha256, data, now)
    )


@_admin.post(f"{API}/jobs/{{job}}/tasks")
async def submit(request: Request, job: Name, submission: m.Submission) -> m.Changed:
    """Queue tasks. It is safe to send them again."""
    _service(request).dispatcher.forgive(job)
    return await _change(
        request, lambda connection, now: jobs.submit(connection, job, submission, now)
    )


@_admin.post(f"{API}/jobs/{{job}}/results")
async def collect(request: Request, job: Name, query: m.Query) -> m.Answers:
    """Return finished tasks. They stay until they are forgotten."""
    if query.forget:
        await _transact(request, lambda connection, _: jobs.forget(connection, job, query.forget))
    answers = await _poll(
        request,
        query.wait,
        lambda: _transact(
            request, lambda connection, _: jobs.collect(connection, job, query.numbers)
        ),
        lambda answers: answers.finished or answers.missing,
    )
    if not answers.finished:
        answers.obstacle = await asyncio.to_thread(_service(request).obstacle, job)
    return answers


@_admin.delete(f"{API}/jobs/{{job}}")
async def forget(request: Request, job: Name) -> m.Changed:
    """Drop all of a job's tasks, stopping those that are running."""
    return await _change(request, lambda connection, _: jobs.forget(connection, job))


@_admin.post(f"{API}/tasks/retry")
async def retry(request: Request, chosen: m.Selection) -> m.Changed:
    """Queue failed and cancelled tasks again."""
    _service(request).dispatcher.forgive(None)
    return await _change(
        request, lambda connection, now: upkeep.retry(connection, chosen.names, now)
    )


@_admin.post(f"{API}/tasks/cancel")
async def cancel(request: Request, chosen: m.Selection) -> m.Changed:
    """Cancel queued and leased tasks."""
    return await _change(
        request, lambda connection, now: upkeep.cancel(connection, chosen.names, now)
    )


@_admin.post(f"{API}/tasks/clean")
async def clean(request: Request) -> m.Changed:
    """Forget failed and cancelled tasks that no submitter is still to collect."""
    return await _change(request, lambda connection, _: upkeep.clean(connection))


@_admin.post(f"{API}/workers/{{worker}}/approve", status_code=204)
async def approve(request: Request, worker: Name) -> None:
    """Let a worker in for good."""
    await asyncio.to_thread(_service(request).roster.approve, worker)


@_admin.post(f"{API}/workers/{{worker}}/revoke", status_code=204)
async def revoke(request: Request, worker: Name) -> None:
    """Keep a worker out, and take back its tasks."""
    service = _service(request)
    await asyncio.to_thread(service.roster.revoke, worker)
    await asyncio.to_thread(service.dismiss, worker)


@_admin.get(f"{API}/status")
async def status(request: Request) -> m.Status:
    """Describe the queue and the workers."""
    return await asyncio.to_thread(_service(request).status)


@_admin.get("/metrics", response_class=Response)
async def metrics(request: Request) -> Response:
    """Give the status to Prometheus."""
    return Response(to_metrics(await status(request)), media_type="text/plain; version=0.0.4")


@_admin.get("/", response_class=HTMLResponse)
async def page() -> HTMLResponse:
    """Show the live page."""
    nonce = secrets.token_urlsafe()
    text = (Path(__file__).with_name("templates") / "monitor.html").read_text(encoding="utf-8")
    policy = (
        f"default-src 'none'; script-src 'nonce-{nonce}'; style-src 'nonce-{nonce}'; "
        "connect-src 'self'; img-src data:; frame-ancestors 'none'"
    )
    return HTMLResponse(text.replace("{nonce}", nonce), headers={"Content-Security-Policy": policy})
