"""CPU time, beside libavcodec's."""

import gc
import time
from collections.abc import Callable, Iterable
from typing import NamedTuple

from proxy.loss.coded import Carrier, CodedVideo
from proxy.pipeline.offline import repair_datagrams
from proxy.trial.peer import coded_packets, decode_packets
from scripts.benchmark.material import SIZES, Material, looped, lossy
from scripts.benchmark.table import Table

_TRIES = 2


class Cost(NamedTuple):
    own_ms: float  # a frame, from datagrams to repaired planes
    peer_ms: float  # a frame, for decoding alone: libavcodec is handed whole packets


def against_libavcodec(material: Material) -> None:
    columns = ("", "mendcast ms", "libavcodec ms", "ratio")
    table = Table("CPU time a frame: H.264 1080p over RTP", *columns, label_width=18)
    for scenario in ("camera", "slices"):
        for loss in ("0%", "1%"):
            cost = cost_of(material.video(SIZES["1080p"], scenario), loss, seconds=2)
            table.row(f"{scenario}, {loss} loss", cost.own_ms, cost.peer_ms, cost.own_ms / cost.peer_ms)


def macroblocks(video: CodedVideo) -> int:
    return -(-video.width // 16) * -(-video.height // 16)


def cost_of(video: CodedVideo, loss: str, seconds: int) -> Cost:
    datagrams, count = list(lossy(looped(video, seconds), loss)), seconds * video.rate
    packets = list(coded_packets(datagrams, video.codec, Carrier.RTP))
    own_s = _least_cpu_s(lambda: repair_datagrams(datagrams))
    peer_s = _least_cpu_s(lambda: decode_packets(packets, video.codec))
    return Cost(1000 * own_s / count, 1000 * peer_s / count)


def _least_cpu_s(frames: Callable[[], Iterable[object]]) -> float:
    gc.collect()
    gc.freeze()
    times = []
    for _ in range(_TRIES):
        start = time.process_time()
        for _ in frames():
            pass
        times.append(time.process_time() - start)
    return min(times)
