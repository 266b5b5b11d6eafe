"""Repaired frames for Python programs.

A stream runs on a thread of its own, whichever way it is read, so a slow reader never holds up a socket.
"""

import asyncio
import os
import re
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import closing, contextmanager, suppress
from typing import Any, Self

from metrics.stream import StreamStats
from proxy.config.file import StreamConfig
from proxy.config.paths import check_paths
from proxy.config.settings import OPTIONS, StreamSettings
from proxy.errors import UsageError
from proxy.frame import Frame
from proxy.inputs.stored import StoredBytes
from proxy.live.runtime import open_pool, prepare_kernels, threads_for_a_picture
from proxy.live.stream import LiveStream
from proxy.pipeline.offline import repair_file
from proxy.system.event_loop import run_loop

_INTERRUPTIBLE_S = 0.2  # on Windows, Ctrl-C does not end a wait
_SDP_START = re.compile(rb"\W*v\0?=\0?0")  # in UTF-8 or UTF-16


class FrameStream:
    """Enter it with `with` or `async with`, and read it with `for` or `async for`.

    A reader that falls behind a live input loses the oldest frames, counted in `frames_dropped`. A file waits for it.
    """

    def __init__(self, inputs: list[str], settings: StreamSettings, buffer_frames: int, flow: str | None) -> None:
        self.stats = StreamStats()
        self.frames_dropped = 0
        self._input, self._settings, self._flow = inputs[0], settings, flow
        stored = len(inputs) == 1 and _is_recording(inputs[0])
        self._live = None if stored else LiveStream(inputs, settings, self.stats, threads_for_a_picture())
        if self._live and flow is not None:
            raise UsageError("flow chooses from a capture; leave it out")
        self._thread = threading.Thread(target=self._run, name="mendcast", daemon=True)
        self._room = threading.Condition()  # its lock guards all that follows
        self._frames: deque[Frame] = deque(maxlen=buffer_frames)
        self._readers: set[Future[None]] = set()  # waiting for any change
        self._ready = self._stopping = self._left = self._ended = False
        self._error: BaseException | None = None
        self._stop_listening: Callable[[], object] = lambda: None

    @property
    def address(self) -> str:
        """The input, with the port that the system chose for port 0, and without any password."""
        return self._live.input.name if self._live else self._input

    def stop(self) -> None:
        """Stop the input, from any thread. Iteration ends after the frames of what has arrived."""
        with self._room, suppress(RuntimeError):  # its event loop has closed
            self._stopping = True
            self._stop_listening()

    def __enter__(self) -> Self:
        with self._starting():
            self._wait(self._has_started)
        return self

    async def __aenter__(self) -> Self:
        with self._starting():
            await self._await(self._has_started)
        return self

    def __exit__(self, *_: object) -> None:
        self._leave()
        self._wait(lambda: self._ended)
        self._raise_error()

    async def __aexit__(self, *_: object) -> None:
        self._leave()
        await self._await(lambda: self._ended)
        self._raise_error()

    def __iter__(self) -> Self:
        return self

    def __aiter__(self) -> Self:
        return self

    def __next__(self) -> Frame:
        self._wait(self._has_news)
        return self._take(StopIteration)

    async def __anext__(self) -> Frame:
        await self._await(self._has_news)
        return self._take(StopAsyncIteration)

    @contextmanager
    def _starting(self) -> Iterator[None]:
        if self._thread.ident is not None:
            raise UsageError("a stream is entered once; call open_stream again")
        self._thread.start()
        try:
            yield
            if not self._ready:
                self._raise_error()
        except BaseException:
            self._leave()
            raise

    def _has_started(self) -> bool:
        return self._ready or self._ended

    def _has_news(self) -> bool:
        if self._thread.ident is None:
            raise UsageError("enter the stream before reading it: with open_stream(...) as stream")
        return bool(self._frames) or self._ended

    def _take(self, end: type[Exception]) -> Frame:
        with self._room:
            if self._frames:
                self._room.notify()
                return self._frames.popleft()
        self._raise_error()
        raise end

    def _raise_error(self) -> None:
        error, self._error = self._error, None
        if error is not None:
            raise error

    def _leave(self) -> None:
        with self._room:
            self._left = True
            self._room.notify()
        self.stop()

    def _wait(self, condition: Callable[[], bool]) -> None:
        with closing(self._changes(condition)) as changes:
            for change in changes:
                wait([change], _INTERRUPTIBLE_S)

    async def _await(self, condition: Callable[[], bool]) -> None:
        with closing(self._changes(condition)) as changes:
            for change in changes:
                await asyncio.wrap_future(change)

    def _changes(self, condition: Callable[[], bool]) -> Generator[Future[None], None, None]:
        """Futures to wait for, in either way, until the condition holds."""
        while True:
            change: Future[None] = Future()
            change.set_running_or_notify_cancel()
            with self._room:
                if condition():
                    return
                self._readers.add(change)
            try:
                yield change
            finally:
                with self._room:
                    self._readers.discard(change)

    @contextmanager
    def _changing(self) -> Iterator[None]:
        with self._room:
            yield
            while self._readers:
                self._readers.pop().set_result(None)

    def _put(self, frame: Frame) -> None:
        with self._changing():
            if self._live is None:
                self._room.wait_for(lambda: len(self._frames) != self._frames.maxlen or self._left)
            if self._live or not self._left:
                self.frames_dropped += len(self._frames) == self._frames.maxlen
                self._frames.append(frame)
            self._ready = True

    def _run(self) -> None:
        try:
            if self._live:
                run_loop(self._listen(self._live))
            else:
                for frame in repair_file(
                    self._input, self._settings, self.stats, flow=self._flow, stopped=lambda: self._stopping
                ):
                    self._put(frame)
        except BaseException as error:
            self._error = error
        with self._changing():
            self._ended = True

    async def _listen(self, stream: LiveStream) -> None:
        kernels, loop = prepare_kernels(self._settings.kernel_sets), asyncio.get_running_loop()
        await kernels
        if self._stopping:
            return
        with open_pool(threads_for_a_picture()) as pool:
            async with stream.input:
                with self._changing():
                    self._ready, self._stop_listening = True, lambda: loop.call_soon_threadsafe(stream.stop)
                if self._stopping:
                    stream.stop()
                await stream.run(pool, kernels, self._put)


def open_stream(
    input: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    *,
    buffer_frames: int = 8,
    flow: str | None = None,
    **options: Any,
) -> FrameStream:
    """The frames of any input of `mendcast proxy` or `mendcast repair`, with their options as keywords."""
    if unknown := options.keys() - OPTIONS.keys():
        raise UsageError(f"unknown option {min(unknown)}; the options are {', '.join(OPTIONS)}")
    if not (isinstance(buffer_frames, int) and 1 <= buffer_frames <= sys.maxsize):
        raise UsageError(f"buffer_frames must be a whole number of at least 1, not {buffer_frames!r}")
    inputs: list[str] = []
    for link in input if isinstance(input, list | tuple) and input else [input]:
        if not isinstance(link, str | os.PathLike):
            raise UsageError(f'the input must be text, such as "rtp://0.0.0.0:5004", not {type(link).__name__}')
        inputs.append(os.fspath(link))
    settings = StreamSettings(
        **{key: os.fspath(value) if isinstance(value, os.PathLike) else value for key, value in options.items()}
    )
    stream = FrameStream(inputs, settings, buffer_frames, None if flow is None else str(flow))
    check_paths([StreamConfig("default", inputs[0], settings=settings, other_links=tuple(inputs[1:]))])
    return stream


def _is_recording(input: str) -> bool:
    """Any file but a session description."""
    if "://" in input or input.lower().endswith(".sdp") or not (input == "-" or os.path.exists(input)):
        return False
    if not os.path.isfile(input):
        return True
    with StoredBytes(input) as file:
        return not _SDP_START.match(file.head)
