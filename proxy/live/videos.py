"""The streams' video, for viewers on the HTTP port."""

import asyncio
import socket
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import ExitStack, asynccontextmanager, contextmanager, suppress

from metrics.video import Unavailable
from proxy.errors import MendcastError
from proxy.frame import Frame
from proxy.outputs.content_package import ContentPackage
from proxy.outputs.formats.muxer import muxer_for
from proxy.outputs.group import OutputGroup
from proxy.outputs.jpeg import jpeg
from proxy.outputs.sinks.base import Sink
from proxy.outputs.sinks.connection import ConnectionSink


class _LoopSink(Sink):
    """Hands each frame to the event loop, when it is due."""

    def __init__(self, take: Callable[[Frame | None], None]) -> None:
        self._loop, self._take = asyncio.get_running_loop(), take

    def load(self, package: ContentPackage) -> int:
        self._pass_on(package.frame)
        return 0

    def pump(self, limit_seconds: float) -> bool:
        return True

    def close(self) -> None:
        self._pass_on(None)

    def _pass_on(self, frame: Frame | None) -> None:
        with suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(self._take, frame)


class LiveVideos:
    def __init__(self, outputs: Callable[[str], OutputGroup | None]) -> None:
        self._outputs = outputs

    def jpeg(self, frame: Frame) -> bytes:
        return jpeg(frame)

    @asynccontextmanager
    async def frames(self, name: str, take: Callable[[Frame | None], None]) -> AsyncIterator[None]:
        with _explained(), self._running(name).watch(_LoopSink(take)):
            yield

    @asynccontextmanager
    async def transport_stream(self, name: str, connection: socket.socket) -> AsyncIterator[None]:
        with _explained(), ExitStack() as until_watching:
            until_watching.enter_context(connection)
            outputs = self._running(name)
            encoder = await asyncio.to_thread(outputs.viewers_encoder)  # the first time, it is tried out
            with outputs.watch(ConnectionSink(muxer_for("ts"), connection, live=True), encoder):
                until_watching.pop_all()
                yield

    def _running(self, name: str) -> OutputGroup:
        if (outputs := self._outputs(name)) is None:
            raise Unavailable("the stream is not running")
        return outputs


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except MendcastError as error:
        raise Unavailable(str(error)) from None
