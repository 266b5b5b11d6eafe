import gc
import weakref
from dataclasses import replace
from functools import cache

import av
import numpy as np
import pytest

from conceal.picture import NOT_INTRA
from proxy.codecs.h264.reader.picture import ends_picture
from proxy.codecs.libavcodec import open_decoder
from tests.support.h264_reading import coded_pictures, count_disagreements, cut_short, frames_with_exports, read
from tests.support.video import decode, encode, moving_texture, planes_of, split_units

BUSY = "partitions=all:ref=3:bframes=2:b-adapt=0:weightp=2:slices=2:"
STREAMS = {
    "cavlc": (BUSY + "cabac=0:direct=temporal", "yuv420p"),
    "cabac": (BUSY + "direct=spatial:b-pyramid=normal", "yuv420p"),
    "temporal": (BUSY + "direct=temporal:8x8dct=0:constrained-intra=1", "yuv420p"),
    "mbaff-cavlc": (BUSY + "tff=1:cabac=0:direct=spatial", "yuv420p"),
    "mbaff-cabac": (BUSY + "bff=1:direct=temporal", "yuv420p"),
    "mono": (BUSY, "gray"),
    "422-cavlc": (BUSY + "cabac=0:tff=1", "yuv422p"),
    "422-10-bit": (BUSY + "tff=1", "yuv422p10le"),
    "444-cabac": (BUSY, "yuv444p"),
    "444-cavlc": (BUSY + "cabac=0", "yuv444p"),
    "pcm-cabac": (BUSY + "qp=1:psy=0", "yuv420p"),
    "pcm-cavlc": (BUSY + "qp=1:psy=0:cabac=0", "yuv420p"),
}


def clip(count, width, height, interlaced=False, noisy=False):
    """Only the left half is interlaced, so that field and frame macroblocks meet."""
    images = [frame.to_ndarray(format="rgb24") for frame in moving_texture(2 * count, width, height)]
    for index, (image, later) in enumerate(zip(images[::2], images[1::2], strict=True)):
        if interlaced:
            image[1::2, : width // 2] = np.roll(later, 5, axis=1)[1::2, : width // 2]
        if noisy:
            image[16:32, 16:48] = np.random.default_rng(index).integers(0, 2, (16, 32, 3)) * 255
    return [av.VideoFrame.from_ndarray(image, "rgb24") for image in images[::2]]


def pictures_of(coded):
    return coded_pictures([unit for _, data in coded for unit in split_units(data)])


def decode_as_is(packets):
    """Luma planes in display order, without libavcodec's concealment."""
    decoder = open_decoder("h264", native_concealment=False)
    frames = [frame for data in packets for frame in decoder.decode(av.Packet(data + bytes(64)))]
    return [planes_of(frame)[0] for frame in frames + decoder.decode(None)]


@cache
def stream(name, width=176, height=128, count=7, extra=""):
    params, pixel_format = STREAMS[name]
    frames = clip(count, width, height, "ff=1" in params, name.startswith("pcm"))
    coded = encode(frames, params + extra, pixel_format=pixel_format)
    return coded, pictures_of(coded)


@pytest.mark.parametrize("name", STREAMS)
def test_every_slice_ends_on_its_last_bit(name):
    _, pictures = stream(name)
    assert len(pictures) == 7
    for picture in pictures:
        reading = read(picture)
        assert all(extent.on_last_bit for extent in reading.extents)
        assert not reading.syntax.lost.any()
        assert [ends_picture(source) for source in picture.slices] == [False, True]


@pytest.mark.parametrize("name", STREAMS)
def test_vectors_agree_with_libavcodec(name):
    frames = list(frames_with_exports(stream(name)[1]))
    assert sum(np.count_nonzero(exported["motion_x"]) for _, exported in frames) > 200
    assert [count_disagreements(frame, exported) for frame, exported in frames] == [0] * len(frames)


@pytest.mark.parametrize("name", ["cavlc", "cabac", "mbaff-cavlc", "mbaff-cabac"])
def test_a_slice_cut_at_any_byte_keeps_just_what_arrived(name):
    """What is kept equals the whole slice's, and the trimmed slice is legal and gives the true samples."""
    coded, pictures = stream(name, 80, 64, 3, ":slices=1:no-deblock=1:qp=32:bframes=1")
    truth = dict(zip(sorted(stamp for stamp, _ in coded), decode(coded), strict=True))
    for index, picture in enumerate(pictures):
        (source,), whole, kept = picture.slices, read(picture).syntax, 0
        sets = b"".join(b"\0\0\1" + unit for unit in (source.header.pps.sps.data, source.header.pps.data))
        for size in range(1, len(source.data) + 1):
            short = cut_short(source, size)
            reading = read(picture, [short])
            (extent,), syntax = reading.extents, reading.syntax
            blocks = ~syntax.lost.repeat(4, 0).repeat(4, 1)
            assert kept <= extent.end == np.count_nonzero(~syntax.lost)
            assert np.array_equal(syntax.vectors_qpel, whole.vectors_qpel * blocks[..., None])
            assert np.array_equal(syntax.distances, whole.distances * blocks)
            assert np.array_equal(syntax.intra_modes, np.where(blocks, whole.intra_modes, NOT_INTRA))
            if extent.end > kept:
                trimmed = extent.trimmed(short)
                (again,) = read(picture, [replace(source, data=trimmed)]).extents
                assert again.on_last_bit and again.end == extent.end
                shown = decode_as_is([*(data for _, data in coded[:index]), sets + b"\0\0\1" + trimmed])
                place = sorted(stamp for stamp, _ in coded[: index + 1]).index(coded[index][0])
                samples = blocks.repeat(4, 0).repeat(4, 1)
                assert np.array_equal(shown[place][samples], truth[coded[index][0]][0][samples])
            kept = extent.end
        assert kept == 20


@pytest.mark.parametrize("params", ["", "tff=1"])
def test_vectors_over_distances_give_the_true_speed(params):
    frames = moving_texture(7, 176, 128, step=(3, 2))
    for picture in pictures_of(encode(frames, "bframes=2:b-adapt=0:ref=2:" + params))[1:]:
        syntax = read(picture).syntax
        used = syntax.distances != 0
        per_frame = 2 * syntax.vectors_qpel[used] / syntax.distances[used][:, None]
        assert np.median(per_frame, axis=0) == pytest.approx((12, 8), abs=0.5)


def test_field_macroblocks_are_given_in_the_frames_units():
    fields = [frame.to_ndarray(format="rgb24") for frame in moving_texture(8, 176, 128, step=(6, 2))]
    for top, bottom in zip(fields[::2], fields[1::2], strict=True):
        top[1::2] = bottom[1::2]
    frames = [av.VideoFrame.from_ndarray(image, "rgb24") for image in fields[::2]]
    syntax = read(pictures_of(encode(frames, "tff=1:bframes=0:ref=1"))[-1]).syntax
    used = syntax.distances[0] != 0
    assert set(syntax.distances[0][used]) == {2}
    assert np.median(syntax.vectors_qpel[0][used], axis=0) == pytest.approx((48, 16), abs=1)


@pytest.mark.parametrize("cabac", [0, 1])
@pytest.mark.parametrize(("axis", "mode"), [(0, 0), (1, 1)])
def test_intra_modes_follow_stripes(cabac, axis, mode):
    stripes = np.random.default_rng(0).integers(0, 256, (64, 64, 3), np.uint8).take([0] * 64, axis)
    (picture,) = pictures_of(encode([av.VideoFrame.from_ndarray(stripes, "rgb24")], f"cabac={cabac}"))
    assert np.mean(read(picture).syntax.intra_modes[4:, 4:] == mode) > 0.9


@pytest.mark.parametrize("name", ["cavlc", "cabac"])
def test_bytes_missing_from_the_middle_leave_only_true_macroblocks(name):
    picture = stream(name, 352, 288, 1, ":slices=1:qp=18")[1][0]
    (source,), kept = picture.slices, []
    for start in range(4000, len(source.data) - 1000, 1000):
        arrived = read(picture, [cut_short(source, start)]).extents[0].end
        extent = read(picture, [replace(source, data=source.data[:start] + source.data[start + 184 :])]).extents[0]
        assert not extent.whole
        kept.append(0 < extent.end <= arrived)
    assert len(kept) > 10 and np.mean(kept) > 0.85


@pytest.mark.parametrize("name", ["cavlc", "cabac"])
def test_a_slice_never_reaches_into_the_next(name):
    picture = stream(name)[1][0]
    first, second = picture.slices
    extents = read(picture, [first, replace(second, first_mb_address=20)]).extents
    assert extents[0].end <= 20 and not extents[0].whole


def test_padding_after_a_whole_slice_is_tolerated():
    picture = stream("cabac")[1][1]
    reading = read(picture, [replace(source, data=source.data + b"\xff" * 5) for source in picture.slices])
    assert not reading.syntax.lost.any() and all(extent.whole for extent in reading.extents)


def test_direct_prediction_follows_the_stand_in_and_not_a_later_repair():
    _, anchor, between = pictures_of(encode(moving_texture(3, step=(4, 0)), "bframes=1:b-adapt=0:direct=temporal"))
    anchor.slices.clear()
    anchor.read().vectors_qpel[0], anchor.read().distances[0] = (400, 0), 4
    anchor.complete()
    anchor.read().vectors_qpel[0] = 0
    assert np.median(between.read().vectors_qpel[0, ..., 0]) == pytest.approx(200, abs=5)


def test_a_reading_keeps_no_other_picture_alive_and_needs_none():
    key, anchor, between = pictures_of(encode(moving_texture(3), "bframes=1:b-adapt=0"))
    reading, link = read(between), weakref.ref(anchor)
    del key, anchor
    gc.collect()
    assert link() is None
    assert np.array_equal(read(between).syntax.distances, reading.syntax.distances)
