from types import SimpleNamespace

import pytest

from proxy.codecs.clock import PictureClock
from proxy.codecs.h264.inference.gop import GopFrame, GopModel


def arrival(text):
    """P and B are references, p and b are not."""
    return GopFrame(int(text[1:]), text[0].isupper(), text[0] in "Bb")


def after_seeing(text):
    gop = GopModel()
    for each in text.split():
        gop.observe(arrival(each))
    return gop


PYRAMID = "P0 P8 B4 b2 b6 P14 B10 b12 P18 b16"


@pytest.mark.parametrize(
    ("seen", "following", "lost"),
    [
        ("P0 P2 P4", "P10", [6, 8]),
        ("P0 P4 P8", "P16", [12]),
        ("P0 P6 b2 b4 P12 b8 b10", "b14", [18]),
        ("P0 P6 b2 b4 P12 b8 b10", "P24", [18]),
        ("P0 p2 p4 P6 p8 p10", "p14", [12]),
        ("P0 P3 P6 b1 b2 P9 b4 b5 P12 b7 b8", "b10", [15]),
        (PYRAMID, "B22", [26]),
        (PYRAMID, "B20", [24]),
        (PYRAMID, "b20", [22]),
        (PYRAMID, "b24", [26, 22]),
        (f"{PYRAMID} P26", "b20", [22]),
        (f"{PYRAMID} P34 B26", "b20", [22]),
        (f"{PYRAMID} P34 B26 B22 b20", "B30", [24]),
        (f"{PYRAMID} P26", "B30", [22, 34]),
    ],
)
def test_lost_references_are_placed_by_the_pattern(seen, following, lost):
    gop = after_seeing(seen)
    assert gop.admits(len(lost), arrival(following))
    assert gop.guess(len(lost), arrival(following)) == lost


@pytest.mark.parametrize(("count", "following"), [(1, "P18"), (0, "b16"), (0, "P2"), (9, "P22"), (0, "P90")])
def test_what_cannot_follow_is_not_admitted(count, following):
    assert not after_seeing(PYRAMID).admits(count, arrival(following))


def test_any_number_of_references_gets_distinct_places():
    for count in range(1, 17):
        assert len(set(after_seeing(PYRAMID).guess(count, arrival("P24"))) - {24}) == count


def test_the_clock_trusts_display_times_and_not_coding_times():
    displayed, coded = PictureClock(2), PictureClock(2)
    frame = {"epoch": 0, "second_field": False, "invented": False, "starts_late": False}
    for serial, poc in enumerate([0, 6, 2, 4, 12, 8, 10]):
        for clock, timestamp in ((displayed, 1500 * poc), (coded, 3000 * serial)):
            sequence = SimpleNamespace(rate=None)
            clock.place([SimpleNamespace(serial=serial, poc=poc, timestamp=timestamp, sequence=sequence, **frame)])
    assert displayed.poc_at(27_000) == 18
    assert coded.poc_at(27_000) is None
