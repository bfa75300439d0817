"""The HTTP server: the status page, /healthz, /metrics and /api/v1. Only a request with the token can write."""

import asyncio
import ipaddress
import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any, Protocol

import orjson
from aiohttp import web
from aiohttp.http import HttpProcessingError

from aodstream.model.errors import AodstreamError, ServiceError, StoreError
from aodstream.web.gate import DEVICE_COOKIE, DEVICE_KNOWN_S, Gate, RefusedError
from aodstream.web.metrics import metrics_text
from aodstream.web.writes import StoreWrites

STATIC = Path(__file__).with_name("static")
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}
# A page that can write must not be shown in another site's frame, which could trick the user into pressing its buttons.
UNFRAMED = {
    "Content-Security-Policy": HEADERS["Content-Security-Policy"] + "; frame-ancestors 'none'",
    "X-Frame-Options": "DENY",
}
BODY_BYTES = 32 << 10  # assumed: the longest note fits, with every character escaped
BODY_WITHIN_S = 30  # assumed: a request's body must have arrived within this time

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]
Query = Mapping[str, str]


class Views(Protocol):
    """What the server can show. `StoreViews` implements and describes these methods.

    All but `trouble`, which gives the reason why the daemon is unhealthy, read the store and run off the event loop.
    """

    def trouble(self) -> str | None: ...
    def status(self) -> dict[str, Any]: ...
    def alerts(self, instrument: str | None) -> dict[str, Any]: ...
    def notes(self, instrument: str | None) -> list[dict[str, Any]]: ...
    def days(self, instrument: str) -> list[dict[str, Any]]: ...
    def instrument(self, name: str) -> dict[str, Any]: ...
    def means(self, instrument: str, query: Query) -> dict[str, Any]: ...
    def means_csv(self, instrument: str, query: Query) -> str: ...
    def response(self, instrument: str, query: Query) -> dict[str, Any]: ...
    def points(self, instrument: str, query: Query) -> dict[str, Any]: ...
    def site(self, station: str, query: Query) -> dict[str, Any]: ...
    def day(self, instrument: str, date_text: str, query: Query) -> dict[str, Any]: ...
    def day_csv(self, instrument: str, date_text: str, query: Query) -> str: ...


def _is_local(host: str | None) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


def _json(value: object, status: int = 200) -> web.Response:
    body = orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY)
    return web.Response(body=body, status=status, content_type="application/json")


def _csv(text: str) -> web.Response:
    return web.Response(text=text, content_type="text/csv")


async def _body(request: web.Request) -> bytes:
    if request.content_type != "application/json":
        raise RefusedError(415, "send JSON, with `Content-Type: application/json`")
    try:
        async with asyncio.timeout(BODY_WITHIN_S):
            return await request.read()
    except web.HTTPRequestEntityTooLarge:
        raise RefusedError(413, f"the body is larger than the limit of {BODY_BYTES >> 10} KiB") from None
    except (TimeoutError, ConnectionError, web.RequestPayloadError):
        raise RefusedError(400, "the body did not arrive whole") from None


def _writing(write: Callable[[bytes], dict[str, Any]], gate: Gate) -> Handler:
    """Return the handler of a route that writes. It reads no body until the gate has admitted the request."""

    async def handler(request: web.Request) -> web.Response:
        device = gate.admit(request)
        try:
            response = _json(write(await _body(request)))
        except AodstreamError as error:
            response = _json({"error": str(error)}, 503 if isinstance(error, StoreError) else 400)
        response.set_cookie(DEVICE_COOKIE, device, max_age=DEVICE_KNOWN_S, httponly=True, samesite="Strict")
        return response

    return handler


def _is_no_malformed_request(record: logging.LogRecord) -> bool:
    """Keep malformed requests out of the log: their errors quote the offending line, which may hold the token."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError | web.RequestPayloadError))


def application(views: Views, writes: StoreWrites, gate: Gate, host: str) -> web.Application:
    """Return the application with all its routes. If `host` is a loopback address, it answers to local names only."""
    one_at_a_time = asyncio.Lock()  # the views share one connection, and must leave time for the pipeline

    async def off_loop(view: Callable[[], Any]) -> Any:
        async with one_at_a_time:
            return await asyncio.to_thread(view)

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        # Against DNS rebinding: another site can point its name at 127.0.0.1, but its requests then carry that name.
        if _is_local(host) and not _is_local(request.url.host):
            return _json({"error": "this server answers to localhost only"}, 403)
        try:
            response = await handler(request)
        except AodstreamError as error:
            response = _json({"error": str(error)}, 503 if isinstance(error, StoreError) else 404)
        except RefusedError as refusal:
            response = _json({"error": str(refusal)}, refusal.status)
            response.headers.update(refusal.headers)
        response.headers.update(HEADERS | UNFRAMED if gate.token() else HEADERS)
        return response

    def api(view: Callable[[Mapping[str, str], Query], Any], reply: Callable[[Any], web.Response] = _json) -> Handler:
        async def handler(request: web.Request) -> web.Response:
            return reply(await off_loop(lambda: view(request.match_info, request.query)))

        return handler

    async def page(_: web.Request) -> web.StreamResponse:
        return web.FileResponse(STATIC / "index.html")

    async def healthz(_: web.Request) -> web.Response:
        trouble = views.trouble()
        return web.Response(text=f"{trouble or 'ok'}\n", status=503 if trouble else 200)

    async def metrics(_: web.Request) -> web.Response:
        body = await off_loop(lambda: metrics_text(views.status()))
        return web.Response(body=body, headers={"Content-Type": "text/plain; version=0.0.4; charset=utf-8"})

    one = "/api/v1/instruments/{name}"
    app = web.Application(middlewares=[guard], client_max_size=BODY_BYTES)
    app.add_routes([
        web.get("/", page),
        web.static("/static", STATIC),
        web.get("/healthz", healthz),
        web.get("/metrics", metrics),
        web.get("/api/v1/status", api(lambda path, query: views.status() | {"writable": bool(gate.token())})),
        web.get("/api/v1/alerts", api(lambda path, query: views.alerts(query.get("instrument")))),
        web.get("/api/v1/notes", api(lambda path, query: views.notes(query.get("instrument")))),
        web.post("/api/v1/notes", _writing(writes.note, gate)),
        web.post("/api/v1/silences", _writing(writes.silence, gate)),
        web.get("/api/v1/stations/{name}/means", api(lambda path, query: views.site(path["name"], query))),
        web.get(one, api(lambda path, query: views.instrument(path["name"]))),
        web.get(one + "/means", api(lambda path, query: views.means(path["name"], query))),
        web.get(one + "/means/csv", api(lambda path, query: views.means_csv(path["name"], query), _csv)),
        web.get(one + "/response", api(lambda path, query: views.response(path["name"], query))),
        web.get(one + "/points", api(lambda path, query: views.points(path["name"], query))),
        web.get(one + "/days", api(lambda path, query: views.days(path["name"]))),
        web.get(one + "/days/{date}", api(lambda path, query: views.day(path["name"], path["date"], query))),
        web.get(
            one + "/days/{date}/csv", api(lambda path, query: views.day_csv(path["name"], path["date"], query), _csv)
        ),
    ])  # fmt: skip
    return app


@asynccontextmanager
async def serving(views: Views, writes: StoreWrites, gate: Gate, host: str, port: int) -> AsyncIterator[int]:
    """Serve HTTP during an `async with` block, and yield the port. The system chooses it if `port` is 0."""
    logging.getLogger("aiohttp.server").addFilter(_is_no_malformed_request)
    runner = web.AppRunner(application(views, writes, gate, host), access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            raise ServiceError(f"http.listen: cannot listen on {host}:{port}: {error.strerror}") from None
        yield runner.addresses[0][1]
    finally:
        await runner.cleanup()
