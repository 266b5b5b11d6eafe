import asyncio
import io
import socket
import subprocess
from fractions import Fraction

import aiohttp
import numpy as np
import pytest
from PIL import Image
from prometheus_client.parser import text_string_to_metric_families

from metrics.health import Health, State
from metrics.page import picture
from metrics.server import MAX_CONNECTIONS, MetricsServer, ServerError, parse_address
from metrics.stream import StreamStats
from proxy.frame import VideoFormat
from tests.support.frames import noise_frame
from tests.support.tools import require

ODD_NAME = 'a "b"\\\n<é>'


class Site:
    def __init__(self):
        self.streams, self.frames, self.ready = [StreamStats("one"), StreamStats(ODD_NAME)], {}, False
        self.server = MetricsServer(self.streams, lambda: self.ready, self.frames.get)

    async def get(self, path, **options):
        async with aiohttp.ClientSession() as client, client.get(self.server.url + path, **options) as response:
            return response.status, await response.read()

    async def connect(self):
        return await asyncio.open_connection(*parse_address(self.server.url.split("/")[2]))


@pytest.fixture
async def site():
    site = Site()
    await site.server.start("127.0.0.1", 0)
    yield site
    await site.server.stop()


@pytest.mark.parametrize(
    "text, host", [("9464", "127.0.0.1"), (":9464", "127.0.0.1"), ("0.0.0.0:9464", "0.0.0.0"), ("[::1]:9464", "::1")]
)
def test_an_address_is_loopback_unless_it_says_otherwise(text, host):
    assert parse_address(text) == (host, 9464)


@pytest.mark.parametrize("text", ["", "localhost", "a:b", "a:70000", "-1", "http://a:80", "[::1:80", "a..b:80", "a:"])
def test_a_bad_address_shows_a_good_one(text):
    with pytest.raises(ValueError, match="such as 127.0.0.1:9464"):
        parse_address(text)


async def test_a_port_in_use_is_one_line():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        with pytest.raises(ServerError, match=r"^cannot serve HTTP on 127.0.0.1:\d+: Address already in use; choose"):
            await Site().server.start(*taken.getsockname())


async def test_it_is_healthy_at_once_and_ready_when_told(site):
    assert [(await site.get(path))[0] for path in ("healthz", "readyz")] == [200, 503]
    site.ready = True
    assert (await site.get("readyz"))[0] == 200


async def test_each_streams_fields_are_exported_under_its_name(site):
    stream = site.streams[1]
    site.streams[0].health, stream.health = Health(State.IMPAIRED, ""), Health(State.FROZEN, "")
    stream.network.packets_lost["kernel"] += 7
    stream.output.frames_written["not \udcff utf-8"] += 2
    for seconds in (0.001, 0.004, 9):
        stream.repair.stage_seconds["decode"].observe(seconds)
    families = text_string_to_metric_families((await site.get("metrics"))[1].decode())
    samples = [sample for family in families for sample in family.samples]

    def value(name, **labels):
        (found,) = [s.value for s in samples if s.name == name and labels.items() <= s.labels.items()]
        return found

    assert [value("mendcast_stream_up", stream=name) for name in ("one", ODD_NAME)] == [1, 0]
    assert [value("mendcast_stream_state", stream=name, state="frozen") for name in ("one", ODD_NAME)] == [0, 1]
    assert [value("mendcast_packets_lost_total", stream=name, cause="kernel") for name in ("one", ODD_NAME)] == [0, 7]
    assert value("mendcast_output_frames_total", output="not ? utf-8") == 2
    decode = {"stream": ODD_NAME, "stage": "decode"}
    assert [value("mendcast_stage_seconds_bucket", le=le, **decode) for le in ("0.001", "0.005", "+Inf")] == [1, 2, 3]
    assert value("mendcast_stage_seconds_sum", **decode) == pytest.approx(9.005)
    assert value("mendcast_build_info") == 1


async def test_promtool_finds_no_fault_in_the_metrics(site):
    require("promtool")
    subprocess.run(["promtool", "check", "metrics"], input=(await site.get("metrics"))[1], check=True)


async def test_idle_clients_are_limited_and_do_not_shut_out_a_probe(site):
    idle = [await site.connect() for _ in range(MAX_CONNECTIONS + 10)]
    assert (await site.get("healthz"))[0] == 200
    assert await asyncio.wait_for(idle[0][0].read(), 30) == b""
    assert not idle[-1][0].at_eof()
    for _, writer in idle:
        writer.close()


async def test_nonsense_gets_an_answer_and_no_log(site, caplog):
    for request in (b"GET /\0 HTTP/9\r\n\r\n", b"GET / HTTP/1.1\r\nA: " + b"a" * 20000 + b"\r\n\r\n"):
        reader, writer = await site.connect()
        writer.write(request)
        assert b" 400 " in await reader.readline()
        writer.close()
    assert (await site.get("page/picture?stream=two"))[0] == 404
    assert caplog.records == []


async def test_on_loopback_the_picture_is_not_served_under_a_foreign_name(site):
    site.frames["one"] = noise_frame()
    names = ("localhost:1", "[::1]:1", "video.example")
    assert [(await site.get("page/picture?stream=one", headers={"Host": name}))[0] for name in names] == [200, 200, 403]
    assert (await site.get("metrics", headers={"Host": "video.example"}))[0] == 200


async def test_nothing_is_rendered_until_a_picture_is_asked_for(site, monkeypatch):
    rendered = []
    monkeypatch.setattr(picture, "render", lambda frame, marked: rendered.append(marked) or b"")
    assert (await site.get("page/picture?stream=one"))[0] == 204
    site.frames["one"] = noise_frame()
    for path in ("", "metrics", "page/state", "page/picture?stream=one&marked=0"):
        await site.get(path)
    assert rendered == [False]


@pytest.mark.parametrize("pixel_format", ["gray", "gray10le", "yuv420p", "yuv422p10le", "yuv444p"])
def test_the_picture_has_its_display_shape_and_marks_only_what_was_concealed(pixel_format):
    frame = noise_frame(0, VideoFormat(1440, 1080, pixel_format, sample_aspect=Fraction(4, 3)))
    for plane in frame.planes:
        plane.base[:] = 512 if "10" in pixel_format else 128
    frame.concealed[30:, :45] = True
    plain, marked = (np.array(Image.open(io.BytesIO(picture.render(frame, on))), int) for on in (False, True))
    assert plain.shape == (360, 640, 3) and abs(plain - 130).max() <= 1
    orange = marked[..., 0] - marked[..., 2] > 15
    assert orange[160:, :320].mean() > 0.98 and not orange[:150].any() and not orange[:, 330:].any()
