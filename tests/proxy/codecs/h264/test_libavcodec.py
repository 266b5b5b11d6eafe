"""Behaviour of libavcodec that repair rests on, and that FFmpeg does not promise."""

import numpy as np

from proxy.codecs.h264.decoder import Decoder
from proxy.codecs.sequence import Sequence
from tests.support.h264 import HEIGHT, P_ONLY, PYRAMID, WIDTH, field_stream, stream, truth_of
from tests.support.video import encode, moving_texture, same, split_units

SEQUENCE = Sequence(WIDTH, HEIGHT, (0, 0, WIDTH, HEIGHT), "yuv420p")


def decode_one(decoder, data, sequence=SEQUENCE):
    decoder.feed(split_units(data), partial=False)
    return decoder.take_planes(sequence)


def test_an_end_of_sequence_unit_releases_each_frame_and_keeps_the_references():
    decoder, truth = Decoder(False), truth_of(stream(PYRAMID))
    assert all(same(decode_one(decoder, data), truth[timestamp]) for timestamp, data in stream(PYRAMID))


def test_a_frame_is_the_decoders_own_reference():
    decoder, pictures = Decoder(False), stream(P_ONLY)
    decode_one(decoder, pictures[0][1])[0][:] = 0
    assert np.median(decode_one(decoder, pictures[1][1])[0]) < 5


def test_the_rows_below_the_crop_are_there():
    (_, data), *_ = encode(moving_texture(1, 72, 40))
    assert decode_one(Decoder(False), data, Sequence(80, 48, (0, 0, 72, 40), "yuv420p"))[0].shape == (48, 80)
    assert decode_one(Decoder(False), data) is None


def test_a_picture_can_be_fed_slice_by_slice():
    decoder, pictures = Decoder(False), stream(f"{PYRAMID}:slices=4")
    truth = truth_of(pictures)
    decode_one(decoder, pictures[0][1])
    for timestamp, data in pictures[1:]:
        for unit in split_units(data):
            decoder.feed([unit], partial=True)
        assert same(decoder.take_planes(SEQUENCE), truth[timestamp])


def test_each_field_is_a_packet_of_its_own():
    decoder, pictures = Decoder(False), field_stream()
    decoder.feed(split_units(pictures[0][1]), partial=False)
    assert not decoder.failed
    assert same(decode_one(decoder, pictures[1][1]), truth_of(pictures)[0])


def test_libavcodec_conceals_only_when_asked():
    pictures = stream(f"{P_ONLY}:slices=4")
    errors = []
    for native in (True, False):
        decoder = Decoder(native)
        decode_one(decoder, pictures[0][1])
        decoder.feed(split_units(pictures[1][1])[:3], partial=False)
        errors.append(
            np.abs(decoder.take_planes(SEQUENCE)[0] - truth_of(pictures)[pictures[1][0]][0].astype(int)).mean()
        )
    assert errors[0] * 3 < errors[1]


def test_a_refused_slice_in_part_of_a_picture_harms_nothing():
    decoder, pictures = Decoder(False), stream(P_ONLY)
    decode_one(decoder, pictures[0][1])
    decoder.feed([b"\x41\x99\x20\xff\xff"], partial=True)  # names a parameter set that does not exist
    assert decoder.take_planes(SEQUENCE) is None
    assert same(decode_one(decoder, pictures[1][1]), truth_of(pictures)[pictures[1][0]])


def test_a_packet_of_two_pictures_does_not_put_later_frames_out_of_step():
    decoder, pictures = Decoder(False), stream(P_ONLY)
    decode_one(decoder, pictures[0][1])
    decoder.feed(split_units(pictures[1][1]), partial=False)
    decode_one(decoder, pictures[2][1])
    assert same(decode_one(decoder, pictures[3][1]), truth_of(pictures)[pictures[3][0]])
