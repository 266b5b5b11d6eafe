"""One live stream, in this process."""

import asyncio
import math
from unittest.mock import Mock

from metrics.stream import StreamStats
from proxy.config.settings import StreamSettings
from proxy.live.runtime import open_pool
from proxy.live.stream import LiveStream
from proxy.repair.painter import Painter
from tests.support.listening import until
from tests.support.packets import rtp_stream
from tests.support.pipeline import clip, send
from tests.support.video import same


async def test_the_wait_for_the_kernels_does_not_count_as_lag(monkeypatch):
    pictures, clean = clip("bframes=2", 6)
    arrivals, frames, loop = [], [], asyncio.get_running_loop()
    monkeypatch.setattr(Painter, "overloaded", lambda _, arrival: arrivals.append(arrival))
    monkeypatch.setattr("proxy.live.stream._KEPT_WHILE_STARTING_S", 600)
    stream, kernels = LiveStream("rtp://127.0.0.1:0", StreamSettings(), StreamStats()), loop.create_future()
    sent, stream.input.put = rtp_stream(pictures), Mock(wraps=stream.input.put)
    with open_pool(1) as pool:
        async with stream.input:
            running = asyncio.create_task(stream.run(pool, kernels, frames.append))
            send({int(stream.input.name.rpartition(":")[2]): sent}, speed=math.inf)
            await until(lambda: stream.input.put.call_count == len(sent))
            ready_at = loop.time()
            kernels.set_result(None)
            await until(lambda: stream.stats.network.packets_received == len(sent))
            stream.stop()
            await running
    assert min(arrivals) >= ready_at
    assert all(same(frame.planes, planes) for frame, planes in zip(frames, clean, strict=True))
