"""One stream of the service, with its outputs, from its start to its report."""

import asyncio
import logging
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import suppress
from functools import partial

from metrics.health import Health, State
from metrics.stream import StreamStats
from proxy.config.file import StreamConfig
from proxy.errors import MendcastError, log_bug
from proxy.live.stream import LiveStream
from proxy.outputs.group import OutputGroup
from proxy.pipeline.report import write_report

log = logging.getLogger(__name__)

RETRY_S = 5.0


class Member:
    def __init__(self, config: StreamConfig, alone: bool, decoder_threads: int, viewable: bool) -> None:
        self.config = config
        self.stats = StreamStats(config.name)
        self.settled = asyncio.Event()  # its input is open, or has failed to open
        self.failure: MendcastError | None = None
        self.outputs: OutputGroup | None = None
        self._alone, self._viewable = alone, viewable
        self._stopped = asyncio.Event()
        self._new_stream = partial(LiveStream, config.inputs, config.settings, self.stats, decoder_threads)
        try:
            self.stream = self._new_stream()
        except MendcastError as error:
            raise error if alone else MendcastError(f"streams.{config.name}: {error}") from None

    def stop(self) -> None:
        self._stopped.set()
        self.stream.stop()

    async def run(self, pool: Executor, kernels: asyncio.Future[None], prepare: Callable[[], None]) -> None:
        """`prepare` is called before any output is opened."""
        loop, config = asyncio.get_running_loop(), self.config
        try:
            # On a thread, since a name lookup or a slow disk must not hold up the streams that are running.
            await asyncio.to_thread(prepare)
            outputs = self.outputs = await asyncio.to_thread(
                OutputGroup,
                config.outputs,
                self.stats.output,
                live=True,
                play=config.play,
                settings=config.settings,
                viewable=self._viewable,
                on_end=lambda: loop.call_soon_threadsafe(self._outputs_ended),
            )
            try:
                await self._feed(outputs, pool, kernels)
            finally:
                await self._close(outputs)
            if not self.failure:
                self.stats.trouble, self.stats.health = "ended", Health(State.ENDED, "")
        except Exception as error:
            self._fail(error)
        self.settled.set()

    def _outputs_ended(self) -> None:
        if not self.config.settings.record:
            self.stop()
        elif self.outputs and self.outputs.failure:
            log.warning("%s; the packets are still recorded", self.outputs.failure)

    async def _feed(self, outputs: OutputGroup, pool: Executor, kernels: asyncio.Future[None]) -> None:
        while True:
            try:
                self.stream.input.wants_audio |= outputs.wants_audio or self.config.settings.record is not None
                async with self.stream.input:
                    self.failure = self.stats.trouble = None
                    self.settled.set()
                    await self.stream.run(pool, kernels, outputs.send, outputs)
                return
            except MendcastError as error:
                if self._alone or self.stream.latest_frame is not None:  # outputs cannot begin a second time
                    raise
                self._fail(error)
                self.settled.set()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._stopped.wait(), RETRY_S)
            if self._stopped.is_set():  # also if it came just as the wait ran out
                return
            self.stream = self._new_stream()

    async def _close(self, outputs: OutputGroup) -> None:
        # A thread of its own: in the loop's small pool, the waits for many stalled players would add up.
        closer = ThreadPoolExecutor(1, "close")
        try:
            await asyncio.wrap_future(closer.submit(outputs.close))
        finally:
            closer.shutdown(wait=False)
            if self.config.report and self.stats.network.packets_received:
                write_report(self.config.report, self.stats)

    def _fail(self, error: Exception) -> None:
        if not isinstance(error, MendcastError):
            log_bug(log, f"stream {self.config.name} has failed", error)
            error = MendcastError(f"internal error: {error!r}")
        self.failure, self.stats.trouble, self.stats.health = error, str(error), Health(State.FAILED, str(error))
