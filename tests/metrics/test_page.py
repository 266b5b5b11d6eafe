import asyncio

from metrics.server import MetricsServer
from metrics.stream import StreamStats
from tests.support.browser import chromium
from tests.support.frames import noise_frame, wait_until

MARKUP = '<img src=x onerror="document.title=1"> & co?#'
COLOURED_PIXELS = """[...document.querySelectorAll("section:first-child canvas")].map(canvas =>
    canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data
        .filter((red, at, all) => at % 4 == 0 && Math.abs(red - all[at + 2]) > 100).length)"""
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


def look(url, stop_server):
    with chromium() as browser:
        browser.open(url)
        wait_until(lambda: browser.texts("[data-figure=loss]") == ["4.0 %", "–"])
        assert browser.texts("[data-figure=latency]") == ["7.0 ms", "–"]
        assert browser.texts(".healing:not([hidden]) dd") == ["9", "8", "100 ms", "120 ms"]
        assert browser.texts(".links li") == ["Link 1: loss 0.0 %, 0.0 ms behind", "Link 2: loss 5.0 %, 250 ms behind"]
        assert browser.texts("h2") == [MARKUP, "gate"] and browser.texts(".trouble") == ["", "<b>silent</b>"]
        assert browser.texts("#summary") == ["1 of 2 streams up"] and browser.evaluate("document.title") == "mendcast"
        wait_until(lambda: browser.evaluate("[...document.images].map(image => image.naturalWidth)") == [64, 0])
        wait_until(lambda: min(browser.evaluate(COLOURED_PIXELS)) > 4)
        browser.evaluate("document.getElementById('marked').click()")
        wait_until(lambda: browser.evaluate(PICTURE_REQUESTS)[-1].endswith("marked=0"))
        assert browser.call("se/log", type="browser") == []  # no error, and nothing asked of another site
        stop_server()
        wait_until(lambda: "does not answer" in browser.texts("#summary")[0])


async def test_the_page_shows_every_stream_with_its_picture_figures_and_charts():
    streams = [StreamStats(MARKUP), StreamStats("gate", trouble="<b>silent</b>")]
    server = MetricsServer(streams, lambda: True, busy(streams[0]))
    await server.start("127.0.0.1", 0)
    loop = asyncio.get_running_loop()
    try:
        await asyncio.to_thread(
            look, server.url, lambda: asyncio.run_coroutine_threadsafe(server.stop(), loop).result()
        )
    finally:
        await server.stop()
