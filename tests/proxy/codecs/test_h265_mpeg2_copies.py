"""A copy of a parser goes on alone, and a closed picture stays as it is."""

from copy import deepcopy
from dataclasses import replace

import pytest

from proxy.codecs.mpeg2.headers.syntax import LAST_SLICE
from proxy.codecs.registry import decoder_class, parser_class
from tests.support import h265, mpeg2
from tests.support.video import packets_lost, same


def h265_units(lossy):
    pictures = h265.units_of(h265.coded(h265.SLICED))
    return h265.without(pictures, lambda index, number: lossy and (index == 5 or (index + number) % 4 == 3))


def mpeg2_units(coded, lossy):
    def lost(index, code):  # a picture, a header and some slices
        return index == 4 or (index == 7 and not 1 < code <= LAST_SLICE) or (index % 3 == 2 and code == 2)

    return mpeg2.deliver(coded, lambda index, code: lossy and lost(index, code))


STREAMS = {
    "h265": ("h265", h265_units),
    "mpeg2 frames": ("mpeg2", lambda lossy: mpeg2_units(mpeg2.stream(10), lossy)),
    "mpeg2 fields": ("mpeg2", lambda lossy: mpeg2_units(mpeg2.field_stream(), lossy)),
}


def feed(parser, units, pictures):
    """Add to `pictures`, closing each as the next begins."""
    for unit in units:
        for picture in parser.accept(unit):
            if picture not in pictures[-1:]:
                if pictures:
                    pictures[-1].closed = True
                pictures.append(picture)
    return pictures


def described(pictures):
    return [(p.epoch, p.poc, p.time, p.invented, p.references, len(p.retained), p.received()) for p in pictures]


@pytest.mark.parametrize("lossy", [False, True])
@pytest.mark.parametrize("name", STREAMS)
def test_a_copy_taken_at_any_unit_goes_on_alone(name, lossy):
    codec, units = STREAMS[name][0], STREAMS[name][1](lossy)
    expected = described(feed(parser_class(codec)(), units, []))
    parser, pictures = parser_class(codec)(), []
    for index, unit in enumerate(units):
        twin, twins = deepcopy((parser, pictures))
        assert all((a is b) == a.closed for a, b in zip(pictures, twins, strict=True))
        other, others = deepcopy((parser, pictures))
        feed(other, [replace(later, gap=packets_lost(2)) for later in units[index + 1 : index + 20]], others)
        feed(parser, [unit], pictures)
        assert described(feed(twin, units[index:], twins)) == expected
    assert described(pictures) == expected


def test_a_copy_shares_the_collocated_chain_and_sees_no_later_gap():
    units, parser = h265_units(False), parser_class("h265")()
    picture = feed(parser, units[:-1], [])[-1]
    _, twin = deepcopy((parser, picture))
    parser.accept(replace(units[-1], gap=packets_lost(1)))
    assert twin.slices.collocated is picture.slices.collocated is not None
    assert picture.slices.segments[1].gap_after and not twin.slices.segments[1].gap_after


@pytest.mark.parametrize("name", STREAMS)
def test_a_closed_picture_takes_no_more_slices(name):
    codec, units = STREAMS[name][0], STREAMS[name][1](False)
    parser = parser_class(codec)()
    picture = feed(parser, units[:-1], [])[-1]
    picture.closed, before = True, described([picture])
    assert parser.accept(units[-1]) == [picture]
    assert described([picture]) == before


@pytest.mark.parametrize("name", STREAMS)
def test_closed_pictures_decode_twice_alike(name):
    codec, units = STREAMS[name][0], STREAMS[name][1](True)
    pictures = feed(parser_class(codec)(), units, [])

    def frames():
        decoder = decoder_class(codec)()
        results = (decoder.decode(picture, picture.complete()) for picture in pictures)
        return [[plane.copy() for plane in result.planes] for result in results if result.planes]

    first = frames()
    assert len(first) == sum(picture.ends_frame for picture in pictures)
    assert all(same(a, b) for a, b in zip(first, frames(), strict=True))
