"""The page's files, and what its script asks for."""

import asyncio
import ipaddress
import time
from collections.abc import Awaitable, Callable, Sequence
from concurrent.futures import Executor
from importlib import resources
from typing import Any

from aiohttp import web

from metrics.stream import StreamStats
from metrics.summary import Totals, idle_outputs, links_of

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]
LatestFrame = Callable[[str], Any]  # a stream's name to its newest frame (see picture.Shown), or None

_FILES = {"/": "index.html", "/page/style.css": "style.css", "/page/script.js": "script.js"}
_CONTENT_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src 'self' blob: data:",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
_PICTURE_SHARE = 0.25  # of one core, however many watch


class PictureBudget:
    """Pictures are made one at a time, with rests that keep them to their share. Hold `turn` to use it."""

    def __init__(self, executor: Executor) -> None:
        self.turn = asyncio.Lock()
        self._executor = executor
        self._rest_until = 0.0

    async def rested(self) -> None:
        await asyncio.sleep(self._rest_until - time.monotonic())

    async def spend(self, make: Callable[[], bytes]) -> bytes:
        def timed() -> tuple[bytes, float]:
            start = time.thread_time()
            return make(), time.thread_time() - start

        picture, cpu_seconds = await asyncio.get_running_loop().run_in_executor(self._executor, timed)
        self._rest_until = time.monotonic() + cpu_seconds * (1 / _PICTURE_SHARE - 1)
        return picture


class Page:
    def __init__(self, streams: Sequence[StreamStats], latest_frame: LatestFrame, executor: Executor) -> None:
        self._streams, self.latest_frame = streams, latest_frame
        self.budget = PictureBudget(executor)
        self.loopback_only = True

    def routes(self) -> list[web.RouteDef]:
        handlers = {**dict.fromkeys(_FILES, self._file), "/page/state": self._state, "/page/picture": self._picture}
        return [web.get(path, self.guarded(handler)) for path, handler in handlers.items()]

    def guarded(self, handler: Handler) -> Handler:
        async def checked(request: web.Request) -> web.StreamResponse:
            # Otherwise any web site could watch, by pointing a name of its own at 127.0.0.1.
            if self.loopback_only and not _is_local_name(request.host):
                return web.Response(status=403, text="open this page as localhost, or by its IP address\n")
            response = await handler(request)
            response.headers.update(HEADERS)
            return response

        return checked

    async def _file(self, request: web.Request) -> web.Response:
        name = _FILES[request.path]
        text = resources.files("metrics.page").joinpath(name).read_text(encoding="utf-8")
        return web.Response(text=text, content_type=_CONTENT_TYPES[name.rpartition(".")[2]])

    async def _state(self, request: web.Request) -> web.Response:
        return web.json_response({"time": time.monotonic(), "streams": list(map(self._describe, self._streams))})

    def _describe(self, stream: StreamStats) -> dict[str, Any]:
        frame = self.latest_frame(stream.name)
        video = frame and f"{frame.format.width}×{frame.format.height} {frame.format.pixel_format}"
        return {
            "name": stream.name,
            "started": stream.started,
            **stream.health._asdict(),
            "idle_outputs": idle_outputs(stream),
            "video": video,
            "totals": Totals.of(stream)._asdict(),
            "round_trip_seconds": stream.network.round_trip_seconds,
            "requests_paused": [reason for reason, paused in stream.network.requests_paused.items() if paused],
            "links": links_of(stream),
        }

    def known_name(self, name: str) -> str:
        if not any(stream.name == name for stream in self._streams):
            raise web.HTTPNotFound(text="there is no such stream\n", headers=HEADERS)
        return name

    async def _picture(self, request: web.Request) -> web.Response:
        name = self.known_name(request.query.get("stream", ""))
        async with self.budget.turn:
            await self.budget.rested()
            if (frame := self.latest_frame(name)) is None:
                return web.Response(status=204)
            jpeg = await self.budget.spend(lambda: _render(frame, request.query.get("marked") != "0"))
        return web.Response(body=jpeg, content_type="image/jpeg")


def _render(frame: Any, marked: bool) -> bytes:
    from metrics.page.picture import render  # Pillow is not loaded until somebody watches

    return render(frame, marked)


def _is_local_name(host: str) -> bool:
    name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0].lower()
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return name == "localhost" or name.endswith(".localhost")
    return True
