"""The page's web server. It answers GET only, and the page loads nothing from elsewhere."""

import contextlib
import datetime as dt
import logging
from collections.abc import AsyncIterator
from importlib.resources import files

import msgspec
import structlog
from aiohttp import web
from aiohttp.typedefs import Handler

from peakshave.watch.view import GridView
from shared.errors import PeakshaveError
from shared.mqtt.address import is_loopback

log = structlog.get_logger()

_ASSETS = {"page.css": "text/css", "page.js": "text/javascript", "charts.js": "text/javascript"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
# A client that does not speak HTTP is no fault of ours, and deserves no traceback.
_QUIET = logging.Logger("http", logging.CRITICAL)


class PageServer:
    """`is_watched` once a browser has asked for the page."""

    def __init__(self, view: GridView, host: str, port: int) -> None:
        self._view, self._host, self._port = view, host, port
        self.is_watched = False

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[str]:
        """Serve for the length of the block, and give the URL."""
        host = self._host
        app = web.Application(middlewares=[self._guard])
        app.router.add_get("/", self._page)
        app.router.add_get("/state.json", self._state)
        app.router.add_get("/{name}", _asset)
        runner = web.AppRunner(app, access_log=None, logger=_QUIET, shutdown_timeout=1)
        await runner.setup()
        try:
            try:
                await web.TCPSite(runner, host, self._port).start()
            except (OSError, UnicodeError) as error:
                raise PeakshaveError(
                    f"cannot serve the page on {host} port {self._port}: {error};"
                    " choose another port, or stop the program that holds it"
                ) from None
            if not is_loopback(host):
                log.warning("the page has no login: anyone who reaches it can read it", host=host)
            yield f"http://{f'[{host}]' if ':' in host else host}:{runner.addresses[0][1]}/"
        finally:
            await runner.cleanup()

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        # Or a web site could point its own name at loopback, and read the page through a browser.
        if is_loopback(self._host) and not is_loopback(request.url.host or ""):
            raise web.HTTPForbidden(text="Open this page as localhost or 127.0.0.1.")
        try:
            response = await handler(request)
        except web.HTTPException:
            raise
        except Exception:
            log.exception("the page could not be made")
            raise
        response.headers.update(_HEADERS)
        return response

    async def _page(self, request: web.Request) -> web.Response:
        # No text in the state can then end the script element that carries it.
        state = self._encoded(request).replace(b"<", b"\\u003c")
        page = _read("page.html").replace(b"@STATE@", state)
        return web.Response(body=page, content_type="text/html", charset="utf-8")

    async def _state(self, request: web.Request) -> web.Response:
        return web.Response(body=self._encoded(request), content_type="application/json")

    def _encoded(self, request: web.Request) -> bytes:
        self.is_watched, query = True, request.query
        try:
            page = int(query.get("page", 0))
        except ValueError:
            raise web.HTTPBadRequest(text="page must be a whole number.") from None
        now = dt.datetime.now(dt.UTC)
        state = self._view.state(now, query.get("show", "all"), query.get("find", ""), page)
        return msgspec.json.encode(state)


async def _asset(request: web.Request) -> web.Response:
    if (name := request.match_info["name"]) not in _ASSETS:
        raise web.HTTPNotFound
    return web.Response(body=_read(name), content_type=_ASSETS[name], charset="utf-8")


def _read(name: str) -> bytes:
    return (files("peakshave.watch") / "static" / name).read_bytes()
