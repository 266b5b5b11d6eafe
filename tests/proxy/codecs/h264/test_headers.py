"""Parameter sets, slice headers and SEI."""

from dataclasses import replace
from fractions import Fraction

import pytest

from proxy.codecs.bits import BitWriter, escape
from proxy.codecs.errors import BitstreamError, LimitError
from proxy.codecs.h264.headers.boundary import HeaderSignature
from proxy.codecs.h264.headers.parameter_sets import parse_sps
from proxy.codecs.h264.headers.sei import read_hints
from proxy.codecs.h264.headers.slice_header import Mmco, MmcoType, Modification, parse_slice_header
from proxy.codecs.h264.headers.vui import Vui
from proxy.codecs.h264.stand_in.header import write_header
from tests.support.h264 import deliver, pictures_of, stream
from tests.support.video import encode, moving_texture, split_units


def sps_of(params="", pixel_format="yuv420p"):
    return parse_sps(split_units(encode(moving_texture(1, 72, 40), params, pixel_format=pixel_format)[0][1])[0])


def baseline_sps(width_in_mbs, height_in_mbs, crop_right=0):
    bits = BitWriter()
    bits.u(32, 0x6742001E)
    for value in (0, 0, 2, 1):  # id, log2_max_frame_num_minus4, pic_order_cnt_type, max_num_ref_frames
        bits.ue(value)
    bits.flag(False)
    bits.ue(width_in_mbs - 1)
    bits.ue(height_in_mbs - 1)
    bits.u(3, 0b111)  # frame_mbs_only_flag, direct_8x8_inference_flag, frame_cropping_flag
    for offset in (0, crop_right, 0, 0):
        bits.ue(offset)
    bits.flag(False)
    bits.trailing_bits()
    return escape(bits.to_bytes())


def test_a_sequence_is_described():
    sps = sps_of("sar=4/3:fullrange=on:bframes=3:cqm=jvt:nal-hrd=vbr:vbv-maxrate=500:vbv-bufsize=500:crf=25")
    sequence = sps.sequence
    assert (sequence.coded_width, sequence.coded_height, sequence.crop) == (80, 48, (0, 0, 72, 40))
    assert (sequence.rate, sequence.sample_aspect, sequence.full_range) == (30, Fraction(4, 3), True)
    assert sequence.reorder_depth == 2 and sps.whole


@pytest.mark.parametrize("pixel_format", ["yuv420p10le", "yuv422p", "yuv444p"])
def test_sample_formats_and_their_crop_units(pixel_format):
    sequence = sps_of("bff=1", pixel_format).sequence
    assert (sequence.pixel_format, sequence.coded_height, sequence.crop) == (pixel_format, 64, (0, 0, 72, 40))


def test_an_sps_that_ends_inside_its_vui_is_usable():
    sps = parse_sps(sps_of().data[:-3])
    assert not sps.whole and sps.sequence.crop == (0, 0, 72, 40)


def test_impossible_sizes_are_refused():
    assert parse_sps(baseline_sps(4, 3, 2)).sequence.crop == (0, 0, 60, 48)
    with pytest.raises(LimitError):
        parse_sps(baseline_sps(4000, 4000))
    with pytest.raises(BitstreamError, match="cropping"):
        parse_sps(baseline_sps(4, 3, 32))


@pytest.mark.parametrize("params", ["bframes=3:ref=4:slices=2:keyint=8", "bff=1:slices=2", "cabac=0:direct=temporal"])
def test_a_written_header_reads_back(params):
    mmcos = tuple(Mmco(operation, 3 * (operation in (1, 3)), 2 * (operation not in (1, 5))) for operation in MmcoType)
    for picture in pictures_of(deliver(stream(params))):
        header = picture.slices[-1].header
        if picture.references and picture.is_reference:
            header = replace(header, mmcos=mmcos, modifications=((Modification(2, 1),), ()))
        again = parse_slice_header(write_header(header).to_bytes() + b"\x80", lambda _, pps=header.pps: pps)
        assert replace(again, marking_end_bit=0, data_bit=0) == replace(header, marking_end_bit=0, data_bit=0)


def test_a_signature_matches_its_own_pictures_slices_and_no_others():
    pictures = list(pictures_of(deliver(stream("bframes=3:ref=4:slice-max-mbs=5"))))
    for picture in pictures:
        signature = HeaderSignature(picture.slices[0].data, picture.header)
        for other in pictures:
            expected = [0, 5, 10, 15, 20] if other is picture else [None] * 5
            assert [signature.address_of(each.data) for each in other.slices] == expected


def test_a_recovery_point_is_found_after_a_long_message_and_a_cut_unit():
    long_message = b"\x05\xff\x01" + b"x" * 256
    units = [b"\x06\x05\xff\xff\xff", b"\x06" + long_message + b"\x06\x02\x2c\x40\x80"]
    assert read_hints(units, Vui()).recovery_frame_cnt == 4
