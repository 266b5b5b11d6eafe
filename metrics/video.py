"""Each stream's video on the HTTP port: a JPEG, MJPEG and a transport stream. Nothing is made until it is asked for."""

import asyncio
import socket
from collections.abc import AsyncGenerator, Callable
from contextlib import AbstractAsyncContextManager, aclosing, suppress
from functools import partial
from typing import Any, Protocol
from weakref import WeakKeyDictionary

from aiohttp import web

from metrics.page.routes import HEADERS, Handler, Page

MAX_VIEWERS = 32  # half of the server's connections, so that probes and scrapes find room
_STALLED_SECONDS = 60.0  # a viewer that takes nothing for this long has vanished
_IDLE_SECONDS = 0.5  # how often, while no video comes, to look whether the viewer has left
_SEND_BUFFER_BYTES = 1 << 17  # more would only keep a slow viewer further behind
_BOUNDARY = "frame"

Chunks = AsyncGenerator[bytes, None]  # an empty one says that there is nothing new


class Unavailable(Exception):
    """The message tells the viewer why."""


class Videos(Protocol):
    def jpeg(self, frame: Any) -> bytes:
        """Called on another thread."""

    def frames(self, name: str, take: Callable[[Any], None]) -> AbstractAsyncContextManager[object]:
        """While entered, `take` is called on the event loop with each frame, and with None after the last."""

    def transport_stream(self, name: str, connection: socket.socket) -> AbstractAsyncContextManager[object]:
        """While entered, it is written to the connection, which is closed after it."""


class VideoRoutes:
    def __init__(self, page: Page, videos: Videos, viewers: set[object]) -> None:
        """`viewers` is kept up to date with their connections."""
        self._page, self._videos, self._viewers = page, videos, viewers
        self._jpegs: WeakKeyDictionary[Any, bytes] = WeakKeyDictionary()  # by frame, for all who ask

    def routes(self) -> list[web.RouteDef]:
        handlers: dict[str, Handler] = {
            "frame.jpg": self._still,
            "video.mjpeg": partial(self._serve, f"multipart/x-mixed-replace; boundary={_BOUNDARY}", self._mjpeg),
            "video.ts": partial(self._serve, "video/mp2t", self._transport_stream),
        }
        return [web.get(f"/streams/{{name:[^/]+}}/{end}", self._page.guarded(each)) for end, each in handlers.items()]

    def _name(self, request: web.Request) -> str:
        return self._page.known_name(request.match_info["name"])

    async def _still(self, request: web.Request) -> web.StreamResponse:
        name = self._name(request)
        if jpeg := await self._jpeg(lambda: self._page.latest_frame(name)):
            return web.Response(body=jpeg, content_type="image/jpeg")
        return web.Response(status=503, text="the stream has given no frame yet\n", headers={"Retry-After": "1"})

    async def _jpeg(self, latest: Callable[[], Any]) -> bytes:
        async with self._page.budget.turn:
            if (frame := latest()) is None:
                return b""
            if frame not in self._jpegs:
                await self._page.budget.rested()
                frame = latest() or frame
                self._jpegs[frame] = await self._page.budget.spend(partial(self._videos.jpeg, frame))
            return self._jpegs[frame]

    async def _serve(self, kind: str, source: Callable[[str], Chunks], request: web.Request) -> web.StreamResponse:
        name, transport = self._name(request), request.transport
        response = web.StreamResponse(headers={**HEADERS, "Content-Type": kind})
        if request.method == "HEAD" or transport is None:
            return response
        if len(self._viewers) >= MAX_VIEWERS:
            return web.Response(status=503, text=f"there are {MAX_VIEWERS} viewers already\n")
        self._viewers.add(request.protocol)
        try:
            async with aclosing(source(name)) as chunks:
                await anext(chunks)  # empty, once the source has accepted the viewer
                transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
                await response.prepare(request)
                async for chunk in chunks:
                    if transport.is_closing():
                        break
                    async with asyncio.timeout(_STALLED_SECONDS):
                        await response.write(chunk)
        except Unavailable as error:
            return web.Response(status=503, text=f"{error}\n")
        except OSError:  # it has left, or stalled
            transport.abort()
        finally:
            self._viewers.discard(request.protocol)
        return response

    async def _mjpeg(self, name: str) -> Chunks:
        """A viewer that is slow gets the newest frame next. The boundary follows each part, so it is shown at once."""
        frame, ended, news = self._page.latest_frame(name), False, asyncio.Event()

        def take(new: Any) -> None:
            nonlocal frame, ended
            frame, ended = new or frame, new is None
            news.set()

        def newest() -> Any:
            news.clear()
            return frame

        async with self._videos.frames(name, take):
            yield b""
            yield f"--{_BOUNDARY}\r\n".encode()
            news.set()
            while not ended:
                with suppress(TimeoutError):
                    await asyncio.wait_for(news.wait(), _IDLE_SECONDS)
                jpeg = await self._jpeg(newest) if news.is_set() else b""
                head = f"Content-Type: image/jpeg\r\nContent-Length: {len(jpeg)}\r\n\r\n"
                yield jpeg and head.encode() + jpeg + f"\r\n--{_BOUNDARY}\r\n".encode()

    async def _transport_stream(self, name: str) -> Chunks:
        ours, theirs = socket.socketpair()
        reader, writer = await asyncio.open_connection(sock=ours)
        try:
            async with self._videos.transport_stream(name, theirs):
                yield b""
                while not reader.at_eof():
                    chunk = b""
                    with suppress(TimeoutError):
                        chunk = await asyncio.wait_for(reader.read(1 << 16), _IDLE_SECONDS)
                    yield chunk
        finally:
            writer.close()
