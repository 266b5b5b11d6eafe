"""`mendcast proxy` as a process, on loopback."""

import asyncio
import json
import random
import signal
import socket
import subprocess
import threading

import av
import pytest
from prometheus_client.parser import text_string_to_metric_families

from proxy.config.file import Config, StreamConfig
from proxy.errors import MendcastError
from proxy.inputs.datagram import Datagram
from proxy.live.service import Service
from proxy.live.stream import LiveStream
from proxy.outputs.group import OutputGroup
from tests.support.listening import until
from tests.support.packets import rtp_stream, ts_stream
from tests.support.pipeline import PATIENCE_S, clip, fetch, mendcast, running_proxy, send, wait_for, without
from tests.support.tools import free_port
from tests.support.video import TICKS, planes_of, same


def metric(http, name, **labels):
    samples = (
        sample for family in text_string_to_metric_families(fetch(http, "/metrics")) for sample in family.samples
    )
    return sum(each.value for each in samples if each.name == name and labels.items() <= each.labels.items())


def frames_of(path):
    with av.open(str(path)) as container:
        return [planes_of(frame) for frame in container.decode(video=0)]


def noise(count, seconds):
    rng = random.Random(0)
    return [Datagram(seconds * index / count, rng.randbytes(rng.randrange(1400))) for index in range(count)]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_lossy_stream_is_repaired_counted_and_complete_after_a_signal(tmp_path, number):
    pictures, clean = clip("bframes=0:keyint=12")
    sent = rtp_stream(pictures)
    received = without(sent, 5 * TICKS)
    port, http = free_port(), free_port(socket.SOCK_STREAM)
    outputs = "-o", tmp_path / "out.y4m", "--report", tmp_path / "r.json"
    with running_proxy(http, f"rtp://127.0.0.1:{port}", *outputs) as process:
        send({port: noise(20, 0)})
        send({port: received})
        wait_for(lambda: metric(http, "mendcast_latency_seconds_count") == 24)
        assert metric(http, "mendcast_packets_lost_total", cause="network") == len(sent) - len(received)
        assert metric(http, "mendcast_frames_total", state="lost") == 1
        assert metric(http, "mendcast_macroblocks_concealed_total") == 99
        assert metric(http, "mendcast_stage_seconds_count", stage="decode") == 24
        process.send_signal(number)
        assert process.wait(PATIENCE_S) == 0
    frames = frames_of(tmp_path / "out.y4m")
    assert len(frames) == json.loads((tmp_path / "r.json").read_text())["frames"] == 24
    assert all(same(frames[index], clean[index]) for index in [*range(5), *range(12, 24)])


def test_the_proxy_ends_when_its_player_does():
    port, http = free_port(), free_port(socket.SOCK_STREAM)
    with running_proxy(http, f"udp://127.0.0.1:{port}", "-o", "-", stdout=subprocess.PIPE) as process:
        process.stdout.close()
        send({port: ts_stream(clip()[0])})
        assert process.wait(PATIENCE_S) == 0
        assert b"Traceback" not in process.stderr.read()


@pytest.mark.parametrize("kind", [socket.SOCK_DGRAM, socket.SOCK_STREAM])
def test_a_port_in_use_is_one_line(tmp_path, kind):
    with socket.socket(type=kind) as holder:
        holder.bind(("127.0.0.1", 0))
        taken = holder.getsockname()[1]
        flags = [f"rtp://127.0.0.1:{taken}"] if kind == socket.SOCK_DGRAM else ["rtp://127.0.0.1:0", "--http", taken]
        run = mendcast("proxy", *flags, "-o", tmp_path / "out.y4m")
    assert run.returncode == 1 and not (tmp_path / "out.y4m").exists()
    assert len(run.stderr.splitlines()) == 1 and str(taken).encode() in run.stderr


def test_streams_are_untouched_by_a_stalled_player_noise_and_a_failed_input(tmp_path):
    pictures, _ = clip("bframes=0:slices=4:keyint=30", 60, size=(352, 288))
    sent = rtp_stream(pictures, 1200)
    holders = [socket.socket(type=socket.SOCK_DGRAM) for _ in range(11)]
    for holder in holders:
        holder.bind(("127.0.0.1", 0))
    ports = [holder.getsockname()[1] for holder in holders]
    http, player_port = free_port(socket.SOCK_STREAM), free_port(socket.SOCK_STREAM)
    tables = [f'outputs = ["{tmp_path}/{n}.y4m"]\nloss = "3%,after=100ms"\nseed = {n}' for n in range(8)]
    tables += [f'outputs = ["tcp://127.0.0.1:{player_port}"]', "", ""]
    text = "".join(f'[streams.s{n}]\ninput = "rtp://127.0.0.1:{ports[n]}"\n{tables[n]}\n' for n in range(11))
    (tmp_path / "c.toml").write_text(text)
    for holder in holders[:10]:
        holder.close()
    with holders[10], running_proxy(http, "--config", tmp_path / "c.toml") as process:
        with socket.create_connection(("127.0.0.1", player_port)):
            send({**dict.fromkeys(ports[:9], sent), ports[9]: noise(500, 2)}, speed=0.5)
            wait_for(lambda: metric(http, "mendcast_worker_queue_units") == 0)
            assert metric(http, "mendcast_packets_malformed_total", stream="s9") > 0
            assert metric(http, "mendcast_packets_lost_total", cause="simulated") > 0
            process.terminate()
            assert process.wait(PATIENCE_S) == 1
        assert b"streams.s10" in process.stderr.read().splitlines()[-1]
    assert [len(frames_of(tmp_path / f"{n}.y4m")) for n in range(8)] == [60] * 8


async def test_all_streams_wait_for_their_players_at_once(monkeypatch):
    count = 40  # more than the event loop's own pool ever has threads
    together = threading.Barrier(count, timeout=30)
    monkeypatch.setattr(OutputGroup, "close", lambda _: together.wait())
    monkeypatch.setattr("gc.freeze", lambda: None)
    service = Service(Config(tuple(StreamConfig(f"s{n}", "rtp://127.0.0.1:0") for n in range(count))))
    running = asyncio.create_task(service.run())
    await until(lambda: service.ready or running.done(), PATIENCE_S)
    service.stop()
    await running
    assert not together.broken


async def test_our_own_bug_is_logged_with_one_traceback(monkeypatch, caplog):
    async def run(*_):
        raise KeyError("bug")

    monkeypatch.setattr(LiveStream, "run", run)
    monkeypatch.setattr("gc.freeze", lambda: None)
    with pytest.raises(MendcastError, match="internal error: KeyError"):
        await Service(Config(tuple(StreamConfig(name, "rtp://127.0.0.1:0") for name in "ab"))).run()
    assert [bool(record.exc_info) for record in caplog.records if "bug" in record.message] == [True, False]
