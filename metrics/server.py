"""The HTTP endpoints."""

import asyncio
import ipaddress
import logging
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.http import HttpProcessingError
from prometheus_client import generate_latest

from metrics.collector import build_registry
from metrics.page.routes import LatestFrame, Page
from metrics.stream import StreamStats
from metrics.video import VideoRoutes, Videos

MAX_CONNECTIONS = 64  # a browser opens up to six
_WINSOCK = 10_000  # the C library has no words for errors from here on
_TEXT_FORMAT = "text/plain; version=0.0.4; charset=utf-8"  # the version that every Prometheus reads


def _is_our_fault(record: logging.LogRecord) -> bool:
    """A client that speaks nonsense or hangs up is answered or forgotten, and is no cause for a traceback."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError | ConnectionError))


_log = logging.getLogger(__name__)
_log.addFilter(_is_our_fault)


class ServerError(Exception):
    """The server cannot listen. The message is one line that names the cause and the remedy."""


def parse_address(text: str) -> tuple[str, int]:
    """HOST:PORT, or :PORT or PORT for loopback. Raises ValueError with a line for the user."""
    try:
        parts = urlsplit("//" + (text if ":" in text else f":{text}"))
        if parts.port is not None and not (parts.path or parts.query or parts.username):
            host = parts.hostname or "127.0.0.1"
            host.encode("idna")
            return host, parts.port
    except ValueError:
        pass
    raise ValueError(f"{text!r} is not an HTTP address; write HOST:PORT, such as 127.0.0.1:9464")


class MetricsServer:
    """/metrics, /healthz, /readyz, the built-in page and the video. `streams` may change while it runs."""

    def __init__(
        self,
        streams: Sequence[StreamStats],
        ready: Callable[[], bool],
        latest_frame: LatestFrame = lambda name: None,
        videos: Videos | None = None,
    ) -> None:
        self._ready = ready
        self._registry = build_registry(streams)
        # Scrapes and pictures take milliseconds, which the event loop's packets should not wait for.
        self._executor = ThreadPoolExecutor(1, "http")
        self._page = Page(streams, latest_frame, self._executor)
        application = web.Application()
        probes = {"/metrics": self._metrics, "/healthz": self._health, "/readyz": self._readiness}
        application.add_routes([*(web.get(path, handler) for path, handler in probes.items()), *self._page.routes()])
        self._viewers: set[object] = set()
        if videos:
            application.add_routes(VideoRoutes(self._page, videos, self._viewers).routes())
        self._runner = web.AppRunner(application, access_log=None, logger=_log, shutdown_timeout=0.2)
        self._listener: asyncio.Server | None = None
        self.url = ""

    async def start(self, host: str, port: int) -> None:
        await self._runner.setup()
        try:
            self._listener = await asyncio.get_running_loop().create_server(self._connect, host, port)
        except OSError as error:
            await self.stop()
            cause = os.strerror(error.errno) if error.errno and 0 < error.errno < _WINSOCK else error.strerror
            raise ServerError(f"cannot serve HTTP on {host}:{port}: {cause}; choose another --http address") from None
        addresses = [socket.getsockname() for socket in self._listener.sockets]
        self._page.loopback_only = all(ipaddress.ip_address(address[0]).is_loopback for address in addresses)
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{addresses[0][1]}/"

    async def stop(self) -> None:
        if self._listener:
            self._listener.close()
        await self._runner.cleanup()
        self._executor.shutdown(wait=False, cancel_futures=True)

    def _connect(self) -> web.RequestHandler:
        """The oldest connections make room, so that idle clients cannot shut out a probe. Viewers are not idle."""
        server = self._runner.server
        assert server
        others = [known for known in server.connections if known.transport and known not in self._viewers]
        for connection in others[: 1 + len(self._viewers) - MAX_CONNECTIONS]:
            connection.force_close()
        return server()

    async def _metrics(self, request: web.Request) -> web.Response:
        text = await asyncio.get_running_loop().run_in_executor(self._executor, generate_latest, self._registry)
        return web.Response(body=text, headers={"Content-Type": _TEXT_FORMAT})

    async def _health(self, request: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def _readiness(self, request: web.Request) -> web.Response:
        return web.Response(text="ready\n") if self._ready() else web.Response(status=503, text="starting\n")
