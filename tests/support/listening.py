"""Helpers for tests of live inputs."""

import asyncio
import random
import socket
from contextlib import asynccontextmanager, suppress
from time import monotonic

from metrics.network import NetworkStats
from proxy.transport.receiver import Receiver, ReceiverSettings
from proxy.units import Start, Unit

PATIENCE_SECONDS = 60  # only so that a broken test ends


def free_ports():
    """The first of five free ports in a row."""
    while True:
        port = random.randrange(20000, 32000, 2)
        try:
            for offset in range(5):
                with socket.socket(type=socket.SOCK_DGRAM) as probe:
                    probe.bind(("127.0.0.1", port + offset))
            return port
        except OSError:
            continue


@asynccontextmanager
async def running(*command, **options):
    process = await asyncio.create_subprocess_exec(*command, stdin=asyncio.subprocess.DEVNULL, **options)
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()


async def until(condition, seconds=PATIENCE_SECONDS):
    """For a state that announces itself by no event."""
    async with asyncio.timeout(seconds):
        while not condition():
            await asyncio.sleep(0.001)


async def collect(source, count):
    datagrams = []
    async with asyncio.timeout(PATIENCE_SECONDS):
        while len(datagrams) < count:
            datagrams += (await source.read()).datagrams
    return datagrams


class Listener:
    """A live input joined to a receiver, as the proxy joins them."""

    def __init__(self, source):
        self.source, self.stats = source, NetworkStats()
        self.receiver = Receiver(ReceiverSettings(live=True), self.stats)
        self.units, self.starts, self.troubles = [], [], set()

    async def until(self, condition):
        async with asyncio.timeout(PATIENCE_SECONDS):
            while not condition():
                await self._step()

    async def _step(self):
        batch = await self.source.read(self.receiver.deadline or monotonic() + 0.05)
        if batch.description:
            self.receiver.describe(batch.description)
        for datagram in batch.datagrams:
            self.receiver.push(datagram.data, datagram.time, datagram.source, datagram.lane)
        events = self.receiver.poll(monotonic())
        self.units += [event for event in events if isinstance(event, Unit) and not event.provisional]
        self.starts += [event for event in events if isinstance(event, Start)]
        self.troubles.add(self.source.trouble or "")
        if feedback := self.receiver.feedback(monotonic()):
            await self.source.send_rtcp(*feedback)
