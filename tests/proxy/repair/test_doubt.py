"""Damage that no gap announces, and losses that no header shows."""

import pytest

from proxy.codecs.bits import BitWriter, escape
from proxy.frame import FrameState
from proxy.inputs.datagram import Datagram
from proxy.transport.settings import MediaDescription
from tests.support import mpeg2
from tests.support.ordeals import GOP, as_rtp, as_ts, datagrams, numbered, repair_live, stream, stream_of
from tests.support.packets import chunks
from tests.support.pipeline import clip, repair
from tests.support.video import TICKS, same

RUNS = [repair, repair_live]
CLEAN, CONCEALED = FrameState.CLEAN, FrameState.CONCEALED


def coded(params, codec="h264", count=24, size=(176, 144)):
    return stream_of(codec, clip(params, count, codec, size)[0])


def clean_ones(frames, sent):
    """Their indices, once it is sure that they are exact."""
    assert len(frames) == len(sent.truth)
    clean = [at for at, frame in enumerate(frames) if frame.state is CLEAN]
    assert [at for at in clean if not same(frames[at].planes, sent.truth[at])] == []
    return clean


def with_slices(sent, index, edit):
    stamp, units = sent.pictures[index]
    units = [unit for unit in units if not sent.is_slice(unit)] + edit([unit for unit in units if sent.is_slice(unit)])
    return datagrams(as_rtp(sent.codec, [*sent.pictures[:index], (stamp, units), *sent.pictures[index + 1 :]]))


def losing(sent, is_lost):
    """`is_lost` is given a picture's index and a packet's payload."""
    return datagrams([each for each in as_rtp(sent.codec, sent.pictures) if not is_lost(each[0], each[1][12:])])


@pytest.mark.parametrize("run", RUNS)
@pytest.mark.parametrize(("codec", "index"), [("h264", 0), ("h264", 12), ("h264", 17), ("h265", 12), ("mpeg2", 10)])
def test_a_picture_that_the_sender_cut_short_is_concealed(codec, index, run):
    sent = coded("bframes=0:keyint=12:open-gop=0:qp=20", codec)
    frames, _ = run(with_slices(sent, index, lambda slices: [each[: len(each) // 2] for each in slices]))
    shown_at = sent.pictures[index][0] // TICKS
    assert frames[shown_at].state is CONCEALED and shown_at not in clean_ones(frames, sent)
    assert codec == "mpeg2" or not frames[shown_at].concealed[0, 0]


@pytest.mark.parametrize("run", RUNS)
@pytest.mark.parametrize("missing", [1, -1])
@pytest.mark.parametrize(
    ("codec", "params"),
    [("h264", "slice-max-size=90"), ("h264", "slices=3:interlaced=1"), ("h265", "ctu=16:slices=3:pools=2")],
)
def test_a_slice_that_a_relay_lost_and_renumbered_is_concealed(codec, params, missing, run):
    sent = coded(f"bframes=0:qp=18:{params}", codec)
    frames, _ = run(with_slices(sent, 20, lambda slices: [each for each in slices if each is not slices[missing]]))
    assert frames[20].state is CONCEALED and clean_ones(frames, sent) == list(range(20))


def test_a_slice_that_comes_after_a_later_one_was_decoded_is_not_clean():
    sent = coded("bframes=0:slices=4")
    frames, _ = repair_live(with_slices(sent, 20, lambda slices: [slices[at] for at in (0, 2, 1, 3)]))
    assert clean_ones(frames, sent)[:20] == list(range(20))


def test_a_slice_that_comes_after_its_frame_has_left_is_not_clean():
    sent = coded("bframes=0:slices=4:qp=40")
    received = with_slices(sent, 20, list)
    early = next(at for at, each in enumerate(received) if each.data[4:8] == (20 * TICKS).to_bytes(4)) + 1
    data = received[early].data
    received[early] = received[early]._replace(data=data[:1] + bytes([data[1] | 0x80]) + data[2:])
    frames, stats = repair_live(received)
    assert stats.repair.units_rejected["late"] == 2 and clean_ones(frames, sent) == list(range(20))


@pytest.mark.parametrize("codec", ["h264", "h265"])
@pytest.mark.parametrize("size", [(96, 64), (256, 192)])
def test_an_sdp_with_the_sets_of_another_size_does_not_fix_the_outputs(codec, size):
    sent, stale = (coded("bframes=0:keyint=12:open-gop=0:info=0", codec, size=each) for each in ((176, 144), size))
    sets = tuple(unit for unit in stale.pictures[0][1] if not stale.is_slice(unit))
    first = 0, [unit for unit in sent.pictures[0][1] if sent.is_slice(unit)]
    description = MediaDescription(payload_type=96, encoding=codec, parameter_sets=sets)
    frames, _ = repair(datagrams(as_rtp(codec, [first, *sent.pictures[1:]])), description)
    assert len(frames) == 12 and all(same(a.planes, b) for a, b in zip(frames, sent.truth[12:], strict=True))


@pytest.mark.parametrize(("name", "length"), [("h264", GOP), ("h264-long", 16), ("h265", GOP), ("mpeg2-p", GOP)])
def test_an_outage_after_which_the_headers_go_on_as_if_nothing_had_happened(name, length):
    sent = stream(name)
    frames, _ = repair(losing(sent, lambda index, _: 5 <= index < 5 + length), method="copy")
    assert 5 + length not in clean_ones(frames, sent)


def test_hold_sees_a_gop_that_a_relay_lost_and_renumbered():
    sent = stream("h264")
    frames, _ = repair(datagrams(as_rtp("h264", sent.pictures[:17] + sent.pictures[17 + GOP :])), on_damage="hold")
    assert all(any(same(frame.planes, planes) for planes in sent.truth) for frame in frames)


@pytest.mark.parametrize("codec", ["h264", "h265"])
def test_pictures_after_a_lost_pps_update_are_not_clean(codec):
    offsets = [f"chroma-qp-offset={each}" if codec == "h264" else f"cbqpoffs={each}" for each in (0, 6, 6)]
    gops = [clip(f"bframes=0:info=0:{offset}", 6, codec)[0] for offset in offsets]
    sent = stream_of(codec, [(stamp + 6 * at * TICKS, data) for at, gop in enumerate(gops) for stamp, data in gop])
    frames, _ = repair(
        losing(sent, lambda index, payload: index == 6 and payload[0] == (0x68 if codec == "h264" else 68))
    )
    assert not same(frames[6].planes, sent.truth[6]) and clean_ones(frames, sent) == [*range(6), *range(12, 18)]


@pytest.mark.parametrize("name", ["h264-temporal", "h265-b", "mpeg2"])
def test_a_lost_b_picture_spoils_no_other(name):
    sent = stream(name)
    lost = next(
        at for at in range(26, 40) if sent.pictures[at][0] == min(stamp for stamp, _ in sent.pictures[at - 1 :])
    )
    frames, _ = repair(losing(sent, lambda index, _: index == lost), method="copy")
    assert len(clean_ones(frames, sent)) == len(frames) - 1


@pytest.mark.parametrize("name", ["h264-fields", "mpeg2-fields"])
def test_frames_that_predict_from_a_damaged_second_field_are_not_clean(name):
    sent = stream(name)
    frames, _ = repair(with_slices(sent, 4 * GOP + 5, lambda slices: slices[:-1]), method="copy")
    assert set(range(len(frames))).difference(clean_ones(frames, sent)) == set(range(2 * GOP + 2, 3 * GOP))


def test_an_mpeg2_anchor_that_went_missing_with_no_gap_spoils_the_next():
    sent = stream("mpeg2-p")
    frames, _ = repair(datagrams(as_rtp("mpeg2", sent.pictures[:5] + sent.pictures[6:])), method="copy")
    assert all(frame.state is not CLEAN for frame in frames[5 : GOP - 1])


@pytest.mark.parametrize("run", RUNS)
@pytest.mark.parametrize("lost", [[6], [7], [7, 8]])
def test_mpeg2_fields_pair_up_again_after_some_went_missing_with_no_gap(lost, run):
    sent = stream("mpeg2-fields")
    kept = [each for at, each in enumerate(sent.pictures) if at not in lost]
    frames, _ = run(datagrams(as_rtp("mpeg2", kept)), method="copy")
    clean = [frame for frame in frames if frame.state is CLEAN]
    assert len(frames) <= len(sent.truth) and len(clean) == len(sent.truth) - GOP + 3
    assert all(same(frame.planes, truth) for frame, truth in zip(clean, sent.truth[:3] + sent.truth[GOP:], strict=True))


def test_an_mpeg2_slice_that_lacks_a_piece_with_no_gap_is_never_clean():
    sent = stream("mpeg2-p")
    packets = [each for each in as_rtp("mpeg2", sent.pictures) if GOP <= each[0] < 2 * GOP]
    for at in (at for at, (index, _) in enumerate(packets) if index >= 2 * GOP - 2):
        frames, _ = repair(datagrams(numbered(packets[:at] + packets[at + 1 :])), method="copy")
        clean = [frame for frame in frames if frame.state is CLEAN]
        assert all(any(same(frame.planes, truth) for truth in sent.truth) for frame in clean), at


def test_one_lost_piece_of_an_mpeg2_elementary_stream_adds_no_frame():
    pictures = mpeg2.stream(40, size=(96, 64), g="12")
    data = b"".join(data for _, data in pictures)
    for at in range(3000, len(data) - 5000, 1901):
        pieces = chunks(data[:at] + data[at + 1316 :], 1316)
        assert len(repair([Datagram(0.0, piece) for piece in pieces], method="copy")[0]) <= 40, at


def test_the_start_of_a_first_h265_picture_is_kept_when_a_later_piece_of_it_is_lost():
    pictures, truth = clip("bframes=0:info=0:wpp=0:ctu=16:qp=20", 4, "h265")
    data, size = b"".join(data for _, data in pictures), len(pictures[0][1])
    for at in range(size // 2, size * 3 // 4, size // 20):
        frames, _ = repair([Datagram(0.0, piece) for piece in chunks(data[:at] + data[at + 200 :], 1316)])
        assert frames[0].state is CONCEALED and same(frames[0].planes[0][:32], truth[0][0][:32]), at


def film_grain_sei():
    bits = BitWriter()
    bits.u(13, 0b0_00_0_00_0011_100)  # frequency filtering, added to luma alone
    bits.u(27, 2 << 16 | 255)  # one interval of intensity, with three values
    for value in (100, 8, 8):
        bits.se(value)
    bits.ue(1)
    bits.trailing_bits()
    return escape(b"\6\x13" + bytes([len(bits.to_bytes())]) + bits.to_bytes() + b"\x80")


def test_film_grain_is_added_to_whole_pictures_and_repairs_still_reach_the_references():
    plain = coded("bframes=0:slices=3")
    grainy = [
        (stamp, b"\0\0\1".join([b"", *some[:-3], *[film_grain_sei()] * (at in (1, 5)), *some[-3:]]))
        for at, (stamp, some) in enumerate(plain.pictures)
    ]
    sent = stream_of("h264", grainy)
    assert not same(sent.truth[5], plain.truth[5])
    assert len(clean_ones(repair(losing(sent, lambda *_: False))[0], sent)) == 24
    assert 5 not in clean_ones(repair(losing(sent, lambda index, payload: index == 5 and payload[0] == 6))[0], sent)
    runs = [repair(with_slices(each, 5, lambda slices: slices[::2]), method="copy")[0] for each in (sent, plain)]
    assert same(runs[0][6].planes, runs[1][6].planes)


def test_an_outage_that_a_transport_streams_counter_hides():
    sent = stream("h264")
    packets = as_ts("h264", sent.pictures)
    video = [at for at, (_, data) in enumerate(packets) if data[1] & 31 == 1]
    for start in range(40, 60, 4):
        for length in (32, 48, 64):
            frames, _ = repair(datagrams(packets[: video[start]] + packets[video[start + length] :]), method="copy")
            clean = [frame for frame in frames if frame.state is CLEAN]
            assert all(any(same(frame.planes, planes) for planes in sent.truth) for frame in clean), (start, length)


def test_an_intra_refresh_ends_the_doubt_about_sets_that_are_never_repeated():
    sent = stream("h264-refresh")
    pictures = [
        (stamp, [unit for unit in units if not at or unit[0] & 31 not in (7, 8)])
        for at, (stamp, units) in enumerate(sent.pictures)
    ]
    pictures[5][1].insert(0, b"\x09\xf0")
    frames, _ = repair(datagrams([each for each in as_rtp("h264", pictures) if each[1][12] != 9]))
    clean = clean_ones(frames, sent)
    assert 5 not in clean and clean[-GOP:] == list(range(len(frames)))[-GOP:]


@pytest.mark.parametrize("name", ["h264", "h264-spatial", "h265", "mpeg2"])
def test_sequence_numbers_that_start_again_put_nothing_in_doubt(name):
    sent = stream(name)
    packets = as_rtp(sent.codec, sent.pictures, 60)
    restarted = [(index, data[:2] + (at % 150).to_bytes(2) + data[4:]) for at, (index, data) in enumerate(packets)]
    frames, _ = repair(datagrams(restarted), method="copy")
    assert len(clean_ones(frames, sent)) == len(frames)
