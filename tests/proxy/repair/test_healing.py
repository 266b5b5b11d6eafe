"""A damaged picture is shown at once, and a late packet makes the later ones exact."""

import os
import random
from types import SimpleNamespace

import pytest

from metrics.stream import StreamStats
from proxy.config.settings import StreamSettings
from proxy.frame import FrameState
from proxy.pipeline.intake import Intake
from proxy.pipeline.offline import repair_datagrams
from proxy.repair import healing
from proxy.repair.loop import RepairLoop
from proxy.transport.heal_window import PACKETS_TO_TRUST
from proxy.units import Checkpoint, Replay
from tests.support.h264 import field_stream
from tests.support.packets import (
    PERIOD,
    VIDEO_PID,
    Muxer,
    Received,
    chunks,
    merged,
    paced,
    pes,
    protected,
    rtp,
    rtp_stream,
    ts_stream,
)
from tests.support.pipeline import clip, repair, timestamp_of
from tests.support.video import TICKS, decode, same

VIEWED = {"reorder_ms": 3, "heal_ms": 500}
LOW_DELAY = "bframes=0:keyint=100"
SEEDS = range(int(os.environ.get("MENDCAST_SEEDS", 2)))


def delayed(datagrams, delays):
    """`delays` gives, by index, the seconds after which each copy of a datagram comes."""
    return merged([d._replace(time=d.time + delay) for i, d in enumerate(datagrams) for delay in delays.get(i, [0])])


def packet_of(datagrams, picture, place=1):
    return [index for index, each in enumerate(datagrams) if timestamp_of(each) == picture * TICKS][place]


def states(frames):
    return "".join("." if frame.state is FrameState.CLEAN else frame.state[0] for frame in frames)


def assert_truthful(frames, clean):
    assert len(frames) == len(clean)
    assert [i for i, f in enumerate(frames) if f.state is FrameState.CLEAN and not same(f.planes, clean[i])] == []


def one_late(codec="h264", seconds=2.5 * PERIOD):
    pictures, clean = clip(LOW_DELAY, 16, codec)
    sent = rtp_stream(pictures, 60, codec)
    return delayed(sent, {packet_of(sent, 4): [seconds]}), clean


@pytest.mark.parametrize("codec", ["h264", "h265"])
@pytest.mark.parametrize("options", [VIEWED, {"reorder_ms": 3}])
def test_the_damage_lasts_until_the_packet_comes(codec, options):
    datagrams, clean = one_late(codec)
    frames, stats = repair(datagrams, **options)
    assert states(frames) == "....cii........."
    assert_truthful(frames, clean)
    assert (stats.network.packets_healed, stats.repair.pictures_damaged, stats.repair.frames.total()) == (1, 1, 16)
    assert stats.repair.macroblocks_concealed.total() == frames[4].concealed.sum()


@pytest.mark.parametrize("heal_ms", [0, 50])
def test_past_the_heal_window_a_late_packet_is_a_lost_one(heal_ms):
    frames, stats = repair(one_late()[0], reorder_ms=3, heal_ms=heal_ms)
    assert states(frames) == "....c" + "i" * 11
    assert (stats.network.packets_late, stats.network.packets_healed) == (1, 0)


def test_under_hold_the_freeze_ends_with_the_round_trip():
    assert states(repair(one_late()[0], on_damage="hold", **VIEWED)[0]) == "....hhh........."


def test_without_a_viewer_late_packets_are_waited_for():
    datagrams, clean = one_late(seconds=0.3)
    frames, _ = repair(datagrams)
    assert states(frames) == "." * 16
    assert_truthful(frames, clean)


def test_a_frame_that_waits_behind_b_pictures_is_replaced():
    pictures, clean = clip("bframes=3:b-adapt=0:b-pyramid=none:keyint=100")
    sent = rtp_stream(pictures, 60)
    frames, _ = repair(delayed(sent, {packet_of(sent, 8): [1.5 * PERIOD]}), **VIEWED)
    assert states(frames) == ".....i" + "." * 18
    assert_truthful(frames, clean)


@pytest.mark.parametrize("spoil", [lambda data: data[:16] + bytes(len(data) - 17) + b"\1", lambda data: data[:20]])
def test_a_corrupt_resent_packet_makes_no_frame_clean(spoil):
    datagrams, clean = one_late()
    late = max(datagrams, key=lambda each: each.time - timestamp_of(each) / 90_000)
    frames, _ = repair([d._replace(data=spoil(d.data)) if d is late else d for d in datagrams], **VIEWED)
    assert states(frames) == "....c" + "i" * 11


def test_a_stale_packet_does_not_take_the_place_of_the_true_one():
    datagrams, clean = one_late()
    late = max(datagrams, key=lambda each: each.time - timestamp_of(each) / 90_000)
    stale = late._replace(time=late.time - PERIOD, data=late.data[:4] + (10**7).to_bytes(4) + late.data[8:-9])
    assert states(repair(merged(datagrams, [stale]), **VIEWED)[0]) == "....cii........."


def test_parity_that_comes_after_the_picture_has_left_heals():
    pictures, clean = clip(LOW_DELAY, 40)
    media = rtp_stream(pictures, 200)
    lost = media[packet_of(media, 20, 0)]
    sent = [each for each in protected(media, 4, 4, with_rows=False) if each is not lost]
    frames, stats = repair(sent, fec=True, **VIEWED)
    assert frames[20].state is not FrameState.CLEAN and states(frames[-8:]) == "." * 8
    assert_truthful(frames, clean)
    assert stats.network.packets_healed == stats.network.packets_recovered == 1


def test_a_track_that_a_late_table_adds_is_announced():
    pictures, muxer, parts = clip(LOW_DELAY, 16)[0], Muxer(), []
    for index, (timestamp, data) in enumerate(pictures):
        if index in (0, 8):
            table_at = len(parts)
            parts.append(b"".join(muxer.tables({VIDEO_PID: "h264"} | ({0x200: 0x03} if index else {}))))
        parts += muxer.packets(VIDEO_PID, pes(data, timestamp))
    sent = paced([rtp(part, index, index, payload_type=33) for index, part in enumerate(parts)])
    announced = []
    outputs = SimpleNamespace(wants_audio=True, announce=announced.append, expect_audio=lambda _: None)
    list(repair_datagrams(delayed(sent, {table_at: [0.05]}), StreamSettings(**VIEWED), audio=outputs))
    assert [[track.number for track in tracks] for tracks in announced] == [[0x200]]


def test_where_nothing_ever_comes_late_checkpoints_stop_until_something_does():
    sent = rtp_stream([(index * TICKS, b"\0\0\1\x41" + bytes([9] * 50)) for index in range(600)])
    sent[0] = rtp_stream([(0, b"\0\0\1\x67\x64\x00\x1f\xac\xb2")])[0]
    lossy = {index: [] for index in range(10, 590, 4)}
    times = [e for e in Received(delayed(sent, lossy), live=True).events if isinstance(e, Checkpoint)]
    assert PACKETS_TO_TRUST <= len(times) < 2 * PACKETS_TO_TRUST
    events = Received(delayed(sent, lossy | {402: [0.3], 502: [0.3]}), live=True).events
    assert sum(isinstance(event, Replay) for event in events) == 1


def live(datagrams, heal_steps):
    """The loop as the worker drives it, with so many steps of healing in each pause."""
    run = SimpleNamespace(frames=[], stats=StreamStats(), now=0.0, shown_at=[])
    settings = StreamSettings(heal_ms=500, budget_ms=10_000)
    intake = Intake(settings, run.stats.network, live=True)

    def show(frame):
        run.frames.append(frame)
        run.shown_at.append(run.now)

    run.loop = RepairLoop(settings, run.stats.repair, show, None, lambda: run.now)

    def poll(now):
        run.now = now
        run.loop.push(intake.poll(now))
        for _ in range(heal_steps()):
            run.loop.heal()

    for datagram in datagrams:
        while (deadline := intake.deadline) is not None and run.now < deadline < datagram.time:
            poll(deadline)
        intake.push([datagram])
        poll(datagram.time)
    run.loop.push(intake.flush())
    run.loop.finish()
    assert run.stats.repair.repairs_degraded["error"] == run.stats.repair.heals_abandoned["error"] == 0
    return run


def test_live_no_picture_waits_for_healing():
    datagrams, clean = one_late()
    for steps, expected in (100, "....cii........."), (0, "....c" + "i" * 11):
        run = live(datagrams, lambda steps=steps: steps)
        assert states(run.frames) == expected
        assert max(shown - index * PERIOD for index, shown in enumerate(run.shown_at)) < 0.01


def test_a_machine_that_never_has_time_gives_up_and_says_so(caplog):
    pictures, clean = clip(LOW_DELAY, 110, size=(64, 48))
    sent = rtp_stream(pictures, 30)
    run = live(delayed(sent, {packet_of(sent, 4, 0): [0.1]}), lambda: 0)
    assert_truthful(run.frames, clean)
    assert run.stats.repair.heals_abandoned["time"] == 1 and "no time left for healing" in caplog.text


def test_the_oldest_gap_is_forgotten_when_checkpoints_keep_too_many_frames(monkeypatch):
    monkeypatch.setattr(healing, "FIRST_KEPT_BYTES", 0)
    monkeypatch.setattr(healing, "FIRST_KEPT_FRAMES", 10)
    pictures, clean = clip(LOW_DELAY)
    sent = rtp_stream(pictures, 60)
    frames, stats = repair(delayed(sent, {packet_of(sent, 8): [0.3], packet_of(sent, 14): []}), **VIEWED)
    assert_truthful(frames, clean)
    assert stats.repair.heals_abandoned["memory"] == 1


def in_rtp(params, codec):
    pictures, clean = clip(params, 48, codec)
    return rtp_stream(pictures, 100, codec), clean


def in_ts(params, codec):
    pictures, clean = clip(params, 48, codec)
    return ts_stream(pictures, codec, 2 * 188, in_rtp=True), clean


def fields():
    pictures = field_stream(48)
    return rtp_stream(pictures, 1200), decode(pictures, "h264")


def mpeg2_in_rtp():
    pictures, clean = clip("", 48, "mpeg2")
    parts = [
        (stamp, part, part is pieces[-1])
        for stamp, data in pictures
        for pieces in [chunks(data, 300)]
        for part in pieces
    ]
    packets = [rtp(bytes(4) + part, n, stamp, last, payload_type=32) for n, (stamp, part, last) in enumerate(parts)]
    return paced(packets, 48 * PERIOD), clean


STREAMS = {
    "h264": lambda: in_rtp("bframes=0:ref=3:keyint=100", "h264"),
    "h264 refresh": lambda: in_rtp("bframes=0:intra-refresh=1:keyint=12:slices=3:cabac=0", "h264"),
    "h264 pyramid": lambda: in_rtp("bframes=3:b-adapt=0:direct=temporal:keyint=20:slices=2", "h264"),
    "h264 fields": fields,
    "h265 tmvp": lambda: in_rtp("bframes=0:keyint=100:temporal-mvp=1", "h265"),
    "h265 b": lambda: in_rtp("bframes=3:keyint=20:temporal-mvp=1", "h265"),
    "mpeg2": mpeg2_in_rtp,
    "ts h264": lambda: in_ts("bframes=2:keyint=100", "h264"),
    "ts h265": lambda: in_ts("bframes=2:keyint=100", "h265"),
    "ts mpeg2": lambda: in_ts("", "mpeg2"),
}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", STREAMS)
def test_any_pattern_gives_a_frame_for_each_picture_and_ends_exact(name, seed):
    rng, (sent, clean) = random.Random(f"{name} {seed}"), STREAMS[name]()
    rate, burst, loses = rng.choice([0.01, 0.04, 0.1]), rng.choice([1, 1, 3, 12]), seed % 3 == 2
    end, delays = sent[-1].time, {}
    for index, datagram in enumerate(sent):
        if 0.1 * end < datagram.time < end - 0.75 and rng.random() < rate / burst:
            delay = rng.choice([0.001, 0.01, 0.04, 0.1, 0.3])
            for each in range(index, index + rng.randint(1, burst)):
                copies = [delay * rng.uniform(0.7, 1) for _ in range(rng.choice([1, 1, 2]))]
                delays[each] = [] if loses and rng.random() < 0.2 else [0] * (rng.random() < 0.1) + copies
    datagrams = delayed(sent, delays)
    frames = live(datagrams, lambda: rng.choice([0, 1, 50])).frames if seed % 2 else repair(datagrams, **VIEWED)[0]
    assert_truthful(frames, clean)
    if all(delays.values()):
        assert states(frames[-5:]) == "." * 5


def test_a_second_of_skew_at_60_hz_heals_however_large_the_frames(monkeypatch):
    monkeypatch.setattr(healing, "MAX_KEPT_BYTES", 0)
    pictures, clean = clip("bframes=0:keyint=500", 230, size=(64, 48))
    sent = rtp_stream([(stamp // 2, data) for stamp, data in pictures], 30)
    sent = [each._replace(time=each.time / 2) for each in sent]
    firsts = {timestamp_of(each) * 2 // TICKS: index for index, each in reversed(list(enumerate(sent)))}
    late = {firsts[5]: [0.05]} | {firsts[picture]: [1.0] for picture in range(40, 160, 6)}
    frames, stats = repair(delayed(sent, late), reorder_ms=3, heal_ms=1500, method="copy")
    assert_truthful(frames, clean)
    assert states(frames[-5:]) == "." * 5 and not stats.repair.heals_abandoned.total()
