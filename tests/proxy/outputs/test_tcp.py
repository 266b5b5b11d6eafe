import contextlib
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from metrics.output import OutputStats
from proxy.errors import MendcastError
from proxy.frame import VideoFormat
from proxy.outputs import channel, tcp
from proxy.outputs.group import OutputGroup
from tests.support.frames import noise_frame, raw_bytes, read_planes, wait_until, write_all
from tests.support.programs import running
from tests.support.tools import free_port, require
from tests.support.video import same

RECEIVERS = {
    "ffmpeg": ("y4m", "ffmpeg -v error -i tcp://127.0.0.1:{port} -f rawvideo out.yuv"),
    "ffmpeg-nut": ("nut", "ffmpeg -v error -i tcp://127.0.0.1:{port} -f rawvideo out.yuv"),
    "gstreamer": (
        "y4m",
        "gst-launch-1.0 -q tcpclientsrc host=127.0.0.1 port={port} ! y4mdec ! filesink location=out.yuv",
    ),
}


class Server:
    def __init__(self, container="y4m", live=True):
        self.port, self.stats = free_port(socket.SOCK_STREAM), OutputStats()
        self.group = OutputGroup([f"{container}:tcp://127.0.0.1:{self.port}"], self.stats, live=live)
        self.group.expect_audio(False)

    def connect(self):
        return socket.create_connection(("127.0.0.1", self.port), timeout=30)

    def wait_for_players(self, count):
        wait_until(lambda: self.stats.players.total() == count)


def read_all(connection):
    with connection, connection.makefile("rb") as reader:
        return reader.read()


@pytest.mark.parametrize("receiver", RECEIVERS)
def test_a_real_receiver_gets_the_right_pixels(tmp_path, receiver):
    container, command = RECEIVERS[receiver]
    require(command.split()[0])
    server, frames = Server(container, live=False), [noise_frame(index) for index in range(12)]
    with running(command.format(port=server.port).split(), cwd=tmp_path, stderr=subprocess.PIPE) as process:
        for frame in frames:
            server.group.send(frame)
        server.group.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)
    assert (tmp_path / "out.yuv").read_bytes() == raw_bytes(frames)


@pytest.mark.parametrize("container", ["y4m", "nut"])
def test_players_join_and_leave_at_any_time(container):
    server, frames = Server(container), [noise_frame(index) for index in range(6)]
    server.group.send(frames[0])
    early, leaver = server.connect(), server.connect()
    early.sendall(b"hello")
    early.shutdown(socket.SHUT_WR)
    server.wait_for_players(2)
    server.group.send(frames[1])
    leaver.recv(1)
    leaver.close()
    server.group.send(frames[2])
    server.wait_for_players(1)
    late = server.connect()
    server.wait_for_players(2)
    for frame in frames[3:]:
        server.group.send(frame)
    assert not server.group.ended
    server.group.close()
    for connection, sent in ((early, frames[1:]), (late, frames[3:])):
        for frame, planes in zip(sent, read_planes(read_all(connection)), strict=True):
            assert same(frame.planes, planes)


def test_a_stalled_player_costs_another_no_frame(monkeypatch):
    monkeypatch.setattr(channel, "QUEUE_BYTES", 4 << 20)
    server = Server("yuv")
    with server.connect(), server.connect() as good, good.makefile("rb") as reader:
        server.wait_for_players(2)
        for index in range(30):
            server.group.send(frame := noise_frame(index, VideoFormat(1280, 720)))
            expected = raw_bytes([frame])
            assert reader.read(len(expected)) == expected
            assert server.stats.queue_frames.total() <= 3
    server.group.close()
    assert server.stats.frames_dropped["slow"] > 0


def test_the_number_of_players_is_limited_and_those_who_left_make_room(monkeypatch):
    monkeypatch.setattr(tcp, "MAX_PLAYERS", 2)
    server = Server()
    with contextlib.closing(server.group), server.connect(), server.connect() as leaver:
        assert read_all(server.connect()) == b""
        leaver.close()
        with server.connect() as newcomer:
            newcomer.setblocking(False)

            def served():
                server.group.send(noise_frame())
                with contextlib.suppress(BlockingIOError):
                    return newcomer.recv(9) == b"YUV4MPEG2"

            wait_until(served)


def test_a_file_waits_for_the_first_player_and_ends_with_the_last():
    server = Server(live=False)

    def send_until_ended():
        while not server.group.ended:
            server.group.send(noise_frame())

    with contextlib.closing(server.group), ThreadPoolExecutor() as pool:
        sending = pool.submit(send_until_ended)
        with server.connect() as player:
            assert player.recv(9) == b"YUV4MPEG2"
        sending.result(30)


def test_a_port_in_use_is_one_line_and_frees_the_other_outputs():
    port = free_port(socket.SOCK_STREAM)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        busy = f"tcp://127.0.0.1:{taken.getsockname()[1]}"
        with pytest.raises(MendcastError, match=f"^cannot listen on {busy}: Address already in use; choose another"):
            write_all([busy, f"tcp://127.0.0.1:{port}"], [])
    socket.create_server(("127.0.0.1", port)).close()
