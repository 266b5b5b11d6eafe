"""However many threads share a picture, every sample is the same."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from conceal.bands import accept_help
from proxy.codecs.libavcodec import open_decoder
from proxy.live.runtime import threads_for_a_picture
from proxy.repair.loop import RepairLoop
from tests.support.packets import rtp_stream
from tests.support.pipeline import clip, repair
from tests.support.video import same


class CountingPool(ThreadPoolExecutor):
    jobs = 0

    def submit(self, *arguments):
        self.jobs += 1
        return super().submit(*arguments)


@pytest.mark.parametrize("threads", [2, 4])
@pytest.mark.parametrize(
    "params", ["bframes=0:slices=5", "bframes=3:slice-max-size=200", "cabac=0:slices=3", "tff=1:slices=4", "slices=1"]
)
def test_shared_repair_equals_one_threads(monkeypatch, params, threads):
    datagrams, loss = rtp_stream(clip(params, size=(352, 288))[0]), {"loss": "8%", "seed": 3}
    alone, stats = repair(datagrams, **loss)
    assert stats.repair.pictures_damaged > 2

    monkeypatch.setattr("conceal.auto.repair._LEAST_BAND_SITES", 1)
    monkeypatch.setattr("proxy.codecs.h264.reader.parsing._LEAST_BAND_MACROBLOCKS", 1)
    monkeypatch.setattr("proxy.pipeline.offline.RepairLoop", partial(RepairLoop, decoder_threads=threads))
    with CountingPool(threads, initializer=lambda: accept_help(pool, threads - 1)) as pool:
        shared, _ = pool.submit(partial(repair, datagrams, **loss)).result()
    assert pool.jobs > stats.repair.pictures_damaged
    assert all(same(one.planes, other.planes) for one, other in zip(alone, shared, strict=True))


def test_libavcodec_conceals_on_one_thread():
    assert open_decoder("h264", native_concealment=True, threads=4).thread_count == 1
    assert open_decoder("h264", native_concealment=False, threads=4).thread_count == 4


@pytest.mark.parametrize(
    ("cores", "workers", "streams", "threads"),
    [(1, None, 1, 1), (2, None, 1, 2), (2, 1, 1, 1), (2, 8, 1, 2), (2, None, 3, 1), (64, None, 1, 4), (8, None, 0, 4)],
)
def test_streams_divide_the_cores(monkeypatch, cores, workers, streams, threads):
    monkeypatch.setattr("proxy.live.runtime.usable_cores", lambda: cores)
    assert threads_for_a_picture(workers, streams) == threads
