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
from metrics.summary import Totals

Handler = Callable[[web.Request], Awaitable[web.Response]]
LatestFrame = Callable[[str], Any]  # a stream's name to its newest frame (see picture.Shown), or None

_FILES = {"/": "index.html", "/page/style.css": "style.css", "/page/script.js": "script.js"}
_CONTENT_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src 'self' blob: data:",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
_PICTURE_SHARE = 0.25  # of one core, however many watch


class Page:
    def __init__(self, streams: Sequence[StreamStats], latest_frame: LatestFrame, executor: Executor) -> None:
        self._streams, self._latest_frame, self._executor = streams, latest_frame, executor
        self._rendering = asyncio.Lock()
        self._next_render = 0.0
        self.loopback_only = True

    def routes(self) -> list[web.RouteDef]:
        handlers = {**dict.fromkeys(_FILES, self._file), "/page/state": self._state, "/page/picture": self._picture}
        return [web.get(path, self._guarded(handler)) for path, handler in handlers.items()]

    def _guarded(self, handler: Handler) -> Handler:
        async def guarded(request: web.Request) -> web.Response:
            # Otherwise any web site could watch, by pointing a name of its own at 127.0.0.1.
            if self.loopback_only and not _is_local_name(request.host):
                return web.Response(status=403, text="open this page as localhost, or by its IP address\n")
            response = await handler(request)
            response.headers.update(_HEADERS)
            return response

        return guarded

    async def _file(self, request: web.Request) -> web.Response:
        name = _FILES[request.path]
        text = resources.files("metrics.page").joinpath(name).read_text(encoding="utf-8")
        return web.Response(text=text, content_type=_CONTENT_TYPES[name.rpartition(".")[2]])

    async def _state(self, request: web.Request) -> web.Response:
        return web.json_response({"time": time.monotonic(), "streams": list(map(self._describe, self._streams))})

    def _describe(self, stream: StreamStats) -> dict[str, Any]:
        frame = self._latest_frame(stream.name)
        video = frame and f"{frame.format.width}×{frame.format.height} {frame.format.pixel_format}"
        return {"name": stream.name, "trouble": stream.trouble, "video": video, "totals": Totals.of(stream)._asdict()}

    async def _picture(self, request: web.Request) -> web.Response:
        name = request.query.get("stream", "")
        if not any(stream.name == name for stream in self._streams):
            return web.Response(status=404, text="there is no such stream\n")
        async with self._rendering:
            await asyncio.sleep(self._next_render - time.monotonic())
            if (frame := self._latest_frame(name)) is None:
                return web.Response(status=204)
            marked = request.query.get("marked") != "0"
            jpeg, cpu_seconds = await asyncio.get_running_loop().run_in_executor(self._executor, _render, frame, marked)
            self._next_render = time.monotonic() + cpu_seconds * (1 / _PICTURE_SHARE - 1)
        return web.Response(body=jpeg, content_type="image/jpeg")


def _render(frame: Any, marked: bool) -> tuple[bytes, float]:
    from metrics.page.picture import render  # Pillow is not loaded until somebody watches

    start = time.thread_time()
    return render(frame, marked), time.thread_time() - start


def _is_local_name(host: str) -> bool:
    name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0].lower()
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return name == "localhost" or name.endswith(".localhost")
    return True
