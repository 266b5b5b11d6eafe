"""Units in, pictures out."""

import gc
import weakref
from dataclasses import replace

import pytest

from proxy.codecs.errors import BitstreamError
from proxy.codecs.h264.parser import H264Parser
from proxy.frame import FieldOrder
from proxy.units import Unit
from tests.support.h264 import (
    P_ONLY,
    PYRAMID,
    deliver,
    field_stream,
    is_slice,
    pictures_of,
    play,
    stream,
    truth_of,
    wrong_frames,
)
from tests.support.video import TICKS, encode, moving_texture

SLICED = f"{P_ONLY}:slices=4"


@pytest.mark.parametrize("advance", [False, True])
@pytest.mark.parametrize(
    "params", [SLICED, "bframes=3:ref=4:slices=2:keyint=8", "bff=1:slices=2", "keyint=1", "cabac=0:direct=temporal"]
)
def test_every_frame_is_exact_at_once_and_sorts_into_display_order(params, advance):
    pictures = stream(params)
    frames = play(deliver(pictures), advance=advance)
    assert [picture.timestamp for picture, _ in frames] == [timestamp for timestamp, _ in pictures]
    assert wrong_frames(frames, truth_of(pictures)) == []
    shown = sorted((picture for picture, _ in frames), key=lambda picture: (picture.epoch, picture.poc))
    assert [picture.timestamp for picture in shown] == list(range(0, len(pictures) * TICKS, TICKS))


@pytest.mark.parametrize("advance", [False, True])
def test_fields_come_in_pairs(advance):
    pictures = field_stream()
    assert [picture.second_field for picture in pictures_of(deliver(pictures))] == [False, True] * 6
    assert {picture.field_order for picture in pictures_of(deliver(pictures))} == {FieldOrder.TOP_FIRST}
    frames = play(deliver(pictures), advance=advance)
    assert len(frames) == 6 and wrong_frames(frames, truth_of(pictures)) == []


@pytest.mark.parametrize(
    ("params", "expected"),
    [("", FieldOrder.PROGRESSIVE), ("bff=1", FieldOrder.BOTTOM_FIRST)],
)
def test_field_order(params, expected):
    assert {picture.field_order for picture in pictures_of(deliver(stream(params, 4)))} == {expected}


def test_parameter_sets_between_slices_do_not_split_a_picture():
    pictures = stream(SLICED)
    units = deliver(pictures)
    repeated = [each for unit in units for each in (*units[:2], unit)]
    frames = play(repeated)
    assert len(frames) == len(pictures) and wrong_frames(frames, truth_of(pictures)) == []


@pytest.mark.parametrize("index", [0, 1], ids=["sps", "pps"])
def test_a_cut_parameter_set_does_not_replace_the_whole_one(index):
    pictures = stream(SLICED)
    units = deliver(pictures)
    stubs = [
        replace(units[index], data=units[index].data[:size], cut=True) for size in range(1, len(units[index].data))
    ]
    frames = play(units[:7] + stubs + units[7:])
    assert len(frames) == len(pictures) and wrong_frames(frames, truth_of(pictures)) == []


def test_slices_before_any_parameter_set_are_passed_over():
    parser = H264Parser()
    assert [parser.accept(unit) for unit in deliver(stream(SLICED)[1:3])] == [[]] * 8


def test_a_new_size_takes_effect_only_after_the_last_picture_of_the_old():
    small = encode(moving_texture(3, 64, 48), P_ONLY)
    frames = play(deliver(stream(P_ONLY)[:3] + small))
    assert wrong_frames(frames[:3], truth_of(stream(P_ONLY))) == wrong_frames(frames[3:], truth_of(small)) == []


def test_slices_out_of_order_are_put_in_order():
    pictures = stream(SLICED)
    units = deliver(pictures)
    units[-8:] = [units[index] for index in (-5, -6, -7, -8, -4, -2, -3, -1)]
    frames = play(units, advance=True)
    assert len(frames) == len(pictures) and wrong_frames(frames, truth_of(pictures)) == []


def test_units_of_other_layers_are_ignored():
    pictures = stream(SLICED)
    units = [each for unit in deliver(pictures) for each in (unit, Unit(b"\x74" + unit.data), Unit(b"\x6e\x80\x01"))]
    assert wrong_frames(play(units), truth_of(pictures)) == []


@pytest.mark.parametrize("data", [b"\xe5\x88", b"\x62\x88\x80", b"\x65", b"\x67\x42"])
def test_units_that_cannot_be_used_are_refused(data):
    with pytest.raises(BitstreamError):
        H264Parser().accept(Unit(data))


def test_an_empty_unit_touches_no_picture():
    assert H264Parser().accept(Unit(b"")) == []


def test_only_a_whole_last_slice_ends_its_picture():
    parser, ends = H264Parser(), []
    for unit in deliver(stream(SLICED)[:3]):
        ends += [parser.ends_picture(unit)] * is_slice(unit.data)
        assert not parser.ends_picture(replace(unit, data=unit.data[:-3]))
        parser.accept(unit)
    assert ends == [False, False, False, True] * 3


def test_only_a_pes_packets_first_picture_gets_its_timestamp():
    units = [replace(unit, timestamp=7) for unit in deliver(stream(SLICED)[:3])]
    assert [picture.timestamp for picture in pictures_of(units)] == [7, None, None]


def test_old_pictures_are_freed_without_the_cycle_collector():
    parser, seen = H264Parser(), []
    gc.disable()
    try:
        for picture in pictures_of(deliver(stream(PYRAMID, 60)), parser):
            picture.read()
            seen.append(weakref.ref(picture))
        assert sum(each() is not None for each in seen) <= 7
    finally:
        gc.enable()
