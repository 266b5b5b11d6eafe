"""Without loss, and the behaviour of libavcodec that repair rests on."""

import gc
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from proxy.codecs.errors import BitstreamError, LimitError
from proxy.codecs.h265.decoder import H265Decoder
from proxy.codecs.h265.headers import nal
from proxy.codecs.h265.parser import H265Parser
from proxy.codecs.h265.reader import slices
from proxy.codecs.h265.references.rps import RpsEntry
from proxy.units import Unit
from tests.support import h265_synthetic as synthetic
from tests.support.h265 import SLICED, accept_all, coded, flat, is_slice, planes_from, play, units_of
from tests.support.video import decode, same

OPEN_GOP = "keyint=6:min-keyint=6:bframes=3:b-adapt=0:open-gop=1"


def in_display_order(result):
    return [result[key].planes for key in sorted(result)]


@pytest.mark.parametrize(
    ("params", "pixel_format"),
    [
        ("bframes=0", "yuv420p"),
        ("bframes=4:b-adapt=0:ref=4:temporal-layers=3", "yuv420p"),
        (OPEN_GOP, "yuv420p"),
        ("keyint=4:min-keyint=4:open-gop=0:radl=2:bframes=3:b-adapt=0", "yuv420p"),
        ("log2-max-poc-lsb=4:bframes=1:hrd=1:vbv-bufsize=500:vbv-maxrate=500:crf=28:aud=1", "yuv420p10le"),
        (SLICED, "yuv422p10le"),
    ],
)
def test_each_picture_comes_from_its_own_call_and_is_exact(params, pixel_format):
    pictures = coded(params, 20, pixel_format=pixel_format)
    result = play(flat(units_of(pictures)))
    expected = decode(pictures, "hevc")
    assert len(result) == len(expected) == 20
    assert all(map(same, in_display_order(result), expected))
    assert {decoded.picture.sequence.pixel_format for decoded in result.values()} == {pixel_format}


def test_sequence_describes_the_stream():
    units = flat(units_of(coded("sar=2:range=full:bframes=3", 2, (130, 98))))
    sequence = accept_all(H265Parser(), units)[0].sequence
    assert (sequence.coded_width, sequence.coded_height, sequence.crop) == (136, 104, (0, 0, 130, 98))
    assert (sequence.rate, sequence.sample_aspect, sequence.full_range) == (30, Fraction(12, 11), True)
    assert sequence.reorder_depth == 2


def test_a_write_into_the_planes_reaches_later_pictures():
    decoder, source = H265Decoder(), synthetic.Synthesiser()
    first, second = accept_all(H265Parser(), source.first() + source.picture(1, [RpsEntry(0, True)], 1, (3, -2)))
    synthetic.paint_first(decoder, first)
    assert np.array_equal(planes_from(decoder, second)[0], synthetic.shifted((3, -2)))


def test_a_picture_that_is_not_for_output_is_still_returned_for_repair():
    decoder, source = H265Decoder(), synthetic.Synthesiser()
    first, hidden = accept_all(
        H265Parser(), source.first() + source.picture(1, [RpsEntry(0, True)], 1, (1, 1), shown=False)
    )
    synthetic.paint_first(decoder, first)
    assert first.shown and not hidden.shown
    assert np.array_equal(planes_from(decoder, hidden)[0], synthetic.shifted((1, 1)))


def test_the_senders_vps_is_not_needed():
    pictures = coded("bframes=0", 20)
    units = [unit for unit in flat(units_of(pictures)) if unit.data[0] >> 1 != nal.VPS]
    assert all(map(same, in_display_order(play(units)), decode(pictures, "hevc")))


@pytest.mark.parametrize("after_end_of_sequence", [False, True])
def test_starting_at_a_cra_picture_skips_only_its_leading_pictures(after_end_of_sequence):
    pictures = coded(OPEN_GOP, 20)
    units = units_of(pictures)
    cra = next(index for index, picture in enumerate(units) if picture[-1].data[0] >> 1 == nal.CRA)
    assert units[cra + 1][-1].data[0] >> 1 in nal.RASL
    before = [*flat(units[: cra + 3]), Unit(b"\x48\x01")] if after_end_of_sequence else units[0][:-1]
    result = play(before + flat(units[cra:]))
    last_epoch = {key: decoded for key, decoded in result.items() if key[0] == max(result)[0]}
    assert len(last_epoch) == 14
    assert all(map(same, in_display_order(last_epoch), decode(pictures, "hevc")[6:]))


def test_a_new_size_starts_a_new_epoch():
    small, large = coded("bframes=0", 2, (64, 64)), coded("bframes=0", 20)[:2]
    assert all(map(same, in_display_order(play(flat(units_of(small + large)))), decode(small + large, "hevc")))


def test_a_recovery_point_marks_where_a_refresh_begins():
    first, second, third = units_of(coded("bframes=0", 20))[:3]
    user_data, recovery_in_5 = b"\x05\xff\x01" + b"x" * 256, b"\x06\x02\x14\x40"
    sei = Unit(b"\x4e\x01" + user_data + recovery_in_5 + b"\x80")
    pictures = accept_all(H265Parser(), [*first, sei, *second, *third])
    assert [picture.recovery_frames for picture in pictures] == [0, 5, None]


def test_slices_before_their_parameter_sets_and_other_layers_are_passed_over():
    units = units_of(coded("bframes=0", 20))
    parser = H265Parser()
    assert accept_all(parser, units[1]) == []
    assert len(accept_all(parser, units[0])) == 1
    data = units[1][-1].data
    assert parser.accept(Unit(data[:1] + b"\x09" + data[2:])) == []


def test_a_cut_parameter_set_leaves_the_known_one_in_place():
    units = units_of(coded("bframes=0", 20))
    parser = H265Parser()
    accept_all(parser, units[0])
    for unit in units[0][:-1]:
        for size in range(2, len(unit.data)):
            parser.accept(replace(unit, data=unit.data[:size], cut=True))
    assert [(picture.epoch, picture.poc) for picture in accept_all(parser, units[1])] == [(1, 1)]


def test_a_repeated_slice_is_refused():
    first = units_of(coded(SLICED))[0]
    parser = H265Parser()
    accept_all(parser, first)
    with pytest.raises(BitstreamError, match="starts before"):
        parser.accept(first[-1])


def test_a_huge_picture_is_refused():
    with pytest.raises(LimitError):
        H265Parser().accept(Unit(synthetic.sps(size=(16384, 16384))))


@pytest.mark.parametrize("accepted", [False, True])
def test_only_a_whole_last_slice_ends_a_picture(accepted):
    tiled = synthetic.Synthesiser(pps_unit=synthetic.pps(tiles=(2, 2)))
    dependent = [tiled.first(), tiled.picture(1, [RpsEntry(0, True)], 1, (5, 5), dependent=True)]
    for pictures in (units_of(coded(SLICED)), dependent):
        parser = H265Parser()
        for picture in pictures:
            for unit in picture:
                if accepted:
                    parser.accept(unit)
                assert parser.ends_picture(unit) == (unit is picture[-1])
                assert not (is_slice(unit) and parser.ends_picture(replace(unit, data=unit.data[:-1])))
                if not accepted:
                    parser.accept(unit)


def test_unread_pictures_are_kept_only_up_to_a_limit(monkeypatch):
    def alive():
        return sum(type(thing) is slices.PictureSegments for thing in gc.get_objects())

    monkeypatch.setattr(slices, "MAX_CHAIN_PICTURES", 5)
    units, parser = flat(units_of(coded("bframes=0", 20))), H265Parser()
    gc.collect()
    before = alive()
    last = accept_all(parser, units)[-1]
    assert alive() - before == 6
    assert last.read().distances.any()
    assert alive() - before <= 4  # the DPB
