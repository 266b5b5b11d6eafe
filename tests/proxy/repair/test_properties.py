"""What holds for any loss, duplication and reordering. MENDCAST_SEEDS tries more of them."""

import os
import random

import pytest

from proxy.frame import FrameState
from tests.support.packets import rtp_stream, ts_stream
from tests.support.pipeline import clip, repair
from tests.support.video import same

COUNT, KEY_INTERVAL = 48, 12
SEEDS = range(int(os.environ.get("MENDCAST_SEEDS", "6")))
STREAMS = {
    "slices": ("h264", "bframes=0:slices=4", "rtp"),
    "cavlc": ("h264", "bframes=0:cabac=0", "rtp"),
    "pyramid": ("h264", "bframes=3:slices=2", "rtp"),
    "mbaff": ("h264", "bframes=2:interlaced=1", "rtp"),
    "ts-h264": ("h264", "bframes=2", "ts"),
    "h265": ("h265", "bframes=2:open-gop=0", "rtp"),
    "ts-mpeg2": ("mpeg2", "", "ts"),
}


def mangle(sent, seed):
    """Spares the first picture and a half, and everything from before the last key picture but one."""
    rng = random.Random(seed)
    rate, burst = rng.choice([0.02, 0.1, 0.25]), rng.choice([0, 0.5])
    received, losing = [], False
    for datagram in sent:
        exposed = 0.25 < datagram.time < 0.7
        losing = exposed and rng.random() < (max(burst, rate) if losing else rate)
        if not losing:
            received.append(datagram)
    return received


def shuffle(datagrams, seed):
    rng = random.Random(seed)
    payloads = [datagram.data for datagram in datagrams]
    for index in range(8, len(payloads) - 1):
        if datagrams[index + 1].time - datagrams[index].time < 0.001 and rng.random() < 0.1:
            payloads[index : index + 2] = payloads[index + 1], payloads[index]
    moved = [datagram._replace(data=data) for datagram, data in zip(datagrams, payloads, strict=True)]
    return [copy for datagram in moved for copy in [datagram] * (1 + (rng.random() < 0.05))]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", STREAMS)
def test_every_picture_gets_one_frame_and_clean_means_exact(name, seed):
    codec, params, carrier = STREAMS[name]
    pictures, clean = clip(f"keyint={KEY_INTERVAL}:{params}", COUNT, codec)
    sent = rtp_stream(pictures, 200, codec) if carrier == "rtp" else ts_stream(pictures, codec, 3 * 188)
    received = mangle(sent, seed)
    if carrier == "rtp":
        received = shuffle(received, seed)
    frames, _ = repair(received)

    assert len(frames) == COUNT
    for index, (frame, planes) in enumerate(zip(frames, clean, strict=True)):
        assert frame.state is not FrameState.CLEAN or same(frame.planes, planes), index
    assert {frame.state for frame in frames[-KEY_INTERVAL:]} == {FrameState.CLEAN}
    again, _ = repair(received)
    assert all(same(a.planes, b.planes) for a, b in zip(frames, again, strict=True))
