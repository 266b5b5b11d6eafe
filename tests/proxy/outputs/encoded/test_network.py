import io
import os
import signal
import socket
import struct
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest

from metrics.output import OutputStats
from proxy.errors import MendcastError
from proxy.frame import VideoFormat
from proxy.outputs.channel import Channel
from proxy.outputs.content_package import ContentPackage, EncodedPicture
from proxy.outputs.group import OutputGroup
from proxy.outputs.meter import Meter
from proxy.outputs.sinks import datagrams, rtsp, udp
from proxy.outputs.sinks.base import Sink
from proxy.outputs.spec import parse_output
from tests.support.encoded import (
    PASSWORD,
    PROGRAMS,
    assert_unbroken,
    decoded,
    live_outputs,
    mediamtx,
    numbers_of,
    received,
    smooth_frame,
    smooth_frames,
)
from tests.support.frames import noise_frame, wait_until, write_all
from tests.support.listening import free_ports
from tests.support.tools import free_port

ENOUGH = 6  # pictures
BEFORE_A_KEY = 24  # some receivers show these, as best they can


def all_get_the_pictures(sources):
    with ThreadPoolExecutor(len(sources)) as pool:
        for lumas in pool.map(lambda entry: received(*entry, BEFORE_A_KEY + ENOUGH), sources):
            assert_unbroken(lumas[BEFORE_A_KEY:])


def test_receivers_join_a_transport_stream():
    addresses = [f"udp://127.0.0.1:{free_ports()}" for _ in PROGRAMS]
    with live_outputs(*addresses):
        all_get_the_pictures(list(zip(PROGRAMS, addresses, strict=True)))


def test_receivers_join_rtp_by_its_sdp(tmp_path):
    cases = [*(("h264", program) for program in PROGRAMS), ("h265", "ffmpeg")]
    sdps = [tmp_path / f"{index}.sdp" for index in range(len(cases))]
    outputs = [f"{codec}:rtp://127.0.0.1:{free_ports()}?sdp={sdp}" for (codec, _), sdp in zip(cases, sdps, strict=True)]
    with live_outputs(*outputs):
        all_get_the_pictures([(program, sdp) for (_, program), sdp in zip(cases, sdps, strict=True)])


def test_a_player_joins_over_tcp():
    address = f"tcp://127.0.0.1:{free_port(socket.SOCK_STREAM)}"
    with live_outputs(f"ts:{address}"):
        assert_unbroken(received("ffmpeg", address, ENOUGH))


def datagrams_of(listener):
    listener.setblocking(False)
    found = []
    with pytest.raises(BlockingIOError):
        while True:
            found.append(listener.recv(9000))
    return found


def test_multicast_goes_by_the_named_interface_in_datagrams_of_the_given_size():
    group, port = "239.255.77.16", free_port()
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind((group, port))
        membership = struct.pack("4s4s", socket.inet_aton(group), socket.inet_aton("127.0.0.1"))
        listener.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
        write_all([f"udp://{group}:{port}?interface=lo&ttl=0&pkt_size=752"], smooth_frames(5))
        found = datagrams_of(listener)
    assert max(map(len, found)) == 752 and not any(len(datagram) % 188 for datagram in found)
    frames = decoded(io.BytesIO(b"".join(found)))
    assert numbers_of(frame.to_ndarray()[:144] for frame in frames) == list(range(5))


@pytest.mark.parametrize("kernel_cuts", [True, False])
def test_rtp_packets_fit_the_link_and_reports_go_to_the_next_port(monkeypatch, kernel_cuts):
    if not kernel_cuts:
        monkeypatch.setattr(udp, "send_segments", lambda *_: False)
    port = free_ports()
    with socket.socket(type=socket.SOCK_DGRAM) as media, socket.socket(type=socket.SOCK_DGRAM) as control:
        media.bind(("127.0.0.1", port))
        control.bind(("127.0.0.1", port + 1))
        write_all([f"h264:rtp://127.0.0.1:{port}?pkt_size=600"], smooth_frames(5), live=True)
        packets, reports = datagrams_of(media), datagrams_of(control)
    assert max(map(len, packets)) == 600 and {packet[1] & 127 for packet in packets} == {96}
    assert sum(packet[1] >> 7 for packet in packets) == 5 and reports[0][1] == 200
    assert {step % 0x10000 for step in np.diff([int.from_bytes(packet[2:4]) for packet in packets])} == {1}


def test_a_transport_stream_leaves_evenly_and_at_the_speed_of_its_video(monkeypatch):
    now, sent = [1000.0], []
    clock = SimpleNamespace(monotonic=lambda: now[0], sleep=lambda seconds: now.__setitem__(0, now[0] + seconds + 1e-5))
    monkeypatch.setattr(udp, "time", clock)
    monkeypatch.setattr(datagrams, "time", clock)
    monkeypatch.setattr(udp.TransportStreamSink, "_send", lambda self, data: sent.append((now[0], len(data))))
    write_all(["udp://127.0.0.1:9?bitrate=2M"], smooth_frames(90, VideoFormat(640, 360)))
    times, sizes = np.array(sent).T
    assert times[-1] - times[0] == pytest.approx(3, abs=0.15)
    per_10_ms = np.bincount(((times - times[0]) * 100).astype(int), sizes)
    assert per_10_ms[50:].max() < 3.5 * per_10_ms.mean()  # sent at once, a key frame would be over ten times the mean


def test_a_reader_that_falls_behind_resumes_at_a_key_frame():
    now, taken, stats = [0.0], [], OutputStats()

    class Stalled(Sink):
        def load(self, package):
            taken.append(round(30 * package.frame.timestamp))
            return 0

        def pump(self, limit_seconds):
            return now[0] > 1 or bool(time.sleep(0.001))

        def close(self): ...

    channel = Channel(Stalled(), Meter(stats, "a"), True, lambda failure: None, lambda: now[0])
    for index in range(1, 28):
        now[0] = index / 30
        picture = EncodedPicture(b"", now[0], now[0], index % 20 == 3, None)
        channel.put(ContentPackage(replace(smooth_frame(index), planes=()), picture=picture))
        wait_until(lambda index=index: taken or index < 3)
    channel.finish()
    now[0] = 1.01
    channel.join()
    assert taken == [3, 23, 24, 25, 26, 27] and +stats.frames_dropped == {"slow": 19}


@pytest.fixture
def port(monkeypatch):
    monkeypatch.setattr(rtsp, "RETRY_SECONDS", 0.1)
    return free_port(socket.SOCK_STREAM)


def test_publishing_outlasts_a_server_that_is_absent_and_one_that_vanishes(tmp_path, port, caplog):
    caplog.set_level("DEBUG")
    name, file = f"rtsp://127.0.0.1:{port}/cam", str(tmp_path / "a.ts")
    with live_outputs(f"rtsp://writer:{PASSWORD}@127.0.0.1:{port}/cam?token={PASSWORD}&quality=18", file) as stats:
        wait_until(lambda: stats.frames_dropped["unreachable"])
        assert not stats.frames_written[name]
        for times, programs in enumerate((PROGRAMS, ["ffmpeg"]), 1):
            with mediamtx(tmp_path, port):
                wait_until(lambda times=times: caplog.text.count(f"publishing to {name}") >= times)
                all_get_the_pictures([(program, name) for program in programs])
    assert "Connection refused; check the server" in caplog.text
    assert PASSWORD not in caplog.text + repr(stats)
    assert_unbroken(frame.to_ndarray()[:144] for frame in decoded(file))


def test_a_file_is_published_at_its_own_speed_unless_the_password_is_wrong(tmp_path, port):
    with mediamtx(tmp_path, port):
        began = time.monotonic()
        stats = write_all([f"rtsp://writer:{PASSWORD}@127.0.0.1:{port}/cam"], smooth_frames(12))
        assert stats.frames_written.total() == 12 and time.monotonic() - began > 11 / 30
        with pytest.raises(MendcastError, match="check the user and password") as raised:
            write_all([f"rtsp://writer:not{PASSWORD}@127.0.0.1:{port}/cam"], smooth_frames(12))
    assert PASSWORD not in str(raised.value)


def test_a_server_that_never_answers_holds_up_nothing_else(tmp_path, port, monkeypatch):
    """With the GIL held for the handshake, this thread could not even end the server."""
    monkeypatch.setattr(rtsp, "TIMEOUT_SECONDS", 3600)
    with mediamtx(tmp_path, port) as server:
        os.kill(server.pid, signal.SIGSTOP)
        with live_outputs(f"rtsp://127.0.0.1:{port}/cam", tmp_path / "a.ts") as stats:
            wait_until(lambda: stats.frames_written[str(tmp_path / "a.ts")] > 12)
            server.kill()
            wait_until(lambda: stats.frames_dropped["unreachable"])


def test_a_server_that_stops_reading_is_given_up(tmp_path, port, monkeypatch):
    monkeypatch.setattr(rtsp, "STALL_SECONDS", 0.3)
    stats, noise = OutputStats(), noise_frame(0, VideoFormat(640, 480))
    address = f"rtsp://writer:{PASSWORD}@127.0.0.1:{port}/cam?encoder_options=qp=0,g=1,preset=ultrafast"
    with closing(OutputGroup([address], stats, live=True)) as group, mediamtx(tmp_path, port) as server:
        times = count(step=1 / 30)
        wait_until(lambda: group.send(replace(noise, timestamp=next(times))) or stats.frames_written.total())
        os.kill(server.pid, signal.SIGSTOP)
        earlier = stats.frames_dropped["unreachable"]
        wait_until(
            lambda: group.send(replace(noise, timestamp=next(times))) or stats.frames_dropped["unreachable"] > earlier
        )


@pytest.mark.parametrize(
    "text",
    [
        "rtsp://user:s3cret@/cam",
        "rtsp://user:s3cret@127.0.0.1:99999/cam",
        "rtsp://user:s3cret@127.0.0.1",
        "rtsp://user:s3cret@127.0.0.1/cam?bitrate=x&key=s3cret",
        "mkv:rtsp://user:s3cret@127.0.0.1/user=a&password=s3cret",
        "flv:rtsp://user:s3cret@127.0.0.1/cam",
        "rtmp://127.0.0.1/live/s3cret",
        "udp://user:s3cret@127.0.0.1:1234",
        "udp://127.0.0.1",
        "udp://127.0.0.1:1234?pkt_size=1000",
        "udp://127.0.0.1:1234?ttl=256",
        "nut:udp://127.0.0.1:1234",
        "mkv:rtp://127.0.0.1:1234",
        "rtp://127.0.0.1:1234?bitrate=1M",
    ],
)
def test_a_bad_address_is_one_line_without_its_secrets(text):
    with pytest.raises(MendcastError, match=r"\A[^\n]+; [^\n]+\Z") as raised:
        parse_output(text)
    assert "s3cret" not in str(raised.value)


def test_a_login_and_the_servers_own_options_are_passed_on():
    spec = parse_output("RTSP://me:p@ss%2Fw%25rd@127.0.0.1:8554/a/b?token=1&bitrate=2M")
    assert spec.url == "rtsp://me:p%40ss%2Fw%25rd@127.0.0.1:8554/a/b?token=1"
    assert (spec.text, spec.encoding.bitrate) == ("rtsp://127.0.0.1:8554/a/b", 2_000_000)


def test_an_interface_that_is_not_there_is_named_at_the_start():
    with pytest.raises(MendcastError, match="no interface 'nothing0'"):
        write_all(["udp://127.0.0.1:9?interface=nothing0"], [])
