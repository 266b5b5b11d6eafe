"""One live stream, in this process."""

import asyncio

from metrics.stream import StreamStats
from proxy.config.settings import StreamSettings
from proxy.live.runtime import open_pool
from proxy.live.stream import LiveStream
from proxy.repair.painter import Painter
from tests.support.packets import rtp_stream
from tests.support.pipeline import clip, send
from tests.support.video import same


async def test_the_wait_for_the_kernels_does_not_count_as_lag(monkeypatch):
    pictures, clean = clip("bframes=2", 6)
    arrivals, frames, loop = [], [], asyncio.get_running_loop()
    monkeypatch.setattr(Painter, "overloaded", lambda _, arrival: arrivals.append(arrival))
    monkeypatch.setattr("proxy.live.stream._KEPT_WHILE_STARTING_S", 600)
    stream, kernels = LiveStream("rtp://127.0.0.1:0", StreamSettings(), StreamStats()), loop.create_future()
    with open_pool(1) as pool:
        async with stream.input:
            running = asyncio.create_task(stream.run(pool, kernels, frames.append))
            await asyncio.to_thread(send, {int(stream.input.name.rpartition(":")[2]): rtp_stream(pictures)})
            ready_at = loop.time()
            kernels.set_result(None)
            while stream.stats.network.packets_received < len(rtp_stream(pictures)):
                await asyncio.sleep(0.01)
            stream.stop()
            await running
    assert min(arrivals) >= ready_at
    assert all(same(frame.planes, planes) for frame, planes in zip(frames, clean, strict=True))
