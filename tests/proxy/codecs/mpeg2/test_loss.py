import pytest

from proxy.codecs.errors import BitstreamError, LimitError
from proxy.codecs.mpeg2.decoder import Mpeg2Decoder
from proxy.codecs.mpeg2.headers.syntax import EXTENSION, GOP, LAST_SLICE, PICTURE
from proxy.codecs.mpeg2.parser import Mpeg2Parser
from proxy.units import Unit
from tests.support.mpeg2 import deliver, field_stream, pictures_of, play, stream, truth_of
from tests.support.video import TICKS, same

# Its frames in coding order: I0 P3 B1 B2 I6 B4 B5 P9 B7 B8 I12 B10 B11 P15 B13 B14 I18 B16 B17
COUNT = 19


def is_slice(code):
    return PICTURE < code <= LAST_SLICE


def assert_exact(coded, lost, stamped=True, absent=()):
    """With true samples in its holes, every frame is right and in its place."""
    truth = truth_of(coded)
    frames = play(deliver(coded, lost, stamped), truth)
    assert sorted(frames) == [number for number in range(len(truth)) if number not in absent]
    assert [number for number, planes in frames.items() if not same(planes, truth[number])] == []


@pytest.mark.parametrize("options", [{}, {"flags": "+ilme+ildct"}, {"pixel_format": "yuv422p"}, {"ps": "60"}])
def test_lost_slices_are_mended_in_the_loop(options):
    assert_exact(stream(**options), lambda picture, code: is_slice(code) and (picture + code) % 3 == 0 and code > 1)


@pytest.mark.parametrize("stamped", [True, False])
@pytest.mark.parametrize("index", range(7, 16))
def test_a_lost_picture_is_invented_if_it_was_a_reference(index, stamped):
    coded = stream(COUNT)
    absent = [coded[index][0] // TICKS] if index % 3 != 1 else []
    assert_exact(coded, lambda picture, _: picture == index, stamped, absent)


@pytest.mark.parametrize("first", [7, 10])
def test_a_reference_lost_with_its_b_pictures_is_invented(first):
    assert_exact(stream(COUNT), lambda picture, _: first <= picture < first + 3, absent=(first, first + 1))


@pytest.mark.parametrize("index", range(3, 9))
def test_a_lost_picture_is_invented_in_a_stream_without_b_pictures(index):
    assert_exact(stream(bf="0"), lambda picture, _: picture == index)


@pytest.mark.parametrize("stamped", [True, False])
@pytest.mark.parametrize("index", range(7, 16))
def test_a_lost_header_is_rebuilt_and_the_slices_kept(index, stamped):
    def lost(picture, code):
        return picture == index and not 2 < code <= LAST_SLICE

    assert_exact(stream(COUNT), lost, stamped)
    assert pictures_of(deliver(stream(COUNT), lost, stamped))[index].read().lost.sum() == 2 * 11


@pytest.mark.parametrize("index", [1, 2])
def test_a_header_is_rebuilt_before_any_of_its_type_was_seen(index):
    coded = stream(step=(9, 5))
    true = pictures_of(deliver(coded))[index]
    rebuilt = pictures_of(deliver(coded, lambda picture, code: picture == index and not is_slice(code)))[index]
    assert max(true.coding.forward_f_code) > 1 and not rebuilt.invented
    assert rebuilt.poc == true.poc and (rebuilt.read().vectors_qpel == true.read().vectors_qpel).all()


@pytest.mark.parametrize("code", [EXTENSION, GOP, PICTURE])
def test_one_header_lost_alone_costs_nothing(code):
    units = deliver(stream(COUNT), lambda picture, other: picture == 10 and other == code)
    frames = play(units)
    assert all(same(frames[number], true) for number, true in enumerate(truth_of(stream(COUNT))))


@pytest.mark.parametrize(
    ("options", "index"), [({}, 7), ({}, 8), ({}, 9), ({}, 12), ({"bf": "0"}, 3), ({"bf": "0"}, 5)]
)
def test_a_gap_that_joins_two_pictures_is_found(options, index):
    def lost(picture, code):
        return (picture == index and 3 < code <= LAST_SLICE) or (picture == index + 1 and not 5 < code <= LAST_SLICE)

    coded = stream(COUNT, **options)
    assert_exact(coded, lost)
    pair = pictures_of(deliver(coded, lost))[index : index + 2]
    assert [picture.read().lost.sum() for picture in pair] == [5 * 11, 5 * 11]


def test_slices_that_fit_no_missing_picture_add_no_frame():
    units = deliver(stream())
    at = next(index for index, unit in enumerate(units) if unit.timestamp == 4 * TICKS and unit.data[0] == 8)
    assert len(pictures_of(units[: at + 1] + units[at - 3 :])) == 13


@pytest.mark.parametrize("index", range(4, 9))
def test_a_lone_field_gets_a_partner(index):
    pictures = pictures_of(deliver(field_stream(), lambda picture, _: picture == index))
    assert [(p.poc, p.second_field, p.invented) for p in pictures] == [(n, n % 2 == 1, n == index) for n in range(12)]
    assert_exact(field_stream(), lambda picture, _: picture == index)


@pytest.mark.parametrize("index", [6, 7])
def test_a_fields_header_is_rebuilt(index):
    pictures = pictures_of(deliver(field_stream(), lambda picture, code: picture == index and not is_slice(code)))
    whole = pictures_of(deliver(field_stream()))
    assert [(p.poc, p.structure, p.invented) for p in pictures] == [(p.poc, p.structure, False) for p in whole]


def test_the_last_field_gets_a_partner():
    assert sorted(play(deliver(field_stream()[:3]))) == [0, 1]


def test_joining_an_open_group_leaves_out_its_leading_pictures():
    truth, frames = truth_of(stream()), play(deliver(stream()[2:]))
    assert sorted(frames) == list(range(2, 9))
    assert all(same(planes, truth[number + 4]) for number, planes in frames.items())


def test_a_new_size_starts_a_new_epoch():
    decoder = Mpeg2Decoder()
    pictures = pictures_of(deliver(stream(4) + stream(4, size=(64, 48))))
    assert [(p.epoch, decoder.decode(p, p.received()).planes[0].shape) for p in pictures] == [(0, (128, 176))] * 4 + [
        (1, (48, 64))
    ] * 4


def test_order_rises_without_group_headers_and_across_the_wrap():
    units = deliver(stream(bf="0"), stamped=False)
    units = [unit for unit in units if unit.data[0] != GOP]
    for number, unit in enumerate((unit for unit in units if unit.data[0] == PICTURE), 1020):
        unit.data = b"\0" + (number % 1024 << 6 | unit.data[2] & 63).to_bytes(2) + unit.data[3:]
    assert [picture.poc for picture in pictures_of(units)] == list(range(2040, 2066, 2))


def test_groups_without_headers_keep_their_order():
    units = [unit for unit in deliver(stream(), stamped=False) if unit.data[0] != GOP]
    assert [picture.poc for picture in pictures_of(units)] == [2 * stamp // TICKS for stamp, _ in stream()]


def test_a_stream_without_b_pictures_is_not_held_back():
    assert [p.sequence.reorder_depth for p in pictures_of(deliver(stream(bf="0")))] == [1] + [0] * 12
    assert {p.sequence.reorder_depth for p in pictures_of(deliver(stream()))} == {1}


def test_a_row_lost_without_notice_fails_the_decode():
    decoder = Mpeg2Decoder()
    (picture,) = pictures_of([unit for unit in deliver(stream()[:1]) if unit.data[0] != 4])
    assert decoder.decode(picture, picture.received()).failed


def test_a_size_past_the_limit_is_refused_until_a_sane_one_comes():
    parser, (header, extension, *rest) = Mpeg2Parser(), deliver(stream()[:1])
    parser.accept(header)
    with pytest.raises(LimitError):
        parser.accept(Unit(extension.data[:3] + b"\xe0" + extension.data[4:]))
    assert [picture for unit in rest for picture in parser.accept(unit)] == []
    assert len(pictures_of([header, extension, *rest], parser)) == 1
    with pytest.raises(BitstreamError):
        parser.accept(Unit(header.data[:5], cut=True))
