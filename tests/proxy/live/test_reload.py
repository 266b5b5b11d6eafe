"""SIGHUP, and a config that changes while its streams run."""

import asyncio
import json
import logging
import math
import os
import signal
import socket
import subprocess
import threading
from contextlib import asynccontextmanager
from itertools import groupby

import pytest

from proxy.config.file import read_config
from proxy.errors import MendcastError
from proxy.live.reload import WrittenFiles
from proxy.live.service import Service
from proxy.pipeline import kernels
from tests.support.frames import read_planes
from tests.support.listening import free_ports, until
from tests.support.packets import rtp_stream
from tests.support.pipeline import PATIENCE_S, clip, fetch, running_proxy, send, timestamp_of, wait_for
from tests.support.programs import running
from tests.support.tools import ENVIRONMENT, MENDCAST, free_port
from tests.support.video import TICKS, same

pytestmark = pytest.mark.skipif(not hasattr(signal, "SIGHUP"), reason="there is no SIGHUP")


def entry(name, port, *lines):
    return "\n".join([f"[streams.{name}]", f'input = "rtp://127.0.0.1:{port}"', *lines, ""])


def test_a_camera_is_added_and_another_removed_under_load_while_a_third_stays_bit_exact(tmp_path):
    pictures, clean = clip("bframes=0:slices=4:keyint=30", 60, size=(352, 288))
    port, http, config = free_ports(), free_port(socket.SOCK_STREAM), tmp_path / "c.toml"
    looped = [(stamp + turn * 60 * TICKS, data) for turn in range(50) for stamp, data in pictures]
    feed = (list(packets) for _, packets in groupby(rtp_stream(looped, 1200), timestamp_of))
    sent = 0

    def camera(name, offset, *lines):
        files = f'outputs = ["{tmp_path}/{name}.y4m"]', f'report = "{tmp_path}/{name}.json"'
        return entry(name, port + offset, *files, *lines)

    def frames():
        return {each["name"]: each["totals"]["frames"] for each in json.loads(fetch(http, "/page/state"))["streams"]}

    def play_until(condition):
        """To every port, as fast as the proxy takes it."""
        nonlocal sent
        while not condition(frames()):
            send(dict.fromkeys(range(port, port + 3), next(feed)), speed=math.inf)
            sent += 1
            wait_for(lambda: frames()["kept"] >= sent - 3)  # noqa: B023

    kept, lossy = camera("kept", 0), 'loss = "5%"'
    config.write_text(kept + camera("old", 1, lossy))
    with running_proxy(http, "--config", config) as process:
        play_until(lambda counts: counts["old"] > 15)
        config.write_text(camera("new", 2, lossy) + kept)
        process.send_signal(signal.SIGHUP)
        play_until(lambda counts: counts.get("new", 0) > 15)
        assert list(frames()) == ["new", "kept"] and 'stream="old"' not in fetch(http, "/metrics")
        assert len(read_planes(tmp_path / "old.y4m")) == json.loads((tmp_path / "old.json").read_text())["frames"] > 15
        assert fetch(http, "/readyz")
        wait_for(lambda: frames()["kept"] == sent)
        process.terminate()
        assert process.wait(PATIENCE_S) == 0
        assert f"reloaded {config}: added new; removed old\n" in process.stderr.read().decode()
    written = read_planes(tmp_path / "kept.y4m")
    assert len(written) == sent and all(same(frame, clean[index % 60]) for index, frame in enumerate(written))
    assert len(read_planes(tmp_path / "new.y4m")) > 15


def test_without_a_config_it_stops_cleanly_and_writes_its_report(tmp_path):
    port, http, report = free_port(), free_port(socket.SOCK_STREAM), tmp_path / "r.json"
    inherited = signal.signal(signal.SIGHUP, signal.SIG_DFL)  # as the tests may run under nohup
    try:
        with running_proxy(http, f"rtp://127.0.0.1:{port}", "--report", report) as process:
            send({port: rtp_stream(clip()[0])}, speed=4)
            wait_for(lambda: 'frames_total{state="clean",stream="default"} 24' in fetch(http, "/metrics"))
            process.send_signal(signal.SIGHUP)
            assert process.wait(PATIENCE_S) == 0
    finally:
        signal.signal(signal.SIGHUP, inherited)
    assert json.loads(report.read_text())["frames"] == 24


def test_a_hang_up_during_the_start_is_neither_fatal_nor_lost(tmp_path):
    os.mkfifo(config := tmp_path / "c.toml")
    with running([*MENDCAST, "proxy", "--config", config], env=ENVIRONMENT, stderr=subprocess.PIPE) as process:
        with config.open("w") as first:  # once the proxy has begun to read it
            config.unlink()
            config.write_text(entry("later", 0))
            process.send_signal(signal.SIGHUP)
            first.write(entry("first", 0))
        assert any(b"added later; removed first" in line for line in process.stderr)


@pytest.fixture
def serving(tmp_path, caplog, monkeypatch):
    """Runs a config in this process; gives the service, and a function that reloads and returns what was logged."""
    caplog.set_level(logging.INFO, "proxy")
    monkeypatch.setattr("gc.freeze", lambda: None)
    monkeypatch.chdir(tmp_path)
    path = tmp_path / "c.toml"

    @asynccontextmanager
    async def serve(text, ready=True):
        async def reload(new):
            path.unlink() if new is None else path.write_text(new)
            caplog.clear()
            service.reload(lambda: read_config(path))
            await until(lambda: "reloaded" in caplog.text or task.done(), PATIENCE_S)
            return "\n".join(caplog.messages)

        path.write_text(text)
        service = Service(read_config(path))
        task = asyncio.create_task(service.run())
        try:
            await until(lambda: service.ready or task.done() or not ready, PATIENCE_S)
            yield service, reload
        finally:
            service.stop()
            await task

    return serve


async def test_a_bad_file_is_named_and_changes_nothing(serving, tmp_path):
    other = entry("other", 0)  # which would replace the running stream
    bad = {
        other + "[": "not valid TOML",
        other + "metod = 1": "streams.other.metod",
        other + 'method = "nope"': "nope",
        other + 'outputs = ["no/folder.y4m"]': "no folder",
        other + 'outputs = ["c.toml"]': "c.toml",
        other + 'sdp = "missing.sdp"': "missing.sdp",
        other + '[streams.cam]\ninput = "srt://127.0.0.1:1"': "streams.cam",
        "": "name at least one",
        None: "cannot read",
    }
    async with serving(entry("gate", 0)) as (service, reload):
        (before,) = service.stats
        for text, cause in bad.items():
            (line,) = (await reload(text)).splitlines()
            assert line.startswith(f"{tmp_path}/c.toml is not reloaded") and cause in line
        assert "no stream changed" in await reload(entry("gate", 0))
        assert service.stats[0] is before and before.health.state != "ended" and service.ready


async def test_a_changed_stream_starts_again_on_its_ports_and_its_earlier_files_are_kept(serving, tmp_path):
    (pictures, clean), port = clip(), free_port()
    files = f'outputs = ["out.y4m", "tcp://127.0.0.1:{free_port(socket.SOCK_STREAM)}"]', 'record = "in.pcap"'

    async def play(count):
        await asyncio.to_thread(send, {port: rtp_stream(pictures[:count])}, 4)
        await until(lambda: service.stats[0].repair.frames.total() == count)

    async with serving(entry("gate", port, *files)) as (service, reload):
        await play(24)
        logged = await reload("workers = 1\n" + entry("gate", port, *files, 'on_damage = "hold"'))
        assert "restarted gate" in logged and "workers changes only at the next start" in logged
        await play(12)
    (earlier,) = tmp_path.glob("out-*.y4m")
    assert earlier.name in logged and len(list(tmp_path.glob("in*.pcap"))) == 2
    assert all(same(*pair) for pair in zip(read_planes(earlier), clean, strict=True))
    assert len(read_planes(tmp_path / "out.y4m")) == 12


async def test_an_output_that_is_slow_to_open_holds_up_no_other_stream(serving, monkeypatch):
    asked, answered, look_up, port = threading.Event(), threading.Event(), socket.getaddrinfo, free_port()

    def slowly(host, *rest, **options):
        if host == "localhost":
            asked.set()
            assert answered.wait(60)
        return look_up(host, *rest, **options)

    monkeypatch.setattr(socket, "getaddrinfo", slowly)
    added = entry("b", 0, f'outputs = ["tcp://localhost:{free_port(socket.SOCK_STREAM)}"]')
    async with serving(entry("a", port)) as (service, reload):
        reloading = asyncio.create_task(reload(entry("a", port) + added))
        await until(asked.is_set)
        await asyncio.to_thread(send, {port: rtp_stream(clip()[0])}, 4)
        await until(lambda: service.stats[0].repair.frames["clean"] == 24)
        answered.set()
        assert "added b" in await reloading


def test_compiling_a_further_method_takes_no_kernel_from_the_running_streams(monkeypatch):
    kernels.prepare(["copy"])
    monkeypatch.setattr(kernels, "_load_cached", lambda part: False)
    monkeypatch.setattr(kernels, "_compile", (compiled := []).extend)
    kernels.prepare(["another", "copy"])
    assert compiled == ["another"]


async def test_a_stream_that_ended_by_a_failure_is_tried_again(serving):
    with socket.create_server(("127.0.0.1", 0)) as holder:
        text = entry("a", 0) + entry("b", 0, f'outputs = ["tcp://127.0.0.1:{holder.getsockname()[1]}"]')
        async with serving(text) as (service, reload):
            assert service.stats[1].health.state == "failed"
            holder.close()
            assert (await reload(text)).endswith("restarted b")
            await until(lambda: service.stats[1].health.state == "waiting")


async def test_a_reload_waits_for_the_kernels_and_a_stop_does_not(serving, monkeypatch):
    compiled = threading.Semaphore(0)
    monkeypatch.setattr(kernels, "prepare", lambda methods: compiled.acquire())
    async with serving(entry("a", 0), ready=False) as (service, reload):
        reloading = asyncio.create_task(reload(entry("b", 0)))
        await asyncio.sleep(0.05)
        compiled.release()
        await until(lambda: service.ready)
        await asyncio.sleep(0.05)
        assert [stream.name for stream in service.stats] == ["a"]
        compiled.release()
        assert "added b; removed a" in await reloading
        reloading = asyncio.create_task(reload(entry("c", 0)))
        await asyncio.sleep(0.05)
    compiled.release()
    assert "reloaded" not in await reloading and [stream.name for stream in service.stats] == ["b"]


def test_standard_output_is_not_begun_twice(tmp_path):
    (tmp_path / "c.toml").write_text(entry("gate", 0, f'outputs = ["-", "{os.devnull}"]'))
    streams, files = read_config(tmp_path / "c.toml").streams, WrittenFiles()
    files.check(streams)
    files.take_over(streams[0])
    with pytest.raises(MendcastError, match="streams.gate: standard output"):
        files.check(streams)
