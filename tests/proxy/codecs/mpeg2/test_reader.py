import re

import av
import numpy as np
import pytest

from proxy.codecs.mpeg2.decoder import Mpeg2Decoder
from proxy.codecs.mpeg2.headers.syntax import BOTTOM_FIELD, FRAME, TOP_FIELD, Coding, P
from proxy.codecs.mpeg2.parser import Mpeg2Parser
from proxy.codecs.mpeg2.reader.slices import Slice, SliceReader
from proxy.codecs.mpeg2.reader.state import ENDED
from proxy.codecs.mpeg2.stand_in.writer import StandIns
from proxy.units import Unit
from tests.support.mpeg2 import INTERLACED, deliver, field_stream, pictures_of, play, slice_of, stream, truth_of
from tests.support.video import moving_texture, planes_of, psnr, same

MATRIX = int.from_bytes(bytes(range(8, 72)))


def with_matrices(coded):
    """The encoder has no option for them, so they go into its sequence headers, whose last two bits load them."""

    def load(header):
        bits = (int.from_bytes(header[2]) >> 1 | 1) << 1025 | (MATRIX << 1 | 1) << 512 | MATRIX
        return header[1] + bits.to_bytes(136)

    return [(stamp, re.sub(b"(\0\0\1\xb3)(.{8})", load, data, flags=re.DOTALL)) for stamp, data in coded]


STREAMS = {
    "progressive": stream,
    "interlaced": lambda: stream(flags="+ilme+ildct", alternate_scan="1", intra_vlc="1", dc="10"),
    "422": lambda: stream(pixel_format="yuv422p", qmin="1", qmax="1"),
    "short slices": lambda: stream(ps="60", non_linear_quant="1", lumi_mask="0.3"),
    "cropped": lambda: stream(size=(170, 102)),
    "wide and still": lambda: stream(4, size=(1200, 48), step=(0, 0)),
    "tall": lambda: stream(4, size=(32, 2880)),
    "matrices": lambda: with_matrices(stream()),
    "mpeg1": lambda: with_matrices(stream(codec="mpeg1video", qmin="1", qmax="1")),
    "fields": field_stream,
    "concealment vectors": lambda: field_stream(concealment_motion_vectors=1),
}


@pytest.mark.parametrize("name", STREAMS)
def test_every_slice_ends_on_its_last_bit_and_decodes_exactly(name):
    coded = STREAMS[name]()
    pictures, truth, frames = pictures_of(deliver(coded)), truth_of(coded), play(deliver(coded))
    assert len(pictures) == len(coded) and sorted(frames) == list(range(len(truth)))
    assert all((picture.reading[1]["outcome"] == ENDED).all() and not picture.read().lost.any() for picture in pictures)
    for number, true in enumerate(truth):
        assert same([p[: t.shape[0], : t.shape[1]] for p, t in zip(frames[number], true, strict=True)], true)


@pytest.mark.parametrize("name", STREAMS)
def test_only_the_last_slice_ends_a_picture_whether_accepted_yet_or_not(name):
    parser = Mpeg2Parser()
    for picture in STREAMS[name]()[:3]:
        units = deliver([picture])
        for unit in units:
            assert not parser.ends_picture(Unit(unit.data[:-2], cut=True))
            before = parser.ends_picture(unit)
            parser.accept(unit)
            assert before == parser.ends_picture(unit) == (unit is units[-1])


@pytest.mark.parametrize("name", ["progressive", "short slices", "mpeg1"])
def test_vectors_agree_with_libavcodec(name):
    coded, compared = STREAMS[name](), 0
    pictures = dict(zip((stamp for stamp, _ in coded), pictures_of(deliver(coded)), strict=True))
    decoder = av.CodecContext.create("mpeg2video", "r")
    decoder.thread_count, decoder.options = 1, {"flags2": "+export_mvs", "flags": "+low_delay"}
    for stamp, data in coded:
        (frame,) = decoder.decode(av.Packet(data + bytes(64)))
        if (side_data := frame.side_data.get("MOTION_VECTORS")) is not None:
            exported, syntax = side_data.to_ndarray(), pictures[stamp].read()
            at = ((exported["source"] > 0).astype(int), exported["dst_y"] // 4, exported["dst_x"] // 4)
            assert np.array_equal(syntax.vectors_qpel[at].T, [2 * exported["motion_x"], 2 * exported["motion_y"]])
            assert np.array_equal(np.sign(syntax.distances[at]), -exported["source"])
            compared += len(exported)
    assert compared > 500


@pytest.mark.parametrize(("name", "speed"), [("progressive", (8, 4)), ("interlaced", (16, 8)), ("fields", (8, 4))])
def test_vectors_over_distances_give_the_true_speed(name, speed):
    for picture in pictures_of(deliver(STREAMS[name]())):
        syntax = picture.read()
        used = syntax.distances != 0
        assert used.any() != picture.intra
        if used.any():
            per_frame = 2 * syntax.vectors_qpel[used] / syntax.distances[used][:, None]
            assert np.median(per_frame, axis=0) == pytest.approx(speed, abs=1)


@pytest.mark.parametrize(
    ("structure", "bits", "upper", "lower", "distance"),
    [
        (FRAME, "11 0010 10 010 11", (4, 4), (4, 4), 2),  # dual prime, of 2 and 1 half samples
        (FRAME, "01 1 010 1 1 0010 010", (4, 4), (4, 4), 2),  # only the bottom field stays within its parity
        (FRAME, "01 1 010 1 0 1 1", (4, 8), (4, 8), 2),  # neither does: the top field looks back by one field
        (TOP_FIELD, "11 0010 0 010 0", (4, 2), (4, 2), 2),  # dual prime
        (BOTTOM_FIELD, "10 0 010 1 0 011 1", (2, -2), (-2, -2), 1),  # 16x8, from the other parity
    ],
)
def test_field_and_dual_prime_vectors(structure, bits, upper, lower, distance):
    coding = Coding(P, (1, 1), picture_structure=structure, top_field_first=1, frame_pred_frame_dct=0)
    reader = SliceReader(INTERLACED, [Slice(slice_of(0, "1 001" + bits))])
    syntax = reader.read(coding, ((1, 2) if structure == BOTTOM_FIELD else (2, 2), (0, 0)))
    assert reader.table[["outcome", "kept_bits"]].tolist() == [(ENDED, 18 + len(bits.replace(" ", "")))]
    assert syntax.vectors_qpel[0, :4, 0].tolist() == [[*upper]] * 2 + [[*lower]] * 2
    assert (syntax.distances[0, :4, :4] == distance).all()


@pytest.mark.parametrize("name", ["progressive", "interlaced"])
@pytest.mark.parametrize("index", [0, 1, 2])
def test_a_slice_cut_at_any_byte_keeps_just_what_arrived(name, index):
    coded = STREAMS[name]()[: index + 1]
    (*_, whole), units, truth = pictures_of(deliver(coded)), deliver(coded), play(deliver(coded))
    target, counts = units[-4], []
    for size in range(1, len(target.data) + 1):
        reader = SliceReader(whole.header, [Slice(target.data[:size], cut=True)])
        counts.append(np.count_nonzero(~reader.read(whole.coding, whole.distances).lost))
        if counts[-1] not in counts[:-1]:
            damaged = [*units[:-4], Unit(target.data[:size], cut=True), *units[-3:]]
            assert np.count_nonzero(pictures_of(damaged)[-1].read().lost) == 11 - counts[-1]
            assert same(play(damaged, truth)[whole.poc // 2], truth[whole.poc // 2])
    assert counts == sorted(counts) and counts[0] == 0 and counts[-1] == 11


def test_a_corrupt_slice_is_lost_whole_and_costs_no_other():
    units = deliver(stream()[:1])
    units[-3].data = units[-3].data[:150] + b"\0\0\x08" + units[-3].data[150:]
    (picture,) = pictures_of(units)
    assert picture.read().lost.sum(axis=1).tolist() == [0, 0, 0, 0, 0, 11, 0, 0]
    assert (picture.read().intra_modes[20:24] == -1).all()


@pytest.mark.parametrize(
    "settings", [{}, {"alternate_scan": 1, "intra_vlc_format": 1, "q_scale_type": 1, "intra_dc_precision": 2}]
)
def test_an_intra_stand_in_says_its_samples(settings):
    source = planes_of(moving_texture(1, 176, 128)[0])
    assert all(psnr(a, b) > 38 for a, b in zip(truth_of(field_stream(1, **settings))[0], source, strict=True))


def test_a_damaged_first_field_carries_its_repair_to_the_decoder():
    decoder, truth = Mpeg2Decoder(), truth_of(field_stream())
    units = deliver(field_stream()[:4], lambda picture, code: picture in (0, 2) and code == 2)
    for picture in pictures_of(units):
        picture.read().vectors_qpel[0], picture.read().distances[0] = (16, 8), 4
        planes = decoder.decode(picture, picture.complete(tuple(plane[::2] for plane in truth[0]))).planes
        assert planes is None or psnr(planes[0], truth[picture.poc // 2][0]) > 45


def test_stand_in_vectors_stay_inside_the_picture_and_their_range():
    (picture,) = pictures_of(deliver(field_stream()[:3]))[2:3]
    wild = picture.read()
    wild.vectors_qpel[0] = (-3000, 3000)
    data = StandIns(INTERLACED, picture.coding).moving(3, 0, 11, wild, 2)
    vectors = SliceReader(INTERLACED, [Slice(data)]).read(picture.coding, picture.distances).vectors_qpel
    assert vectors[0, 12, ::4].tolist() == [[0, 0]] + [[-64, 0]] * 10
