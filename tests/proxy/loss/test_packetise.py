from dataclasses import replace

import pytest

from proxy.errors import UsageError
from proxy.loss.coded import Carrier
from proxy.loss.packetise import packetise
from proxy.loss.rtp import HEADER, MAX_PAYLOAD_BYTES, payloads
from proxy.pipeline.offline import repair_datagrams
from proxy.trial.peer import libavcodec_frames
from tests.support.trial import FRAMES, transmission
from tests.support.video import decode, same

CASES = [
    *((name, carrier) for name in ("pyramid", "camera-h265") for carrier in Carrier),
    ("ts-mpeg2", Carrier.TS),
    ("ts-mpeg2", Carrier.TS_IN_RTP),
]


@pytest.mark.parametrize(("scenario", "carrier"), CASES)
def test_both_receivers_get_the_pictures_that_were_encoded(scenario, carrier):
    video = transmission(scenario).video
    expected = decode([(picture.pts, picture.data) for picture in video.pictures], video.codec)
    datagrams = list(packetise(video, carrier, sequence=2**16 - 5))
    peer = [planes for _, planes in libavcodec_frames(datagrams, video.codec, carrier)]
    own = [frame.planes for frame in repair_datagrams(datagrams)]
    assert len(expected) == FRAMES
    assert all(same(a, b) and same(a, c) for a, b, c in zip(expected, peer, own, strict=True))


def test_each_picture_leaves_at_its_own_time_and_ends_with_the_marker():
    datagrams = transmission("pyramid").datagrams
    marked = [datagram for datagram in datagrams if HEADER.unpack_from(datagram.data)[1] & 0x80]
    assert [datagram.time for datagram in marked] == pytest.approx([index / 30 for index in range(FRAMES)])
    assert marked == list({datagram.time: datagram for datagram in datagrams}.values())


@pytest.mark.parametrize(("size", "packets"), [(1200, 1), (1201, 2), (2397, 2), (2398, 3)])
def test_units_are_fragmented_only_past_the_payload_limit(size, packets):
    parts = list(payloads(b"\0\0\0\1" + b"\x65" * size, "h264"))
    assert len(parts) == packets
    assert max(map(len, parts)) == MAX_PAYLOAD_BYTES


def test_mpeg2_is_refused_as_plain_rtp():
    with pytest.raises(UsageError, match="transport stream"):
        next(packetise(replace(transmission("camera").video, codec="mpeg2video"), Carrier.RTP))
