"""Behaviour of libavcodec that repair rests on, and that FFmpeg does not promise."""

from types import SimpleNamespace

import numpy as np

from proxy.codecs.h264.decoder import H264Decoder
from proxy.codecs.picture import CodedSlice
from proxy.codecs.sequence import Sequence
from tests.support.h264 import HEIGHT, P_ONLY, PYRAMID, WIDTH, field_stream, stream, truth_of
from tests.support.video import encode, moving_texture, same, split_units

SEQUENCE = Sequence(WIDTH, HEIGHT, (0, 0, WIDTH, HEIGHT), "yuv420p")


def unparsed(units, sequence=SEQUENCE, ends_frame=True, second_field=False):
    """A picture that no parser has seen, so that libavcodec gets just these units."""
    slices = tuple(map(CodedSlice._make, enumerate(units)))
    plain = {"parameter_sets": (), "sei": [], "slices_in_order": True, "starts_late": False}
    plain["second_field"] = second_field
    return SimpleNamespace(film_grain=False, sequence=sequence, ends_frame=ends_frame, received=lambda: slices, **plain)


def decode_units(decoder, units, **picture):
    return decoder.decode(unparsed(units, **picture), unparsed(units).received())


def decode_one(decoder, data, sequence=SEQUENCE):
    return decode_units(decoder, split_units(data), sequence=sequence).planes


def test_an_end_of_sequence_unit_releases_each_frame_and_keeps_the_references():
    decoder, truth = H264Decoder(), truth_of(stream(PYRAMID))
    assert all(same(decode_one(decoder, data), truth[timestamp]) for timestamp, data in stream(PYRAMID))


def test_a_frame_is_the_decoders_own_reference():
    decoder, pictures = H264Decoder(), stream(P_ONLY)
    decode_one(decoder, pictures[0][1])[0][:] = 0
    assert np.median(decode_one(decoder, pictures[1][1])[0]) < 5


def test_the_rows_below_the_crop_are_there():
    (_, data), *_ = encode(moving_texture(1, 72, 40))
    assert decode_one(H264Decoder(), data, Sequence(80, 48, (0, 0, 72, 40), "yuv420p"))[0].shape == (48, 80)
    assert decode_one(H264Decoder(), data) is None


def test_a_picture_can_be_fed_slice_by_slice():
    decoder, pictures = H264Decoder(), stream(f"{PYRAMID}:slices=4")
    truth = truth_of(pictures)
    decode_one(decoder, pictures[0][1])
    for timestamp, data in pictures[1:]:
        for count in range(1, 5):
            decoder.advance(unparsed(split_units(data)[:count]))
        assert same(decode_units(decoder, []).planes, truth[timestamp])


def test_each_field_is_a_packet_of_its_own():
    decoder, pictures = H264Decoder(), field_stream()
    assert not decode_units(decoder, split_units(pictures[0][1]), ends_frame=False).failed
    assert same(decode_units(decoder, split_units(pictures[1][1]), second_field=True).planes, truth_of(pictures)[0])


def test_libavcodec_conceals_only_when_asked():
    pictures = stream(f"{P_ONLY}:slices=4")
    errors = []
    for native in (True, False):
        decoder = H264Decoder(native)
        decode_one(decoder, pictures[0][1])
        planes = decode_units(decoder, split_units(pictures[1][1])[:3]).planes
        errors.append(np.abs(planes[0] - truth_of(pictures)[pictures[1][0]][0].astype(int)).mean())
    assert errors[0] * 3 < errors[1]


def test_a_refused_slice_in_part_of_a_picture_harms_nothing():
    decoder, pictures = H264Decoder(), stream(P_ONLY)
    decode_one(decoder, pictures[0][1])
    decoder.advance(unparsed([b"\x41\x99\x20\xff\xff"]))  # names a parameter set that does not exist
    assert decode_units(decoder, []).planes is None
    assert same(decode_one(decoder, pictures[1][1]), truth_of(pictures)[pictures[1][0]])


def test_a_packet_of_two_pictures_does_not_put_later_frames_out_of_step():
    decoder, pictures = H264Decoder(), stream(P_ONLY)
    decode_one(decoder, pictures[0][1])
    decode_units(decoder, split_units(pictures[1][1]), ends_frame=False)
    decode_one(decoder, pictures[2][1])
    assert same(decode_one(decoder, pictures[3][1]), truth_of(pictures)[pictures[3][0]])
