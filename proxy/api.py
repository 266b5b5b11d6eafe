"""Repaired frames for Python programs."""

import asyncio
import os
import sys
from collections import deque
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from typing import Any

from metrics.stream import StreamStats
from proxy.config.file import StreamConfig
from proxy.config.paths import check_paths
from proxy.config.settings import OPTIONS, StreamSettings
from proxy.errors import UsageError
from proxy.frame import Frame
from proxy.live.runtime import open_pool, prepare_kernels, threads_for_a_picture
from proxy.live.stream import LiveStream


class FrameStream:
    """An async iterator of frames. A reader that falls behind loses the oldest, counted in `frames_dropped`."""

    def __init__(self, stream: LiveStream, buffer_frames: int) -> None:
        self.stats: StreamStats = stream.stats
        self.frames_dropped = 0
        self._stream = stream
        self._frames: deque[Frame] = deque(maxlen=buffer_frames)
        self._changed = asyncio.Event()
        self._task: asyncio.Task[None] | None = None

    @property
    def address(self) -> str:
        """The input, with the port that the system chose for port 0, and without any password."""
        return self._stream.input.name

    def stop(self) -> None:
        """Stop listening. Iteration ends after the frames of what has arrived."""
        self._stream.stop()

    def __aiter__(self) -> "FrameStream":
        return self

    async def __anext__(self) -> Frame:
        while not self._frames:
            if self._task is not None and self._task.done():
                self._task.result()
                raise StopAsyncIteration
            self._changed.clear()
            await self._changed.wait()
        return self._frames.popleft()

    def _put(self, frame: Frame) -> None:
        self.frames_dropped += len(self._frames) == self._frames.maxlen
        self._frames.append(frame)
        self._changed.set()

    def _follow(self, task: asyncio.Task[None]) -> None:
        self._task = task
        task.add_done_callback(lambda _: self._changed.set())


@asynccontextmanager
async def open_stream(
    input: str | os.PathLike[str] | Sequence[str | os.PathLike[str]], *, buffer_frames: int = 8, **options: Any
) -> AsyncIterator[FrameStream]:
    """Listen to `input`, as `mendcast proxy` does, with its options as keywords. Entered once it is ready."""
    if unknown := options.keys() - OPTIONS.keys():
        raise UsageError(f"unknown option {min(unknown)}; the options are {', '.join(OPTIONS)}")
    if not (isinstance(buffer_frames, int) and 1 <= buffer_frames <= sys.maxsize):
        raise UsageError(f"buffer_frames must be a whole number of at least 1, not {buffer_frames!r}")
    inputs: list[str] = []
    for link in input if isinstance(input, list | tuple) else [input]:
        if not isinstance(link, str | os.PathLike):
            raise UsageError(f'the input must be text, such as "rtp://0.0.0.0:5004", not {type(link).__name__}')
        inputs.append(os.fspath(link))
    options |= {key: os.fspath(options[key]) for key in ("sdp", "record") if isinstance(options.get(key), os.PathLike)}
    settings = StreamSettings(**options)
    stream = LiveStream(inputs, settings, StreamStats(), threads_for_a_picture())
    check_paths([StreamConfig("default", inputs[0], settings=settings, other_links=tuple(inputs[1:]))])
    frames, loop = FrameStream(stream, buffer_frames), asyncio.get_running_loop()

    def emit(frame: Frame) -> None:
        loop.call_soon_threadsafe(frames._put, frame)

    kernels = prepare_kernels(settings.kernel_sets)
    await kernels
    with open_pool(threads_for_a_picture()) as pool:
        async with stream.input:
            task = asyncio.create_task(stream.run(pool, kernels, emit))
            frames._follow(task)
            try:
                yield frames
            finally:
                stream.stop()
                await task
