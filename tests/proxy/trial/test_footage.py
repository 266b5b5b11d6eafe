from itertools import islice, pairwise, takewhile

import pytest

from metrics.stream import StreamStats
from proxy.cli.main import main
from proxy.errors import MendcastError
from proxy.inputs.capture import write_capture
from proxy.loss import sender
from proxy.loss.looping import in_turns
from proxy.pipeline.offline import repair_datagrams
from proxy.trial.footage import Footage
from proxy.trial.score import score
from tests.support.packets import Received, made_up_pictures, ts_stream, without
from tests.support.trial import FRAMES, address_of, decode_file, drain, listener, transmission, write_clip
from tests.support.video import same


def received(datagrams, stats=None):
    return [frame.planes for frame in repair_datagrams(datagrams, stats=stats)]


@pytest.mark.parametrize("rtp", [True, False])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("clip.mp4", {}),
        ("clip.mkv", {}),
        ("clip.ts", {}),
        ("clip.m2ts", {}),
        ("clip.h264", {"bf": "0"}),
        ("clip.mp4", {"codec": "libx265", "x265-params": "log-level=none"}),
        ("clip.mkv", {"codec": "mpeg2video"}),
    ],
)
def test_a_clip_is_sent_without_a_new_encoding(name, options, rtp, tmp_path):
    path = write_clip(tmp_path / name, **options)
    datagrams = list(Footage(path).datagrams(rtp))
    assert {datagram.data[0] for datagram in datagrams} == {0x80 if rtp else 0x47}
    assert all(same(a, b) for a, b in zip(decode_file(path), received(datagrams), strict=True))
    assert datagrams[-1].time == pytest.approx(FRAMES / 60, rel=0.3)


@pytest.mark.parametrize(("name", "codec"), [("clip.avi", "mpeg4"), ("reordered.h264", "libx264")])
def test_other_clips_are_encoded_anew(name, codec, tmp_path):
    path = write_clip(tmp_path / name, codec)
    assert min(score(decode_file(path), received(Footage(path).datagrams(True))).frame_psnr_db) > 30


def test_a_looped_clip_is_one_unbroken_stream(tmp_path):
    path, stats = write_clip(tmp_path / "clip.mp4"), StreamStats()
    three_turns = takewhile(lambda d: d.time < (3 * FRAMES - 0.5) / 60, Footage(path, loop=True).datagrams(True))
    assert all(same(a, b) for a, b in zip(decode_file(path) * 3, received(three_turns, stats), strict=True))
    assert stats.network.packets_lost.total() == 0


@pytest.mark.parametrize("rtp", [True, False])
@pytest.mark.parametrize("captured", [None, "clip.ts", "clip.mp4"])
def test_a_looped_recording_is_one_unbroken_stream(captured, rtp, tmp_path):
    path = clip = write_clip(tmp_path / (captured or "clip.ts"))
    if captured:
        write_capture(path := tmp_path / "c.pcap", Footage(clip).datagrams(rtp))
    once, stats = list(Footage(path).datagrams(rtp)), StreamStats()
    turns = list(islice(Footage(path, loop=True).datagrams(rtp), 3 * len(once)))
    assert all(same(a, b) for a, b in zip(decode_file(clip) * 3, received(turns, stats), strict=True))
    assert (stats.network.packets_lost.total(), stats.repair.pictures_damaged, stats.network.source_changes) == (
        0,
        0,
        0,
    )
    stamps = sorted({unit.timestamp for unit in Received(turns).units})
    assert {after - before for before, after in pairwise(stamps)} == {1500}
    assert turns[-1].time - once[-1].time == pytest.approx(2 * FRAMES / 60)


def test_a_looped_recording_keeps_its_own_gaps_and_its_clock_wraps():
    sent = without(ts_stream([(t + 2**33 - 50_000, data) for t, data in made_up_pictures()]), 5)
    once, thrice = Received(sent), Received(islice(in_turns(lambda: sent), 3 * len(sent)))
    assert (thrice.data, thrice.lost) == (3 * once.data, 3 * once.lost) and once.lost
    assert thrice.units[-1].timestamp - once.units[-1].timestamp == pytest.approx(24 * 3000, rel=0.02)


def test_a_transport_stream_without_a_pcr_is_paced_by_its_timestamps(tmp_path):
    data = bytearray(write_clip(tmp_path / "clip.ts").read_bytes())
    for start in range(0, len(data), 188):
        if data[start + 3] & 0x20 and data[start + 4]:
            data[start + 5] &= ~0x10
    (tmp_path / "clip.ts").write_bytes(data)
    datagrams = list(Footage(tmp_path / "clip.ts").datagrams(False))
    assert b"".join(datagram.data for datagram in datagrams) == data
    assert datagrams[-1].time == pytest.approx(FRAMES / 60, rel=0.3)


def test_a_transport_stream_without_a_clock_is_refused(tmp_path):
    (tmp_path / "null.ts").write_bytes(b"\x47\x1f\xff\x10".ljust(188, b"\xff") * 50)
    with pytest.raises(MendcastError, match="PCR"):
        list(Footage(tmp_path / "null.ts").datagrams(False))


def test_a_capture_goes_to_the_given_address_and_not_to_its_own(tmp_path):
    datagrams = transmission("camera").datagrams
    with listener() as given, listener() as captured:
        own = captured.getsockname()
        write_capture(tmp_path / "c.pcap", (d._replace(time=1e9 + d.time, destination=own) for d in datagrams))
        assert main(["send", str(tmp_path / "c.pcap"), address_of(given), "--loss", "periodic=1/2"]) == 0
        assert drain(given) == [datagram.data for datagram in datagrams[::2]]
        assert drain(captured) == []


def test_datagrams_leave_at_their_times_and_a_stall_is_not_made_up_for(monkeypatch):
    class Clock:
        now, departures = 100.0, []

        def monotonic(self):
            return self.now

        def sleep(self, seconds):
            self.now += seconds

        def send(self, data):
            self.departures.append(self.now - 100)
            self.now += 5 * (data == b"stall")

    monkeypatch.setattr(sender, "time", clock := Clock())
    sender.play(map(sender.Datagram, [0, 0.25, 1, 1.5], [b"", b"stall", b"", b""]), clock)
    assert clock.departures == pytest.approx([0, 0.25, 5.25, 5.75])


@pytest.mark.parametrize("content", [None, b"", b"plain text"])
def test_a_bad_file_is_one_line(content, tmp_path, capsys):
    if content is not None:
        (tmp_path / "clip.mp4").write_bytes(content)
    with listener() as receiver:
        assert main(["send", str(tmp_path / "clip.mp4"), address_of(receiver, "rtp")]) == 1
    assert capsys.readouterr().err.count("\n") == 1
