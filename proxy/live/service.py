"""`mendcast proxy`: every stream of a config, their outputs and the HTTP endpoints, until a signal or the last's end.

A lone stream's failure is the program's. Among named streams it is reported and touches no other: an input that
failed is tried again, and the exit status tells whether any stream was failing when it ended. A reload touches
only the streams whose entries have changed.
"""

import asyncio
import gc
import logging
import signal
from collections.abc import Awaitable, Callable, Iterable
from concurrent.futures import Executor
from contextlib import AsyncExitStack
from dataclasses import replace
from functools import partial
from typing import TypeVar

from proxy.config.file import Config, StreamConfig
from proxy.config.paths import check_paths
from proxy.errors import MendcastError, UsageError, log_bug
from proxy.frame import Frame
from proxy.live.member import Member
from proxy.live.reload import Changes, WrittenFiles
from proxy.live.runtime import end_start_up, open_pool, prepare_kernels, threads_for_a_picture
from proxy.outputs.group import OutputGroup
from proxy.system.event_loop import on_signal

log = logging.getLogger(__name__)

Result = TypeVar("Result")


class Service:
    def __init__(self, config: Config) -> None:
        check_paths(config.streams, config.path, live=True)
        self._config = config
        self._members = self._new_members(config, config.streams)
        self._running: dict[Member, asyncio.Task[None]] = {}
        self._files = WrittenFiles()
        self._stopping = False
        self._changed = asyncio.Event()  # a member has ended, or a stop or a reload is wanted
        self._read_again: Callable[[], Config] | None = None  # while a reload is wanted
        self.stats = [member.stats for member in self._members]  # a reload changes this list in place
        self.ready = False

    def stop(self) -> None:
        self.ready = False
        self._stopping = True
        self._changed.set()
        for member in self._members:
            member.stop()

    def stop_on_signals(self, numbers: Iterable[int] = (signal.SIGINT, signal.SIGTERM)) -> None:
        for number in numbers:
            on_signal(number, self.stop)

    def reload(self, read: Callable[[], Config]) -> None:
        """Change to the config that `read` gives, once the start and any reload before this one are over."""
        self._read_again = read
        self._changed.set()

    async def run(self) -> None:
        async with AsyncExitStack() as stack:
            pool = stack.enter_context(open_pool(self._config.workers))
            if self._config.http is not None:
                await self._serve_http(self._config.http, stack)
            kernels = _prepare_kernels(self._members)
            stack.callback(kernels.cancel)
            stack.push_async_callback(self._end_all)
            self._start(self._members, pool, kernels)
            stack.callback(asyncio.create_task(self._announce(kernels)).cancel)
            # An empty shard stays up, so that its supervisor does not restart it.
            while not self._stopping and (self._running or not self._members):
                if self.ready and self._read_again:
                    read, self._read_again = self._read_again, None
                    await self._reload(read, pool)
                    gc.collect()  # an ended stream is a cycle of few objects, which hold many pictures
                else:
                    await self._next_change()
        self._raise_failures()

    async def _next_change(self) -> None:
        await self._changed.wait()
        self._changed.clear()

    def _new_members(self, config: Config, streams: Iterable[StreamConfig]) -> list[Member]:
        threads = threads_for_a_picture(self._config.workers, len(config.streams))
        return [Member(stream, config.path is None, threads, self._config.http is not None) for stream in streams]

    def _start(self, members: list[Member], pool: Executor, kernels: asyncio.Future[None]) -> None:
        async def run(member: Member) -> None:
            try:
                await member.run(pool, kernels, partial(self._files.take_over, member.config))
            finally:
                del self._running[member]
                self._changed.set()

        self._running |= {member: asyncio.create_task(run(member)) for member in members}

    async def _end(self, members: list[Member]) -> None:
        running = [member for member in members if member in self._running]
        for member in running:
            member.stop()
        await asyncio.gather(*(self._running[member] for member in running))

    async def _end_all(self) -> None:
        await self._end(self._members)

    async def _reload(self, read: Callable[[], Config], pool: Executor) -> None:
        """All that the file can be refused for is found before any stream is touched."""
        try:
            config = await self._unless_stopped(asyncio.to_thread(_checked, read))
            spent = [each.config.name for each in self._members if each.failure and each not in self._running]
            changes = Changes.between(self._config, config, spent)
            self._files.check(changes.starting)
            starting = self._new_members(config, changes.starting)
            kernels = _prepare_kernels(starting)
            await self._unless_stopped(kernels)
        except Exception as error:
            if not isinstance(error, MendcastError):
                log_bug(log, "the config could not be reloaded", error)
            elif not self._stopping:
                cause = str(error).removeprefix(f"{self._config.path}: ")
                log.error("%s is not reloaded, and nothing has changed: %s", self._config.path, cause)
            return
        ending = [member for member in self._members if member.config.name in changes.ending]
        await self._end(ending)  # first, as their ports may be wanted
        for member in ending:
            if member.failure:
                log.warning("streams.%s had failed: %s", member.config.name, member.failure)
        if self._stopping:
            return
        by_name = {member.config.name: member for member in (*self._members, *starting)}
        self._members = [by_name[stream.name] for stream in config.streams]
        self.stats[:] = [member.stats for member in self._members]
        self._config = replace(self._config, streams=config.streams)
        self._start(starting, pool, kernels)
        for member in starting:
            await member.settled.wait()
        for key in ("http", "workers"):
            if getattr(config, key) != getattr(self._config, key):
                log.warning("%s: %s changes only at the next start", config.path, key)
        log.info("reloaded %s: %s", config.path, changes)

    async def _unless_stopped(self, work: Awaitable[Result]) -> Result:
        future = asyncio.ensure_future(work)
        future.add_done_callback(lambda _: self._changed.set())
        while not (future.done() or self._stopping):
            await self._next_change()
        if future.cancel():
            raise MendcastError("the proxy is stopping")
        return future.result()

    async def _announce(self, kernels: asyncio.Future[None]) -> None:
        for member in self._members:
            await member.settled.wait()
        await asyncio.wait([kernels])
        if kernels.exception() is not None:
            self.stop()
        elif not self._stopping:
            end_start_up()
            self.ready = True
            self._changed.set()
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


def _prepare_kernels(members: list[Member]) -> asyncio.Future[None]:
    return prepare_kernels([name for member in members for name in member.config.settings.kernel_sets])


def _checked(read: Callable[[], Config]) -> Config:
    config = read()
    check_paths(config.streams, config.path, live=True)
    return config
