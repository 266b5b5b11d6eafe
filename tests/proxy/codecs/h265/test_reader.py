from dataclasses import replace

import numpy as np
import pytest

from proxy.codecs.h265.parser import H265Parser
from proxy.units import Unit
from tests.support.h265 import SLICED, UNFILTERED, accept_all, coded, flat, play, received_luma, units_of
from tests.support.video import encode, moving_texture, split_units

ALL_TOOLS = "amp=1:rect=1:tskip=1:signhide=1:max-merge=5:tu-intra-depth=3:tu-inter-depth=3:weightb=1:ref=4:rd=4"
STREAMS = [
    ("bframes=0:ref=1", "yuv420p"),
    (ALL_TOOLS, "yuv420p"),
    (SLICED, "yuv420p"),
    ("pools=2:ctu=32:crf=24:aq-mode=2:qg-size=8:scaling-list=default", "yuv420p10le"),
    ("ctu=32:min-cu-size=16:max-tu-size=8:rect=1:max-merge=1", "yuv420p"),
    ("qp=2:cu-lossless=1:rd=3", "yuv420p"),
    ("lossless=1", "yuv420p"),
    (ALL_TOOLS, "yuv422p10le"),
    (ALL_TOOLS, "yuv444p12le"),
    ("", "gray"),
]
_TAPS = np.array([[0, 0, 0, 64, 0, 0, 0, 0], [-1, 4, -10, 58, 17, -5, 1, 0], [-1, 4, -11, 40, 40, -11, 4, -1]])
LUMA_FILTER = np.vstack([_TAPS, _TAPS[1, ::-1]])  # Table 8-8


@pytest.mark.parametrize(("params", "pixel_format"), STREAMS)
def test_every_slice_ends_on_its_last_bit(params, pixel_format):
    pictures = accept_all(H265Parser(), flat(units_of(coded(params, 6, pixel_format=pixel_format))))
    assert len(pictures) == 6
    for picture in pictures:
        syntax, extents, *_ = picture.slices.read()
        assert [extent.exact for extent in extents] == [True] * len(picture.slices.segments)
        assert not syntax.lost.any()
        assert np.array_equal(syntax.distances.any(axis=0), syntax.intra_modes < 0)


def interpolate(luma, vectors):
    """8.5.3.3.3.1 for each sample, at 14 bits."""
    height, width = luma.shape
    y, x = np.indices(luma.shape)
    taps = np.arange(-3, 5)
    rows = np.clip((y + (vectors[..., 1] >> 2))[..., None] + taps, 0, height - 1)
    columns = np.clip((x + (vectors[..., 0] >> 2))[..., None] + taps, 0, width - 1)
    patches = luma[rows[..., None], columns[..., None, :]].astype(np.int64)
    return (
        np.einsum("yxrc,yxr,yxc->yx", patches, LUMA_FILTER[vectors[..., 1] & 3], LUMA_FILTER[vectors[..., 0] & 3]) >> 6
    )


@pytest.mark.parametrize(("error_qpel", "least", "most"), [(0, 0.95, 1), (1, 0, 0.6)])
def test_vectors_predict_the_decoded_samples(error_qpel, least, most):
    """At this quantiser few inter blocks have a residual, so prediction alone gives what libavcodec decodes."""
    params = f"{ALL_TOOLS}:{UNFILTERED}:weightp=0:weightb=0:qp=51:ipratio=16:bframes=3:b-adapt=0:rd=2:psy-rd=0"
    result = play(flat(units_of(coded(params, 9, (128, 96)))))
    matches, kinds = [], set()
    for (epoch, poc), decoded in result.items():
        syntax = decoded.picture.read()
        vectors, distances = (array.repeat(4, 1).repeat(4, 2) for array in (syntax.vectors_qpel, syntax.distances))
        total, count = np.zeros(distances.shape[1:], np.int64), np.count_nonzero(distances, axis=0)
        for slot in range(2):
            for distance in set(np.unique(distances[slot]).tolist()) - {0}:
                reference = result[epoch, poc - distance].planes[0]
                total += interpolate(reference, vectors[slot] + error_qpel) * (distances[slot] == distance)
        predicted = np.clip(total + 32 * count >> 5 + count, 0, 255)
        matches.append((predicted == decoded.planes[0])[count > 0])
        kinds |= set(count.ravel().tolist())
    assert kinds == {0, 1, 2}
    assert least <= np.concatenate(matches).mean() <= most


@pytest.mark.parametrize(("across", "down", "mode"), [(1, 0, 0), (0, 1, 1), (1, 1, 3), (1, -1, 4)])
def test_intra_directions_follow_stripes(across, down, mode):
    frame = moving_texture(1, 64, 64)[0]
    y, x = np.indices((64, 64))
    np.frombuffer(frame.planes[0], np.uint8).reshape(64, -1)[:, :64] = 128 + 100 * np.sin((across * x + down * y) / 2)
    [(_, data)] = encode([frame], "pools=none:ctu=16", "libx265")
    [picture] = accept_all(H265Parser(), map(Unit, split_units(data)))
    assert np.mean(picture.read().intra_modes[4:, 4:] == mode) > 0.8


@pytest.mark.parametrize("params", ["qp=34", "pools=2:crf=30:aq-mode=1"])
@pytest.mark.parametrize("index", [0, 1])
def test_a_cut_at_any_byte_keeps_just_the_blocks_that_arrived(params, index):
    pictures = units_of(coded(f"ctu=16:bframes=0:{UNFILTERED}:{params}", 2, (72, 64)))
    *before, last = flat(pictures[: index + 1])
    truth = play([*before, last])[1, index]
    kept = []
    for size in range(truth.picture.slices.segments[0].data_start, len(last.data) + 1):
        decoded = play([*before, replace(last, data=last.data[:size], cut=True)])[1, index]
        arrived = received_luma(decoded)
        assert np.array_equal(decoded.planes[0][arrived], truth.planes[0][arrived])
        kept.append(np.count_nonzero(~decoded.picture.read().lost))
    assert kept == sorted(kept) and (kept[0], kept[-1]) == (0, 20) and kept[-2] < 20
    if index == 0:  # every intra block takes some bytes, so each must appear in turn
        assert set(kept) == set(range(21))


def test_a_trimmed_slice_is_whole_and_has_an_entry_point_for_each_row_left():
    *before, last = units_of(coded("ctu=16:pools=2", 1))[0]
    [picture] = accept_all(H265Parser(), [*before, replace(last, data=last.data[: len(last.data) // 2], cut=True)])
    [again] = accept_all(H265Parser(), [*before, *(Unit(each.data) for each in picture.complete())])
    extents = again.slices.read().extents
    assert all(extent.exact for extent in extents) and not again.read().lost.any()
    rows = (extents[0].end - 1) // 9
    assert extents[0].end == picture.slices.read().extents[0].end and 0 < rows < 6
    assert extents[0].segment.entry_point_offsets == picture.slices.segments[0].entry_point_offsets[:rows]


def test_a_slice_with_a_piece_missing_from_its_middle_is_not_believed():
    pictures = units_of(coded(SLICED))
    middle = pictures[0][-2]
    spliced = replace(middle, data=middle.data[:60] + middle.data[70:])
    [picture] = accept_all(H265Parser(), [*pictures[0][:-2], spliced, pictures[0][-1]])
    syntax, (first, last), *_ = picture.slices.read()
    assert np.flatnonzero(syntax.lost).tolist() == list(range(first.end, last.segment.address))
    assert (syntax.intra_modes[syntax.lost.repeat(4, 0).repeat(4, 1)] < 0).all()


def test_junk_after_a_whole_slice_loses_nothing():
    units = [replace(unit, data=unit.data + b"\x55\xaa") for unit in units_of(coded(SLICED))[0]]
    assert not accept_all(H265Parser(), units)[0].read().lost.any()
