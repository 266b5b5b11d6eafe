"""Sends datagrams through a real socket to the live proxy, and collects what comes out."""

import asyncio
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from metrics.stream import StreamStats
from proxy.api import FrameStream, open_stream
from proxy.frame import Frame
from proxy.inputs.datagram import Datagram
from proxy.loss.address import Target, parse_endpoint
from proxy.transport.reorder_wait import SHORTEST_SECONDS

_NO_HURRY_MS = 10_000  # the proxy never steps down to a cheaper repair, so a busy machine shows in the latency alone
_BURST = 48  # datagrams; the smallest default socket buffer holds about 90
_POLL_S = 0.001
_PATIENCE_S = 2.0  # for datagrams that the system dropped after all


@dataclass(frozen=True)
class LiveRun:
    frames: list[Frame]
    latencies_s: list[float]  # from the last packet that a frame needed until the frame is in our hands
    stats: StreamStats
    waited_s: float  # how long the sender held back for a proxy that had fallen behind


async def through_proxy(datagrams: Sequence[Datagram], method: str) -> LiveRun:
    frames, latencies_s = [], []
    options: dict[str, Any] = {"method": method, "budget_ms": _NO_HURRY_MS, "reorder_ms": 1000 * SHORTEST_SECONDS}
    async with open_stream("rtp://127.0.0.1:0", buffer_frames=len(datagrams) + 1024, **options) as stream:
        sender = asyncio.create_task(_send(datagrams, stream))
        sender.add_done_callback(lambda _: stream.stop())
        try:
            async for frame in stream:
                latencies_s.append(time.monotonic() - frame.arrival)
                frames.append(frame)
            return LiveRun(frames, latencies_s, stream.stats, await sender)
        finally:
            sender.cancel()


async def _send(datagrams: Sequence[Datagram], stream: FrameStream) -> float:
    """In real time, unless the proxy is behind: then the rest is put off, and nothing is lost to overload."""
    start = origin = time.monotonic()
    previous_time, unchecked = None, 0
    with Target(parse_endpoint(stream.address)) as target:
        for sent, datagram in enumerate(datagrams):
            if datagram.time != previous_time:
                await asyncio.sleep(origin + datagram.time - time.monotonic())
                origin += await _until_idle(stream.stats)
            if unchecked == _BURST:
                await _until_read(stream.stats, sent)
                unchecked = 0
            target.send(datagram.data)
            previous_time, unchecked = datagram.time, unchecked + 1
        await _until_read(stream.stats, len(datagrams))
    return origin - start


async def _until_idle(stats: StreamStats) -> float:
    if not stats.repair.queue_units:
        return 0.0
    start = time.monotonic()
    while stats.repair.queue_units:
        await asyncio.sleep(_POLL_S)
    return time.monotonic() - start


async def _until_read(stats: StreamStats, sent: int) -> None:
    end = time.monotonic() + _PATIENCE_S
    while stats.network.packets_received + stats.network.packets_lost["kernel"] < sent and time.monotonic() < end:
        await asyncio.sleep(_POLL_S)
