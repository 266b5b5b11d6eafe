"""The video on the HTTP port, from a real output group."""

import asyncio
import io
import itertools
from dataclasses import replace
from fractions import Fraction
from urllib.parse import quote

import aiohttp
import numpy as np
import pytest
from PIL import Image

from metrics import video
from metrics.server import MAX_CONNECTIONS, MetricsServer, parse_address
from metrics.stream import StreamStats
from proxy.config.settings import StreamSettings
from proxy.frame import VideoFormat
from proxy.live import videos
from proxy.outputs.encoded.encoder import VideoEncoder
from proxy.outputs.group import OutputGroup
from proxy.outputs.jpeg import jpeg
from tests.support.frames import noise_frame, read_planes
from tests.support.tools import require
from tests.support.video import moving_texture, planes_of, psnr

NAME = "a/b {é}?"
VIDEO = VideoFormat(176, 144, full_range=True)
PLANES = planes_of(moving_texture(1)[0])
ROUTES = ["frame.jpg", "video.mjpeg", "video.ts"]


class Site:
    def __init__(self, **options):
        self.stats, self.latest = StreamStats(NAME), None
        self.group = OutputGroup([], self.stats.output, live=True, viewable=True, settings=StreamSettings(**options))
        self.server = MetricsServer([self.stats], bool, lambda _: self.latest, videos.LiveVideos(lambda _: self.group))

    async def __aenter__(self):
        await self.server.start("127.0.0.1", 0)
        self.client = aiohttp.ClientSession()
        return self

    async def __aexit__(self, *_):
        await self.client.close()
        await asyncio.to_thread(self.group.close)
        await self.server.stop()

    def url(self, route):
        return f"{self.server.url}streams/{quote(NAME, safe='')}/{route}"

    def send(self, index):
        self.latest = replace(noise_frame(index, VIDEO), planes=PLANES)
        self.group.send(self.latest)

    async def play_until(self, condition):
        async with asyncio.timeout(60):
            for index in itertools.count(round(30 * self.latest.timestamp) + 1 if self.latest else 0):
                if condition():
                    return
                self.send(index)
                await asyncio.sleep(0.01)


@pytest.fixture
async def site():
    async with Site() as site:
        yield site


RECEIVERS = {
    "ffmpeg": "ffmpeg -v error -probesize 20000 -i URL -frames:v 3 -y OUT",
    "mpv": "mpv --no-config --really-quiet --demuxer-lavf-probesize=20000 --frames=3 --of=yuv4mpegpipe --o=OUT URL",
    "gst-launch-1.0": "gst-launch-1.0 -q souphttpsrc location=URL ! decodebin ! identity eos-after=4"
    " ! videoconvert ! video/x-raw,format=Y444 ! y4menc ! filesink location=OUT",
}


@pytest.mark.parametrize("route", ROUTES[1:])
@pytest.mark.parametrize("program", RECEIVERS)
async def test_real_players_show_the_video(site, tmp_path, program, route):
    require(program)
    # decodebin waits for megabytes of further parts before it plays MJPEG.
    command = RECEIVERS[program].replace("decodebin", "multipartdemux ! jpegdec" if "mjpeg" in route else "decodebin")
    words = command.replace("OUT", "a.y4m").replace("URL", site.url(route)).split()
    player = await asyncio.create_subprocess_exec(*words, cwd=tmp_path, stdin=asyncio.subprocess.DEVNULL)
    try:
        await site.play_until(lambda: player.returncode is not None)
    finally:
        if player.returncode is None:
            player.kill()
    shown = read_planes(tmp_path / "a.y4m")
    assert len(shown) >= 3 and np.corrcoef(shown[-1][0].flat, PLANES[0].flat)[0, 1] > 0.99


async def test_a_jpeg_is_of_the_latest_frame_and_made_once_for_all(site, monkeypatch):
    made = []
    monkeypatch.setattr(videos, "jpeg", lambda frame: made.append(frame) or jpeg(frame))
    assert (await site.client.get(site.url("frame.jpg"))).status == 503
    for index in range(3):
        site.send(index)
    for _ in range(2):
        image = Image.open(io.BytesIO(await (await site.client.get(site.url("frame.jpg"))).read()))
    assert made == [site.latest] and psnr(np.array(image.convert("L")), PLANES[0]) > 30


@pytest.mark.parametrize(("matrix", "red"), [(1, (63, 102, 240)), (6, (81, 90, 240)), (2, (63, 102, 240))])
@pytest.mark.parametrize("bits", [8, 10])
def test_a_jpeg_has_the_true_colours_and_shape(matrix, red, bits):
    pixel_format = "yuv420p" if bits == 8 else "yuv422p10le"
    frame = noise_frame(0, VideoFormat(96, 720, pixel_format, sample_aspect=Fraction(4, 3), matrix_coefficients=matrix))
    planes = tuple(np.full_like(plane, level << bits - 8) for plane, level in zip(frame.planes, red, strict=True))
    image = np.array(Image.open(io.BytesIO(jpeg(replace(frame, planes=planes)))), int)
    assert image.shape == (720, 128, 3) and abs(image - (255, 0, 0)).max() <= 4


async def test_the_encoder_works_only_while_somebody_watches_and_is_shared(site, monkeypatch):
    encoded, encode = [], VideoEncoder.encode
    monkeypatch.setattr(VideoEncoder, "encode", lambda self, frame: encoded.append(frame) or encode(self, frame))
    for _ in range(2):
        site.send(round(30 * site.latest.timestamp) + 1 if site.latest else 0)
        unwatched = site.latest
        viewers = [await site.client.get(site.url("video.ts")) for _ in range(2)]
        await site.play_until(lambda viewers=viewers: all(each.content.total_bytes for each in viewers))
        for viewer in viewers:
            viewer.close()
        async with asyncio.timeout(30):
            while site.stats.output.players["http"]:
                await asyncio.sleep(0.01)
        assert unwatched not in encoded
    assert len(set(encoded)) == len(encoded) > 0


@pytest.mark.parametrize("route", ROUTES)
async def test_the_pages_guards_hold(site, route):
    site.send(0)
    assert (await site.client.get(site.url(route), headers={"Host": "video.example"})).status == 403
    assert (await site.client.get(f"{site.server.url}streams/other/{route}")).status == 404
    for method in ("GET", "HEAD"):
        async with site.client.request(method, site.url(route)) as response:
            assert (response.status, response.headers["Cross-Origin-Resource-Policy"]) == (200, "same-origin")


async def test_viewers_are_limited_and_idle_clients_do_not_push_them_out(site, monkeypatch):
    monkeypatch.setattr(video, "MAX_VIEWERS", 2)
    viewers = [await site.client.get(site.url(route)) for route in ROUTES[1:]]
    assert (await site.client.get(site.url("video.ts"))).status == 503
    address = parse_address(site.server.url.split("/")[2])
    idle = [await asyncio.open_connection(*address) for _ in range(MAX_CONNECTIONS)]
    await site.play_until(lambda: all(viewer.content.total_bytes > 1000 for viewer in viewers))
    for _, writer in idle:
        writer.close()


@pytest.mark.parametrize("route", ROUTES[1:])
async def test_the_response_ends_with_the_stream(site, route):
    viewer = await site.client.get(site.url(route))
    await site.play_until(lambda: viewer.content.total_bytes > 1000)
    await asyncio.to_thread(site.group.close)
    assert await asyncio.wait_for(viewer.read(), 30)
    assert (await site.client.get(site.url(route))).status == 503


async def test_an_encoder_that_a_transport_stream_cannot_hold_is_explained():
    async with Site(encoder="mjpeg") as site:
        response = await site.client.get(site.url("video.ts"))
        assert response.status == 503 and "choose another encoder" in await response.text()
