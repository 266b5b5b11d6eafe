"""Stand-ins. Given their true motion and samples, they must leave every later picture exact."""

from dataclasses import replace

import numpy as np
import pytest

from proxy.codecs.h265.decoder import H265Decoder
from proxy.codecs.h265.headers import nal
from proxy.codecs.h265.parser import H265Parser
from proxy.codecs.h265.references.rps import RpsEntry
from tests.support import h265_synthetic as synthetic
from tests.support.h265 import (
    SLICED,
    UNFILTERED,
    accept_all,
    coded,
    flat,
    planes_from,
    play,
    received_luma,
    units_of,
    without,
    wrong_pictures,
)

LOW_DELAY = "bframes=0:ref=2:keyint=8:min-keyint=8:open-gop=0"
PYRAMID = "bframes=3:b-adapt=0:ref=3:rect=1:amp=1:max-merge=4:weightb=1:keyint=8:min-keyint=8"


def invented(result):
    return [key for key, decoded in result.items() if decoded.picture.invented]


@pytest.mark.parametrize("params", [LOW_DELAY, f"{PYRAMID}:open-gop=0", f"{PYRAMID}:open-gop=1"])
@pytest.mark.parametrize("burst", [1, 2])
def test_any_lost_picture(params, burst):
    pictures = units_of(coded(params, 14))
    truth = play(flat(pictures))
    keys = list(truth)
    for first in range(1, 12):
        result = play(without(pictures, lambda index, _, first=first: 0 <= index - first < burst), truth)
        lost = keys[first : first + burst]
        assert set(keys) - set(lost) <= set(result) and set(invented(result)) <= set(lost)
        assert all(result[key].picture.shown for key in invented(result))
        # Two are invented in display order, so one cannot always have the references that it really had.
        if invented(result) == [key for key in lost if truth[key].picture.is_reference]:
            assert wrong_pictures(result, truth) == []
        needed = {(key[0], poc) for key, decoded in result.items() for poc in decoded.picture.references}
        assert needed <= set(result)


@pytest.mark.parametrize("pixel_format", ["yuv420p", "yuv420p10le", "yuv422p", "yuv444p12le", "gray"])
@pytest.mark.parametrize("lost_slices", [{0}, {1}, {0, 2}])
def test_lost_slices(pixel_format, lost_slices):
    pictures = units_of(coded(f"{SLICED}:{PYRAMID}", pixel_format=pixel_format))
    truth = play(flat(pictures))
    result = play(without(pictures, lambda index, number: index in (0, 1, 2, 5) and number in lost_slices), truth)
    assert list(result) == list(truth) and wrong_pictures(result, truth) == []
    assert sum(decoded.picture.starts_late for decoded in result.values()) == 4 * (0 in lost_slices)
    for key, decoded in result.items():
        arrived = received_luma(decoded, margin=4)
        assert np.array_equal(decoded.planes[0][arrived], truth[key].planes[0][arrived])


def test_later_pictures_read_the_stand_ins_motion_and_so_does_the_reader():
    pictures = units_of(coded(LOW_DELAY, 14))
    truth, units = play(flat(pictures)), without(pictures, lambda index, _: index == 2)
    for true_motion in (True, False):
        result = play(units, truth, true_motion)
        assert ((1, 3) not in wrong_pictures(result, truth)) == true_motion
        vectors = (played[1, 3].picture.read().vectors_qpel for played in (result, truth))
        assert np.array_equal(*vectors) == true_motion


@pytest.mark.parametrize("params", [LOW_DELAY, "keyint=1"])
def test_a_gap_that_joins_one_pictures_start_to_anothers_end(params):
    pictures = units_of(coded(f"{SLICED}:{params}", 5))
    truth = play(flat(pictures))
    units = without(pictures, lambda index, number: (2, 0) < (index, number) < (3, 2))
    if params == LOW_DELAY:  # POC alone tells them apart
        units = [replace(unit, timestamp=None) for unit in units]
    result = play(units, truth)
    assert list(result) == list(truth) and wrong_pictures(result, truth) == []
    assert [len(decoded.picture.slices.segments) for decoded in result.values()] == [3, 3, 1, 1, 3]


def test_a_lost_idr_picture_that_looks_like_a_leap_forward():
    pictures = units_of(coded("bframes=0:ref=1:keyint=12:min-keyint=12:open-gop=0:log2-max-poc-lsb=4", 15))
    truth = play(flat(pictures))
    result = play(without(pictures, lambda index, _: index == 12), truth)
    assert invented(result) == [(2, 0)] and wrong_pictures(result, truth) == []


def test_timestamps_show_a_gap_of_exactly_one_sequence():
    pictures = units_of(coded(LOW_DELAY, 14))
    truth = play(flat(pictures))
    result = play(without(pictures, lambda index, _: 4 <= index < 12), truth)
    assert invented(result) == [(2, 0), (2, 2), (2, 3)] and wrong_pictures(result, truth) == []


def test_a_pause_beside_a_small_gap_starts_no_sequence():
    pictures = units_of(coded(LOW_DELAY, 14))[:8]
    for unit in flat(pictures[5:]):
        unit.timestamp += 30_000
    assert invented(play(without(pictures, lambda index, _: index == 4))) == [(1, 4)]


@pytest.mark.parametrize("length", [5, 9, 15, 16, 22])
def test_an_outage_invents_only_what_is_needed(length):
    pictures = units_of(coded("bframes=0:ref=2:log2-max-poc-lsb=4", 32, (64, 64)))
    decoder = H265Decoder()
    result = accept_all(H265Parser(), without(pictures, lambda index, _: 0 <= index - 4 < length))
    assert sum(not picture.invented for picture in result) == 32 - length
    assert sum(picture.invented for picture in result) <= 3
    for picture in result:
        planes = planes_from(decoder, picture)
        assert abs(planes[0].mean() - 128) > 60 or picture.invented or picture.poc < 4 and picture.epoch == 1
        planes[0][:] = 20  # so that a grey reference would show


def test_joining_mid_stream_invents_hidden_references():
    pictures = units_of(coded(LOW_DELAY, 14))
    result = play(pictures[0][:-1] + flat(pictures[5:]))
    assert invented(result) and not any(result[key].picture.shown for key in invented(result))
    assert all(decoded.picture.shown for decoded in result.values() if not decoded.picture.invented)


def test_leading_pictures_survive_the_loss_of_their_cra_picture():
    pictures = units_of(coded(f"{PYRAMID}:open-gop=1", 14))
    cra = next(index for index, units in enumerate(pictures) if units[-1].data[0] >> 1 == nal.CRA)
    assert pictures[cra + 1][-1].data[0] >> 1 in nal.RASL
    truth = play(flat(pictures))
    result = play(without(pictures, lambda index, _: index == cra), truth)
    assert list(result) == list(truth) and wrong_pictures(result, truth) == []


def test_without_the_reader_only_slices_of_known_extent_are_kept():
    pictures = units_of(coded(f"{SLICED}:{UNFILTERED}:temporal-mvp=0", 3))
    truth, decoder = play(flat(pictures)), H265Decoder()
    units = without(pictures, lambda index, number: (index, number) == (0, 1))
    first, *others = accept_all(H265Parser(), units)
    first.slices.parameters.sps.readable = False
    rows = first.read().lost.all(axis=1).tolist()
    assert rows == sorted(rows, reverse=True) and rows.count(False) == 7 - first.slices.segments[1].address // 9
    assert not any(picture.read().lost.any() for picture in others)
    assert np.array_equal(planes_from(decoder, first)[0][-16:], truth[1, 0].planes[0][-16:])


@pytest.mark.parametrize(
    ("sps", "pps"),
    [
        ({"log2_max_tb": 5}, {}),
        ({"log2_ctb": 4, "pcm": True}, {"tiles": (3, 2)}),
        ({"log2_ctb": 6, "log2_max_tb": 3}, {"wavefronts": True}),
        ({"log2_min_cb": 5, "log2_ctb": 6, "log2_max_tb": 4, "pcm": True}, {"tiles": (2, 1)}),
    ],
)
def test_the_decoder_and_the_reader_both_get_the_vectors_that_a_stand_in_was_given(sps, pps):
    source, decoder = synthetic.Synthesiser(synthetic.sps(**sps), synthetic.pps(**pps)), H265Decoder()
    blocks = 8 if sps.get("log2_min_cb") == 5 else 4
    vectors = np.random.default_rng(1).integers(-40, 40, (24 // blocks, 32 // blocks, 2))
    vectors[0, :2] = (-8192, 8191), (8191, -8192)
    vectors = vectors.repeat(blocks, 0).repeat(blocks, 1)
    first, second = accept_all(H265Parser(), source.first() + source.picture(1, [RpsEntry(0, True)], 1, vectors))
    assert not first.read().lost.any() and (first.read().intra_modes >= 0).all()
    assert np.array_equal(second.read().vectors_qpel[0], 4 * vectors)
    luma = planes_from(decoder, first)[0]
    assert (luma == 128).all()
    luma[:] = synthetic.TEXTURE
    assert np.array_equal(planes_from(decoder, second)[0], synthetic.shifted(vectors))


def test_a_vector_to_a_picture_that_is_no_reference_is_scaled_to_the_nearest():
    source, decoder = synthetic.Synthesiser(), H265Decoder()
    first, second = accept_all(H265Parser(), source.first() + source.picture(3, [RpsEntry(0, True)], 1, (2, -1)))
    synthetic.paint_first(decoder, first)
    assert np.array_equal(planes_from(decoder, second)[0], synthetic.shifted((6, -3)))


def test_dependent_segments_that_start_a_tile_outlive_the_one_before():
    source, decoder = synthetic.Synthesiser(pps_unit=synthetic.pps(tiles=(4, 1))), H265Decoder()
    pictures = [source.first(), source.picture(1, [RpsEntry(0, True)], 1, (3, 2), dependent=True)]
    first, second = accept_all(H265Parser(), without(pictures, lambda index, number: (index, number) == (1, 1)))
    assert np.flatnonzero(second.read().lost.any(axis=0)).tolist() == [2, 3]
    synthetic.paint_first(decoder, first)
    expected = synthetic.shifted((3, 2))
    expected[:, 32:64] = synthetic.TEXTURE[:, 32:64]
    assert np.array_equal(planes_from(decoder, second)[0], expected)


def test_dependent_segments_without_their_parent_join_no_other_picture():
    source = synthetic.Synthesiser(pps_unit=synthetic.pps(tiles=(4, 1)))
    later = [source.picture(poc, [RpsEntry(poc - 1, True)], 1, dependent=True) for poc in (1, 2, 3)]
    units = without([source.first(), *later], lambda index, number: (1, 0) < (index, number) < (2, 2))
    result = play(units)
    assert invented(result) == [(1, 2)] and len(result[1, 1].picture.slices.segments) == 1


def test_a_long_term_reference_outlives_a_lost_picture():
    source, decoder = synthetic.Synthesiser(), H265Decoder()
    kept = RpsEntry(0, False, long_term=True)
    pictures = [source.first(), source.picture(1, [RpsEntry(0, True)], 1)]
    pictures += [source.picture(poc, [RpsEntry(poc - 1, True), kept], 1, (1, 0)) for poc in range(2, 20)]
    pictures.append(source.picture(20, [RpsEntry(19, True), kept._replace(used=True)], 20, (4, 4)))
    first, *others = accept_all(H265Parser(), without(pictures, lambda index, _: index in (5, 18)))
    assert [picture.poc for picture in others if picture.invented] == [5, 18]
    synthetic.paint_first(decoder, first)
    for picture in others:
        luma = planes_from(decoder, picture)[0]
    assert others[-1].references == (19, 0)
    assert np.array_equal(luma, synthetic.shifted((4, 4)))
