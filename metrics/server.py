"""The HTTP endpoints."""

import os
from collections.abc import Callable, Sequence
from typing import Any
from urllib.parse import urlsplit

from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from metrics.collector import build_registry
from metrics.stream import StreamStats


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
    def __init__(
        self,
        streams: Sequence[StreamStats],
        ready: Callable[[], bool],
        latest_frame: Callable[[str], Any] = lambda name: None,
    ) -> None:
        self._ready = ready
        self._registry = build_registry(streams)
        application = web.Application()
        application.router.add_get("/metrics", self._metrics)
        application.router.add_get("/healthz", self._health)
        application.router.add_get("/readyz", self._readiness)
        self._runner = web.AppRunner(application, access_log=None, shutdown_timeout=0.5)
        self.url = ""

    async def start(self, host: str, port: int) -> None:
        await self._runner.setup()
        try:
            await web.TCPSite(self._runner, host, port).start()
        except OSError as error:
            await self._runner.cleanup()
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise ServerError(f"cannot serve HTTP on {host}:{port}: {cause}; choose another --http address") from None
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{self._runner.addresses[0][1]}/"

    async def stop(self) -> None:
        await self._runner.cleanup()

    async def _metrics(self, request: web.Request) -> web.Response:
        return web.Response(body=generate_latest(self._registry), headers={"Content-Type": CONTENT_TYPE_LATEST})

    async def _health(self, request: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def _readiness(self, request: web.Request) -> web.Response:
        return web.Response(text="ready\n") if self._ready() else web.Response(status=503, text="starting\n")
