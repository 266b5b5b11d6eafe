import asyncio
import socket
import threading
from contextlib import contextmanager

import pytest

from metrics.health import Health, State
from metrics.server import MetricsServer
from metrics.stream import StreamStats
from proxy.config.file import Config, StreamConfig
from proxy.config.settings import StreamSettings
from proxy.frame import VideoFormat
from proxy.live.service import Service
from proxy.pipeline import kernels
from proxy.pipeline.readiness import READINESS
from proxy.repair.loop import RepairLoop
from tests.support.browser import chromium
from tests.support.frames import noise_frame, wait_until
from tests.support.packets import rtp_stream
from tests.support.pipeline import clip, send
from tests.support.programs import fetch
from tests.support.tools import free_port
from tests.support.video import TICKS

MARKUP = '<img src=x onerror="document.title=1"> & co?#'
COLOURED_PIXELS = """[...document.querySelectorAll("section:first-child canvas")].map(canvas =>
    canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data
        .filter((red, at, all) => at % 4 == 0 && Math.abs(red - all[at + 2]) > 100).length)"""
CLEAN = Health(State.CLEAN, "")
PICTURE_WIDTHS = "[...document.images].map(image => image.naturalWidth)"
ROOM_AROUND_CHARTS = """[...document.querySelectorAll("figure")].map(figure => {
    const [all, caption, chart] = [figure, ...figure.querySelectorAll("figcaption, canvas")]
        .map(each => each.getBoundingClientRect());
    return [chart.top - caption.bottom, all.bottom - chart.bottom]})"""
PICTURE_REQUESTS = (
    "performance.getEntriesByType('resource').map(entry => entry.name).filter(name => /picture/.test(name))"
)


def busy(stream):
    """A `latest_frame` for a stream that has moved on each time that the page asks."""

    def latest_frame(name):
        stream.network.packets_expected += 100
        stream.network.packets_lost["network"] += 4
        stream.repair.frames["clean"] += 1
        stream.output.latency_seconds.observe(0.007)
        stream.network.packets_requested, stream.network.packets_healed = 9, 8
        stream.network.round_trip_seconds = 0.1
        stream.repair.heal_seconds.observe(0.12)
        stream.network.link_packets_expected.update({"1": 100, "2": 100})
        stream.network.link_packets_lost["2"] += 5
        stream.network.link_lag_seconds["2"] = 0.25
        return noise_frame() if name == stream.name else None

    return latest_frame


@pytest.fixture(scope="module")
def opened():
    with chromium() as browser:
        yield browser


@pytest.fixture
def browser(opened):
    opened.resize(1240, 1200)
    opened.call("se/log", type="browser")  # which empties it
    yield opened
    opened.open("about:blank")


@pytest.fixture
def run():
    """Starts a coroutine on an event loop beside the test."""
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    yield lambda coroutine: asyncio.run_coroutine_threadsafe(coroutine, loop)
    loop.call_soon_threadsafe(loop.stop)
    thread.join()
    loop.close()


@contextmanager
def showing(run, browser, streams, latest_frame):
    async def start():
        server = MetricsServer(streams, lambda: True, latest_frame)
        await server.start("127.0.0.1", 0)
        return server

    server = run(start()).result()
    try:
        browser.open(server.url)
        yield
    finally:
        run(server.stop()).result()


def test_the_page_shows_every_stream_with_its_picture_figures_and_charts(run, browser):
    streams = [StreamStats(MARKUP, health=CLEAN), StreamStats("gate", health=Health(State.SILENT, "<b>gone</b>"))]
    with showing(run, browser, streams, busy(streams[0])):
        wait_until(lambda: browser.texts("[data-figure=loss]") == ["4.0 %", "–"])
        assert browser.texts("[data-figure=latency]") == ["7.0 ms", "–"]
        assert browser.texts(".healing:not([hidden]) dd") == ["9", "8", "100 ms", "120 ms"]
        assert browser.texts(".links li") == ["Link 1: loss 0.0 %, 0.0 ms behind", "Link 2: loss 5.0 %, 250 ms behind"]
        assert browser.texts("h2") == [MARKUP, "gate"] and browser.texts(".reason") == ["", "<b>gone</b>"]
        assert browser.texts("#summary") == ["1 of 2 streams up · gate: silent"]
        assert browser.evaluate("document.title") == "mendcast"
        wait_until(lambda: browser.evaluate(PICTURE_WIDTHS) == [64, 0])
        wait_until(lambda: min(browser.evaluate(COLOURED_PIXELS)) > 4)
        browser.evaluate("document.getElementById('marked').click()")
        wait_until(lambda: browser.evaluate(PICTURE_REQUESTS)[-1].endswith("marked=0"))
        assert browser.call("se/log", type="browser") == []  # no error, and nothing asked of another site

        browser.resize(360, 640)
        assert browser.evaluate("document.documentElement.scrollWidth") <= 360
        assert all(top >= 0 and bottom >= 0 for top, bottom in browser.evaluate(ROOM_AROUND_CHARTS))
        browser.evaluate("scrollTo(0, 1e5)")
    wait_until(lambda: "does not answer" in browser.texts("#summary")[0])
    assert browser.evaluate("[scrollY > 640, document.elementFromPoint(100, 15).id]") == [True, "summary"]


def test_a_stream_that_stops_out_of_view_shows_its_last_picture_and_a_restart_begins_afresh(run, browser):
    streams, frames = [StreamStats(name, health=CLEAN) for name in "abc"], {"a": noise_frame()}
    streams[0].network.bytes_received = 10**9
    browser.resize(360, 400)
    with showing(run, browser, streams, frames.get):
        wait_until(lambda: browser.evaluate(PICTURE_WIDTHS)[:1] == [64])
        browser.evaluate("scrollTo(0, 1e5)")
        frames["a"] = noise_frame(video=VideoFormat(96, 48))
        streams[0].repair.frames["concealed"] += 5
        wait_until(lambda: browser.texts("[data-figure=repaired]")[0] == "5")
        wait_until(lambda: browser.texts("[data-figure=rate]")[0] == "0")
        browser.evaluate("scrollTo(0, 0)")
        wait_until(lambda: browser.evaluate(PICTURE_WIDTHS)[0] == 96)

        again = StreamStats("a", health=Health(State.FROZEN, ""))
        again.repair.frames["held"] = 9  # more frames than before, and fewer bytes
        streams[:] = [streams[2], again]
        wait_until(lambda: browser.texts("#summary") == ["1 of 2 streams up · a: frozen"])
        assert browser.texts("h2") == ["c", "a"] and browser.texts("[data-figure=megabits]")[1] in ("–", "0.00")
        assert browser.texts("div:not([hidden]) > [data-figure=held]") == ["9"]


def test_the_first_start_and_overload_are_shown_as_what_they_are(run, browser, monkeypatch):
    compiled, unstuck, take = threading.Event(), threading.Event(), RepairLoop.taking
    kernels.prepare(["copy"])

    def compile_slowly(_):
        READINESS.compiling.set()
        compiled.wait()
        READINESS.compiling.clear()

    monkeypatch.setattr(kernels, "prepare", compile_slowly)
    monkeypatch.setattr(RepairLoop, "taking", lambda *arguments: unstuck.wait() and take(*arguments))
    monkeypatch.setattr("proxy.live.worker.MAX_QUEUED_S", 0.1)
    monkeypatch.setattr("gc.freeze", lambda: None)
    port, http, tcp = free_port(), free_port(socket.SOCK_STREAM), f"tcp://127.0.0.1:{free_port(socket.SOCK_STREAM)}"
    stream = StreamConfig("gate", f"rtp://127.0.0.1:{port}", (tcp,), settings=StreamSettings(method="copy"))
    service = Service(Config((stream,), str(http)))

    def shows(state, words):
        wait_until(lambda: browser.texts(".state") == [state] and words in browser.texts(".reason")[0])
        assert browser.texts("#summary") == [f"0 of 1 stream up · gate: {state}"]
        assert b'mendcast_stream_up{stream="gate"} 0' in fetch(f"http://127.0.0.1:{http}/metrics")

    async def stop():
        service.stop()

    running = run(service.run())
    try:
        wait_until(lambda: fetch(f"http://127.0.0.1:{http}/healthz"))
        browser.open(f"http://127.0.0.1:{http}/")
        shows("starting", f"compiling the kernels, which happens once; meanwhile send to {stream.input}")
        compiled.set()
        shows("waiting", f"send to {stream.input}")
        assert browser.texts(".idle li") == [f"no player is connected to {tcp}"]
        pictures = clip("bframes=0:keyint=12")[0]
        for turn in range(300):
            later = [(timestamp + turn * len(pictures) * TICKS, data) for timestamp, data in pictures]
            send({port: rtp_stream(later, sequence=turn * len(rtp_stream(pictures)) % 65536)}, speed=4)
            if browser.texts(".state") == ["overloaded"] and int(browser.texts("[data-figure=dropped]")[0]) >= 24:
                break
        assert browser.texts("#summary") == ["0 of 1 stream up · gate: overloaded"]
        assert "more cores" in browser.texts(".reason")[0]
    finally:
        compiled.set()
        unstuck.set()
        run(stop())
        running.result()
