"""`mendcast proxy`: every stream of a config, their outputs and the HTTP endpoints, until a signal or the last's end.

A lone stream's failure is the program's. Among named streams it is reported and touches no other: an input that
failed is tried again, and the exit status tells whether any stream was failing when it ended.
"""

import asyncio
import logging
import signal
from collections.abc import Iterable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import AsyncExitStack, suppress
from functools import partial

from metrics.stream import StreamStats
from proxy.config.file import Config, StreamConfig
from proxy.config.paths import check_paths
from proxy.errors import MendcastError, UsageError, log_bug
from proxy.frame import Frame
from proxy.live.runtime import end_start_up, open_pool, prepare_kernels, threads_for_a_picture
from proxy.live.stream import LiveStream
from proxy.outputs.group import OutputGroup
from proxy.pipeline.report import write_report
from proxy.system.event_loop import on_signal

log = logging.getLogger(__name__)

RETRY_S = 5.0


class _Member:
    """A stream and its outputs."""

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

    async def run(self, pool: Executor, kernels: asyncio.Future[None]) -> None:
        loop, config = asyncio.get_running_loop(), self.config
        try:
            outputs = self.outputs = OutputGroup(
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
            self.stats.trouble = self.stats.trouble if self.failure else "ended"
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
        self.failure, self.stats.trouble = error, str(error)


class Service:
    def __init__(self, config: Config) -> None:
        check_paths(config.streams, config.path, live=True)
        self._config = config
        threads = threads_for_a_picture(config.workers, len(config.streams))
        self._members = [
            _Member(stream, config.path is None, threads, config.http is not None) for stream in config.streams
        ]
        self._stopping = asyncio.Event()
        self.stats = [member.stats for member in self._members]
        self.ready = False

    def stop(self) -> None:
        self.ready = False
        self._stopping.set()
        for member in self._members:
            member.stop()

    def stop_on_signals(self, numbers: Iterable[int] = (signal.SIGINT, signal.SIGTERM)) -> None:
        for number in numbers:
            on_signal(number, self.stop)

    async def run(self) -> None:
        async with AsyncExitStack() as stack:
            pool = stack.enter_context(open_pool(self._config.workers))
            if self._config.http is not None:
                await self._serve_http(self._config.http, stack)
            kernels = prepare_kernels([name for each in self._members for name in each.config.settings.kernel_sets])
            stack.callback(kernels.cancel)
            stack.callback(asyncio.create_task(self._announce(kernels)).cancel)
            await asyncio.gather(*(member.run(pool, kernels) for member in self._members))
            if not self._members:  # an empty shard stays up, so that its supervisor does not restart it
                await self._stopping.wait()
        self._raise_failures()

    async def _announce(self, kernels: asyncio.Future[None]) -> None:
        for member in self._members:
            await member.settled.wait()
        await asyncio.wait([kernels])
        if kernels.exception() is not None:
            self.stop()
        elif not self._stopping.is_set():
            end_start_up()
            self.ready = True
            names = [member.stream.input.name for member in self._members]
            log.info("ready: %s", names[0] if len(names) == 1 else f"{len(names)} streams")

    async def _serve_http(self, address: str, stack: AsyncExitStack) -> None:
        from metrics.server import MetricsServer, ServerError, parse_address
        from proxy.live.videos import LiveVideos

        server = MetricsServer(self.stats, lambda: self.ready, self._latest_frame, LiveVideos(self._outputs))
        try:
            await server.start(*parse_address(address))
        except ValueError as error:
            raise UsageError(f"http: {error}") from None
        except ServerError as error:
            raise MendcastError(str(error)) from None
        stack.push_async_callback(server.stop)
        log.info("metrics and the live page are at %s", server.url)

    def _latest_frame(self, name: str) -> Frame | None:
        return next((member.stream.latest_frame for member in self._members if member.config.name == name), None)

    def _outputs(self, name: str) -> OutputGroup | None:
        return next((member.outputs for member in self._members if member.config.name == name), None)

    def _raise_failures(self) -> None:
        failed = [(member.config.name, member.failure) for member in self._members if member.failure]
        if failed and self._config.path is None:
            raise failed[0][1]
        if failed:
            more = f" (and {len(failed) - 1} more streams failed)" if len(failed) > 1 else ""
            raise MendcastError(f"streams.{failed[0][0]}: {failed[0][1]}{more}")
