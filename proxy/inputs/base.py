"""What all live inputs share: a bounded queue of datagrams, read in batches."""

import asyncio
from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import dataclass
from time import monotonic
from typing import Literal, NamedTuple, Self

from proxy.inputs.datagram import Datagram
from proxy.transport.settings import Address, Lane, MediaDescription

# About a second at 100 Mbit/s. The queue fills only while its reader is stuck.
MAX_QUEUED_DATAGRAMS = 8192
MAX_QUEUED_BYTES = 16 << 20


@dataclass(frozen=True)
class InputSettings:
    interface: str | None = None  # for multicast: its name, or one of its IPv4 addresses
    source: str | None = None  # for multicast: join this sender only
    fec: bool = False  # listen for SMPTE 2022-1 packets, 2 and 4 ports above the media
    rtcp: bool = False  # listen for RTCP one port above the media, and let `send_rtcp` send; RTSP always does
    nack: bool = False  # the same, but do without that port if it is taken
    rtcp_to: str | None = None  # HOST:PORT to send it to, in place of where the sender's packets come from
    rtsp_transport: Literal["auto", "udp", "tcp"] = "auto"


class Batch(NamedTuple):
    """To be taken in the order of its fields."""

    description: MediaDescription | None  # of a session that begins here
    dropped: dict[str, int]  # datagrams that this host dropped since the last batch, by cause
    datagrams: list[Datagram]  # their times are those of time.monotonic


class LiveInput(ABC):
    name: str  # safe to show: it holds no password
    trouble: str | None = None  # why nothing arrives, where the input knows
    wants_audio = False  # set before entering: receive the audio of a session description too
    links = 1
    is_rist = False

    def __init__(self) -> None:
        self._queue: list[Datagram] = []
        self._queued_bytes = 0
        self._dropped: Counter[str] = Counter()
        self._description: MediaDescription | None = None
        self._failure: Exception | None = None
        self._ready = asyncio.Event()

    @abstractmethod
    async def start(self) -> None: ...

    @abstractmethod
    async def close(self) -> None: ...

    @abstractmethod
    async def send_rtcp(self, data: bytes, peer: Address | None) -> None:
        """Send what `Receiver.feedback` returned. Never blocks for long, and never raises."""

    @abstractmethod
    def collect_drops(self) -> None:
        """Pass to `drop` what the kernel has dropped since the last call."""

    async def read(self, deadline: float | None = None) -> Batch:
        """Wait for datagrams, but not past `deadline` or a `wake`. Raises MendcastError if the input has failed."""
        if not self._ready.is_set():
            loop = asyncio.get_running_loop()
            timer = None if deadline is None else loop.call_later(max(0.001, deadline - monotonic()), self.wake)
            try:
                await self._ready.wait()
            finally:
                if timer:
                    timer.cancel()
        return self.take()

    def take(self) -> Batch:
        """What has come, without waiting."""
        if self._failure:
            raise self._failure
        self.collect_drops()
        batch = Batch(self._description, dict(self._dropped), self._queue)
        self._description, self._queue, self._queued_bytes = None, [], 0
        self._dropped.clear()
        self._ready.clear()
        return batch

    def wake(self) -> None:
        """Make `read` return now."""
        self._ready.set()

    def put(self, datagram: Datagram) -> None:
        if len(self._queue) >= MAX_QUEUED_DATAGRAMS or self._queued_bytes >= MAX_QUEUED_BYTES:
            self.drop("overload", datagram.lane is Lane.MEDIA)
            return
        self._queue.append(datagram)
        self._queued_bytes += len(datagram.data)
        self._ready.set()

    def drop(self, cause: str, count: int) -> None:
        self._dropped[cause] += count

    def announce(self, description: MediaDescription) -> None:
        self._description = description
        self.wake()

    def fail(self, error: Exception) -> None:
        self._failure = error
        self.wake()

    async def __aenter__(self) -> Self:
        try:
            await self.start()
        except BaseException:
            await self.close()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()
