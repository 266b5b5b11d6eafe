"""Captures of what arrived."""

import errno
import os
import random
import socket
import threading

import av
import pytest

from metrics.output import OutputStats
from metrics.stream import StreamStats
from proxy.config.file import StreamConfig
from proxy.config.paths import check_paths
from proxy.config.settings import StreamSettings
from proxy.errors import MendcastError, UsageError
from proxy.inputs.capture.announcement import ADDRESS
from proxy.inputs.capture.reader import read_capture
from proxy.inputs.datagram import Datagram
from proxy.loss.recordings import captured_video
from proxy.pipeline.offline import repair_file
from proxy.recording import capture
from proxy.recording.capture import CaptureWriter, LiveRecorder
from proxy.recording.segments import Cutting
from proxy.transport.settings import AudioDescription, Lane, MediaDescription
from tests.support.packets import rtp, rtp_stream, ts_stream
from tests.support.pipeline import clip, mendcast, running_proxy, send, wait_for
from tests.support.tools import free_port
from tests.support.video import same, split_units

NOON = 1_800_014_400  # 2027-01-15, UTC


def record(path, datagrams, cutting=None, description=None):
    stats = OutputStats()
    writer = CaptureWriter(path, cutting, stats, description, live=False)
    for datagram in datagrams:
        writer.add(datagram._replace(time=NOON + datagram.time))
    writer.close()
    return stats


def shows(path, clean, **options):
    frames = list(repair_file(path, StreamSettings(**options), StreamStats()))
    return len(frames) == len(clean) and all(map(same, (frame.planes for frame in frames), clean))


def apart(pictures, codec):
    """The first picture's parameter sets, and the pictures without any."""
    is_set = (lambda unit: unit[0] & 31 in (7, 8)) if codec == "h264" else (lambda unit: 32 <= unit[0] >> 1 <= 34)
    bare = [(at, b"".join(b"\0\0\1" + u for u in split_units(data) if not is_set(u))) for at, data in pictures]
    return tuple(filter(is_set, split_units(pictures[0][1]))), bare


def test_what_a_killed_proxy_recorded_is_what_arrived_before_simulated_loss(tmp_path):
    (pictures, clean), port, path = clip(), free_port(), tmp_path / "flight.pcap"
    sent = rtp_stream(pictures)
    with running_proxy(free_port(socket.SOCK_STREAM), f"rtp://127.0.0.1:{port}", "--record", path, "--loss", "20%"):
        assert not path.exists()
        send({port: sent}, speed=4)
        wait_for(lambda: path.exists() and path.stat().st_size == 24 + sum(58 + len(each.data) for each in sent))
    recorded = list(read_capture(path))
    assert [(each.data, each.destination) for each in recorded] == [(each.data, ("127.0.0.1", port)) for each in sent]
    assert recorded[-1].time == pytest.approx(path.stat().st_mtime, abs=30) and shows(path, clean)


@pytest.mark.parametrize("codec", ["h264", "h265"])
@pytest.mark.parametrize("sets_in", ["every key picture", "the first picture", "the SDP"])
def test_segments_decode_alone_and_joined(tmp_path, codec, sets_in):
    pictures, clean = clip("bframes=0:keyint=12:open-gop=0:repeat-headers=1", 48, codec)
    sets, bare = apart(pictures, codec)
    pictures = {"every key picture": pictures, "the first picture": pictures[:1] + bare[1:], "the SDP": bare}[sets_in]
    description = MediaDescription(codec, 96, sets) if sets_in == "the SDP" else None
    record(tmp_path / "a.pcap", rtp_stream(pictures, codec=codec), Cutting(seconds=0.7), description)
    first, second = sorted(tmp_path.iterdir())
    assert first.name == "a-20270115T120000Z.pcap"
    assert shows(first, clean[:24]) and shows(second, clean[24:])
    (tmp_path / "joined").write_bytes(first.read_bytes() + second.read_bytes())
    assert shows(tmp_path / "joined", clean)


@pytest.mark.parametrize("in_rtp", [False, True])
def test_a_transport_stream_is_cut_at_a_key_picture(tmp_path, in_rtp):
    pictures, clean = clip("bframes=0:keyint=12:open-gop=0:repeat-headers=1", 48)
    record(tmp_path / "a.pcap", ts_stream(pictures, in_rtp=in_rtp), Cutting(seconds=0.65))
    assert shows(sorted(tmp_path.iterdir())[1], clean[24:])


def test_a_session_with_other_parameter_sets_is_announced_where_it_begins(tmp_path):
    writer, clean = CaptureWriter(tmp_path / "a.pcap", None, OutputStats(), None, live=False), []
    for index, params in enumerate(["bframes=0", "bframes=0:cabac=0"]):
        pictures, frames = clip(params, 6)
        sets, bare = apart(pictures, "h264")
        writer.describe(MediaDescription("h264", 96, sets))
        for datagram in rtp_stream(bare):
            writer.add(datagram._replace(time=index + datagram.time))
        clean += frames
    writer.close()
    assert shows(tmp_path / "a.pcap", clean, record=str(tmp_path / "b.pcap")) and shows(tmp_path / "b.pcap", clean)


def test_a_cameras_sessions_on_changing_ports_are_repaired_as_one_with_their_sound(tmp_path):
    (pictures, clean), sound = clip(), bytes(range(160))
    writer = CaptureWriter(tmp_path / "a.pcap", None, OutputStats(), None, live=False)
    for session, port in enumerate((40000, 41000)):
        writer.describe(MediaDescription("h264", 96, audio=AudioDescription("pcm_alaw", 8, 8000, language="deu")))
        stamped = [(10**7 * session + timestamp, data) for timestamp, data in pictures]
        video = [each._replace(destination=("127.0.0.1", port)) for each in rtp_stream(stamped)]
        audio = [Datagram(i / 50, rtp(sound, i, 160 * i, payload_type=8), lane=Lane.AUDIO) for i in range(40)]
        for datagram in sorted(video + audio, key=lambda each: each.time):
            writer.add(datagram._replace(time=5 * session + datagram.time))
    writer.close()
    assert mendcast("repair", tmp_path / "a.pcap", "-o", tmp_path / "a.mkv").returncode == 0
    with av.open(tmp_path / "a.mkv") as file:
        assert file.streams.audio[0].language == "deu"
        assert sum(frame.samples / frame.rate for frame in file.decode(audio=0)) == pytest.approx(1.6, abs=0.2)
    assert shows(tmp_path / "a.pcap", clean * 2)


def test_two_links_make_up_for_each_other_in_a_recording_too(tmp_path):
    pictures, clean = clip()
    writer = CaptureWriter(tmp_path / "a.pcap", None, OutputStats(), None, live=False, links=2)
    for index, datagram in enumerate(rtp_stream(pictures)):
        for link in (link for link in (0, 1) if index < 30 or index % 5 != link):
            address = ("127.0.0.1", 6000 + 10 * link)
            writer.add(datagram._replace(source=(f"127.0.1.{link + 1}", 1), destination=address, link=link))
    writer.close()
    assert shows(tmp_path / "a.pcap", clean)
    assert {each.destination[1] for each in captured_video(tmp_path / "a.pcap")} == {6000}
    frames = repair_file(tmp_path / "a.pcap", StreamSettings(), StreamStats(), flow="6010")
    assert any(frame.concealed.any() for frame in frames)


def test_the_size_limit_holds_across_restarts_and_spares_other_files(tmp_path):
    others = ["a.pcap", "a-2-20200101T000000Z.pcap", "a-20200101T000000Z.mp4", "a-20200101T000000Z.pcap.kept"]
    for name in others:
        (tmp_path / name).write_bytes(bytes(1000))
    (tmp_path / "a-20200101T000001Z.pcap").symlink_to(tmp_path / "a.pcap")
    others.append("a-20200101T000001Z.pcap")
    for run in range(2):
        noise = [Datagram(0.0, (1000 * run + index).to_bytes(1000)) for index in range(300)]
        stats = record(tmp_path / "a.pcap", noise, Cutting(keep_bytes=200_000))
        ours = sorted(path for path in tmp_path.iterdir() if path.name not in others)
        kept = [datagram.data for path in ours for datagram in read_capture(path)]
        assert 150_000 < sum(path.stat().st_size for path in ours) <= 200_000 and stats.segments_removed
        assert kept == [datagram.data for datagram in noise[-len(kept) :]]
    assert all((tmp_path / name).stat().st_size == 1000 for name in others)


def test_a_restart_replaces_a_plain_name_and_never_a_segment(tmp_path):
    for data in (b"first", b"second"):
        record(tmp_path / "[a].pcap", [Datagram(0.0, data)], Cutting(seconds=60))
        record(tmp_path / "plain.pcap", [Datagram(0.0, data)])
    assert {path.name: next(read_capture(path)).data for path in tmp_path.iterdir()} == {
        "[a]-20270115T120000Z.pcap": b"first",
        "[a]-20270115T120000Z_002.pcap": b"second",
        "plain.pcap": b"second",
    }


def test_noise_is_recorded_whole(tmp_path):
    rng, sent = random.Random(0), [each.data for each in rtp_stream(clip()[0])]
    noise = [bytes(rng.randrange(256) if rng.random() < 0.1 else byte for byte in data[:40]) for data in sent * 20]
    noise = [data[: rng.randrange(41)] for data in noise]
    record(tmp_path / "a.pcap", [Datagram(index / 20, data) for index, data in enumerate(noise)], Cutting(seconds=5))
    recorded = (each for path in sorted(tmp_path.iterdir()) for each in read_capture(path))
    assert [each.data for each in recorded if each.destination != ADDRESS] == noise


def test_a_disk_that_is_full_for_a_while_leaves_whole_datagrams(tmp_path, monkeypatch):
    def half_and_fail(descriptor, data, write=os.write):
        write(descriptor, data[:30])
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    stats = OutputStats()
    writer = CaptureWriter(tmp_path / "a.pcap", None, stats, None, live=False)
    for index in range(4):
        with monkeypatch.context() as patch:
            if index % 2 == 0:
                patch.setattr(os, "write", half_and_fail)
            writer.add(Datagram(0.0, bytes([index])))
            writer.flush()
    with pytest.raises(MendcastError, match="No space left"):
        writer.close()
    assert [datagram.data for datagram in read_capture(tmp_path / "a.pcap")] == [b"\1", b"\3"]
    assert stats.recording_packets_dropped["error"] == 2


def test_a_stalled_disk_delays_nobody_and_its_losses_are_counted(tmp_path, monkeypatch):
    monkeypatch.setattr(capture, "MAX_QUEUED_BYTES", 12_000)
    os.mkfifo(path := tmp_path / "a.pcap")
    stats = OutputStats()
    recorder = LiveRecorder(CaptureWriter(path, None, stats, None, live=True), stats)
    for _ in range(30):
        recorder.put(None, [Datagram(0.0, bytes(1000))])
    (closing := threading.Thread(target=recorder.close)).start()
    assert len(list(read_capture(path))) == 10 and stats.recording_packets_dropped["slow"] == 20
    closing.join()


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("a.pcap", {"record": "a.pcap"}, "overwrite an input"),
        ("a.pcap", {"record": "b.mp4"}, "name a .pcap file"),
        ("a.pcap", {"record": "-"}, "name a .pcap file"),
        ("a.pcap", {"record": "b-%Y%m%d.pcap"}, "--segment-s adds the time"),
        ("a.pcap", {"segment_s": 60}, "no file to cut"),
        ("b-20270115T120000Z.pcap", {"record": "b.pcap", "keep_mb": 5}, "would be removed"),
    ],
)
def test_bad_recordings_are_refused_at_the_start(tmp_path, monkeypatch, source, options, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(UsageError, match=message):
        check_paths([StreamConfig("default", source, settings=StreamSettings(**options))])
