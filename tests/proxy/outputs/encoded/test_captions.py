import pytest

from proxy.codecs.captions import CaptionCollector
from tests.support.encoded import decoded
from tests.support.frames import write_all
from tests.support.packets import rtp_stream, ts_stream
from tests.support.pipeline import clip, repair, without
from tests.support.video import TICKS

COUNT = 24


def caption(index):
    """Two letters for each picture, and CEA-708's padding."""
    return bytes([0xFC, 0x41 + index, 0x61 + index]) + b"\xfa\x00\x00" * 3


def captioned(codec, params="bframes=2"):
    pictures = []
    for stamp, data in clip(params, COUNT, codec)[0]:
        user_data = b"GA94\x03\xc4\xff" + caption(stamp // TICKS) + b"\xff"
        sei = bytes([4, 3 + len(user_data)]) + b"\xb5\x00\x31" + user_data + b"\x80"
        unit = {"h264": b"\x06" + sei, "h265": b"\x4e\x01" + sei, "mpeg2": b"\xb2" + user_data}[codec]
        is_slice = {"h264": lambda b: b & 31 in (1, 5), "h265": lambda b: b < 64, "mpeg2": lambda b: b == 1}[codec]
        units = data.split(b"\0\0\1")
        units.insert(next(place for place, each in enumerate(units) if place and is_slice(each[0])), unit)
        pictures.append((stamp, b"\0\0\1".join(units)))
    return pictures


@pytest.mark.parametrize(
    "codec, encoder, live",
    [("h264", "h264", False), ("h264", "h264", True), ("h265", "mpeg2", False), ("mpeg2", "h265", False)],
)
def test_each_picture_keeps_its_captions_though_both_streams_reorder(tmp_path, codec, encoder, live):
    frames, _ = repair(ts_stream(captioned(codec), codec))
    write_all([f"{tmp_path}/a.{ending}?encoder={encoder}" for ending in ("ts", "mp4")], frames, live)
    for ending in ("ts", "mp4"):
        found = [bytes(frame.side_data["A53_CC"]) for frame in decoded(tmp_path / f"a.{ending}")]
        assert found == [caption(index) for index in range(COUNT)]


@pytest.mark.parametrize("on_damage", ["conceal", "hold"])
def test_a_lost_picture_costs_only_its_own_captions_and_none_is_repeated(on_damage):
    frames, _ = repair(without(rtp_stream(captioned("h264", "bframes=0")), 7 * TICKS), on_damage=on_damage)
    assert [frame.captions for frame in frames] == [caption(index) * (index != 7) for index in range(COUNT)]


def test_an_output_without_a_place_for_them_says_so_once(tmp_path, caplog):
    write_all([tmp_path / "a.y4m", tmp_path / "a.mkv"], repair(ts_stream(captioned("h264")))[0])
    assert caplog.messages == [f"output {tmp_path}/a.y4m leaves out closed captions; a .ts output holds all"]


def test_only_whole_triplets_of_the_latest_picture_are_kept():
    collector = CaptionCollector()
    for unit in (
        b"GA94\x03\x41\xffold",
        b"a slice",
        b"GA94\x03\x41\xffoneX",
        b"GA94\x03\x42\xfftwoc",
        b"GA94\x03",
        b"pps",
    ):
        collector.add(unit)
    assert (collector.take(), collector.take()) == (b"onetwo", b"")
