"""MPEG-2 through the whole of the repair, with loss and with noise. For more rounds, set MENDCAST_FUZZ_SECONDS."""

from dataclasses import replace
from fractions import Fraction
from itertools import count

import pytest

from metrics.stream import StreamStats
from proxy.codecs.errors import BitstreamError
from proxy.codecs.mpeg2.decoder import Mpeg2Decoder
from proxy.codecs.mpeg2.parser import Mpeg2Parser
from proxy.config.settings import StreamSettings
from proxy.pipeline.offline import repair_datagrams
from tests.support.fuzz import fuzz
from tests.support.mpeg2 import deliver, field_stream, stream, truth_of
from tests.support.mutation import mutated
from tests.support.packets import chunks, paced, rtp, ts_stream
from tests.support.video import same

COPY = StreamSettings(method="copy")


def in_ts(coded):
    return ts_stream(coded, "mpeg2", size=3 * 188)


def in_rtp(coded):
    """RFC 2250, with a blank video-specific header."""
    parts = [
        (stamp, part, len(data) - at <= 500)
        for stamp, data in coded
        for at, part in zip(count(0, 500), chunks(data, 500))
    ]
    packets = [
        rtp(bytes(4) + part, index, stamp, last, payload_type=32) for index, (stamp, part, last) in enumerate(parts)
    ]
    return paced(packets, len(coded) / 30)


@pytest.mark.parametrize(("carry", "options"), [(in_ts, {}), (in_ts, {"bf": "0"}), (in_rtp, {"flags": "+ilme+ildct"})])
def test_any_loss_gives_one_frame_for_each_picture_and_an_exact_end(carry, options):
    coded = stream(43, **options)
    truth, sent, spared = truth_of(coded), carry(coded), len(carry(coded[:30]))

    def attempt(rng):
        stats = StreamStats()
        arrived = [each for index, each in enumerate(sent) if not 20 < index < spared or rng.random() > 0.1]
        frames = list(repair_datagrams(arrived, COPY, stats))
        assert len(frames) == len(truth) and stats.repair.repairs_degraded["error"] == 0
        assert all(same(frame.planes, true) for frame, true in zip(frames[-6:], truth[-6:], strict=True))

    fuzz(attempt, 10)


def test_film_with_repeated_fields_gives_each_picture_once_at_its_time():
    coded = []
    for stamp, data in stream(25, flags="+ildct"):
        number, edited = stamp // 3000, bytearray(data)
        at = data.index(b"\0\0\1\xb5", data.index(b"\0\0\1\0")) + 7
        edited[at] = edited[at] & 0x7D | (0x82, 0x00, 0x02, 0x80)[number % 4]  # top_field_first, repeat_first_field
        edited[at + 1] |= 0x80  # progressive_frame
        coded.append((3003 * (5 * (number // 2) + 3 * (number % 2)) // 2, bytes(edited)))
    frames = list(repair_datagrams(ts_stream(coded, "mpeg2"), COPY))
    assert all(same(frame.planes, true) for frame, true in zip(frames, truth_of(coded), strict=True))
    assert [frame.source_timestamp for frame in frames] == sorted(stamp for stamp, _ in coded)
    assert frames[0].format.rate == Fraction(24000, 1001)


def test_any_bytes_cost_at_most_their_units():
    small = {"count": 8, "size": (64, 64)}
    streams = [stream(**small), stream(**small, flags="+ilme+ildct", pixel_format="yuv422p", ps="40")]
    streams += [stream(**small, codec="mpeg1video"), field_stream(3), field_stream(3, concealment_motion_vectors=1)]

    def attempt(rng):
        parser, pictures, rate = Mpeg2Parser(), {}, rng.choice([0.03, 0.2])
        for unit in deliver(rng.choice(streams) + rng.choice(streams), lambda *_: rng.random() < rate):
            if rng.random() < rate:
                unit = replace(unit, data=mutated(unit.data, rng), cut=rng.random() < 0.5)
            parser.ends_picture(unit)
            try:
                pictures |= dict.fromkeys(parser.accept(unit))
            except BitstreamError:
                pass
        decoder = Mpeg2Decoder()
        for picture in [*pictures, *parser.finish()]:
            if picture.sequence.coded_width * picture.sequence.coded_height > 1 << 18:
                continue
            lost, table = picture.read().lost, picture.reading[1]
            assert (~lost).sum() == (table["end_mb"] - table["first_mb"]).sum()
            planes = decoder.decode(picture, picture.complete()).planes
            assert planes is None or planes[0].shape == (picture.sequence.coded_height, picture.sequence.coded_width)

    fuzz(attempt, 120)
