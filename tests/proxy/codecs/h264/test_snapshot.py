"""A copy of the parser goes on alone, and a closed picture stays as it is."""

from copy import deepcopy
from dataclasses import fields

import pytest

from proxy.codecs.h264.decoder import H264Decoder
from proxy.codecs.h264.parser import H264Parser
from tests.support.h264 import PYRAMID, deliver, field_stream, pictures_of, stream, truth_of
from tests.support.video import same

DIRECT = "bframes=3:b-adapt=0:direct=temporal:ref=3:slices=2:keyint=9"
CASES = {
    "frames": lambda: deliver(stream(DIRECT)),
    "frames with gaps": lambda: deliver(stream(DIRECT), lost={(1, 0), 5, (6, 1), 9}, cut={(3, 0)}),
    "fields": lambda: deliver(field_stream()),
    "fields with gaps": lambda: deliver(field_stream(), lost={3, (4, 1), 6, 11}),
}
cases = pytest.mark.parametrize("case", CASES)


def feed(parser, units, pictures):
    """Add the pictures that they touch to the list, and close all but its last."""
    for unit in units:
        for picture in parser.accept(unit):
            if not pictures or picture is not pictures[-1]:
                if pictures:
                    pictures[-1].closed = True
                pictures.append(picture)
    return pictures


def described(pictures):
    """All that a decoder or a repair could tell them apart by."""
    return [
        (each.epoch, each.poc, each.time, each.timestamp, each.references, len(each.retained), each.invented)
        + (each.second_field, each.starts_late, each.read().vectors_qpel.tobytes(), each.complete())
        for each in pictures
    ]


@cases
def test_a_copy_and_its_original_go_on_apart_from_any_unit(case):
    units, parser = CASES[case](), H264Parser()
    expected = described(feed(parser, units, []) + parser.finish())
    for split in range(len(units) + 1):
        parser = H264Parser()
        before = feed(parser, units[:split], [])
        other, before_other = deepcopy((parser, before))
        diverging, before_diverging = deepcopy((parser, before))
        feed(diverging, units[split + 5 :], before_diverging)
        diverging.finish()
        assert described(feed(parser, units[split:], before) + parser.finish()) == expected
        del parser, before  # the copy needs none of the pictures that only the original holds
        assert described(feed(other, units[split:], before_other) + other.finish()) == expected


def test_a_copy_shares_all_but_the_open_picture_and_takes_no_more_with_time():
    units, sizes = deliver(stream(PYRAMID, 60)), []
    for count in (20, len(units)):
        parser, memo = H264Parser(), {}
        *closed, current = feed(parser, units[:count], [])
        deepcopy(parser, memo)
        assert id(current) in memo and not any(id(picture) in memo for picture in closed)
        assert id(current.header) not in memo and id(current.slices[0]) not in memo
        sizes.append(len(memo))
    assert max(sizes) < 100 and sizes[1] <= sizes[0] + 10


@cases
def test_a_closed_picture_never_changes(case):
    def state(picture):
        values = (getattr(picture, field.name) for field in fields(picture))
        return [list(value) if isinstance(value, list) else value for value in values]

    at_closing = {picture: state(picture) for picture in pictures_of(CASES[case]())}
    decoder = H264Decoder()
    for picture in at_closing:
        decoder.decode(picture, picture.complete())
    assert all(state(picture) == then for picture, then in at_closing.items())


def test_a_closed_picture_ignores_its_late_slice():
    *units, late = deliver(stream(DIRECT)[:2])
    parser = H264Parser()
    picture = feed(parser, units, [])[-1]
    picture.closed, slices = True, picture.received()
    assert parser.accept(late) == [picture] and picture.received() == slices


@cases
def test_pictures_can_be_decoded_twice_long_after_they_were_parsed(case):
    pictures, runs = list(pictures_of(CASES[case]())), []
    for decoder in (H264Decoder(), H264Decoder()):
        results = (decoder.decode(picture, picture.complete()).planes for picture in pictures)
        runs.append([tuple(plane.copy() for plane in planes) for planes in results if planes])
    assert len(runs[0]) == sum(picture.ends_frame for picture in pictures)
    assert all(same(first, second) for first, second in zip(*runs, strict=True))
    assert same(runs[1][0], truth_of(field_stream() if "fields" in case else stream(DIRECT))[0])
