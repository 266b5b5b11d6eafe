"""Output files in segments."""

import re
import socket
import subprocess

import pytest

from metrics.output import OutputStats
from proxy.config.settings import StreamSettings
from proxy.frame import VideoFormat
from proxy.outputs.group import OutputGroup
from tests.support.frames import noise_frame, read_planes, write_all
from tests.support.packets import rtp_stream
from tests.support.pipeline import clip, fetch, running_proxy, send, wait_for
from tests.support.tools import free_port, require
from tests.support.video import psnr

NOON = 1_800_014_400  # 2027-01-15, UTC


@pytest.mark.parametrize("ending", ["mp4", "mkv", "ts", "y4m"])
def test_each_segment_plays_alone_and_together_they_hold_every_frame(tmp_path, ending):
    frames = [noise_frame(index, arrival=NOON + index / 30) for index in range(150)]
    settings = StreamSettings(segment_s=2, quality=10)
    for _ in range(2):
        write_all([tmp_path / f"a.{ending}"], frames, settings=settings)
    names = [f"a-20270115T12000{second}Z{again}.{ending}" for second in (0, 2, 4) for again in ("", "_002")]
    assert sorted(path.name for path in tmp_path.iterdir()) == names
    segments = [read_planes(tmp_path / name) for name in names[::2]]
    assert list(map(len, segments)) == [60, 60, 30]
    assert min(psnr(got[0], sent.planes[0]) for got, sent in zip(sum(segments, []), frames, strict=True)) > 30


def test_the_size_limit_holds_at_every_moment_and_keeps_the_newest(tmp_path):
    (tmp_path / "a.mp4").write_text("precious")
    stats = OutputStats()
    group = OutputGroup([str(tmp_path / "a.mp4")], stats, live=False, settings=StreamSettings(keep_mb=1, quality=10))
    for index in range(600):
        group.send(last := noise_frame(index, arrival=NOON + index / 30))
        assert sum(path.stat().st_size for path in tmp_path.glob("a-*")) <= 10**6
    group.close()
    segments = sorted(tmp_path.glob("a-*"))
    assert 700_000 < sum(path.stat().st_size for path in segments) <= 10**6 and stats.segments_removed
    assert psnr(read_planes(segments[-1])[-1][0], last.planes[0]) > 30
    assert (tmp_path / "a.mp4").read_text() == "precious"


def test_an_mp4_in_segments_follows_a_change_of_size(tmp_path):
    large = {index: noise_frame(index, VideoFormat(128, 72)) for index in (5, 6, 7)}
    frames = [noise_frame(index, original=large.get(index)) for index in range(10)]
    write_all([tmp_path / "a.mp4"], frames, settings=StreamSettings(segment_s=60))
    segments = [read_planes(path) for path in sorted(tmp_path.iterdir())]
    assert [(len(each), each[0][0].shape) for each in segments] == [(5, (48, 64)), (3, (72, 128)), (2, (48, 64))]


def test_a_segment_ends_with_a_long_outage(tmp_path):
    frames = [noise_frame(index, arrival=NOON + index / 30 + 3600 * (index >= 5)) for index in range(10)]
    write_all([tmp_path / "a.nut"], frames, settings=StreamSettings(segment_s=60))
    assert sorted(path.name[-11:] for path in tmp_path.iterdir()) == ["120000Z.nut", "130000Z.nut"]


def test_every_file_plays_after_the_proxy_is_killed(tmp_path):
    require("ffmpeg")
    (pictures, clean), port = clip("bframes=0", 90), free_port()
    outputs = [part for ending in ("mp4", "mkv", "ts") for part in ("-o", tmp_path / f"a.{ending}")]
    with running_proxy(http := free_port(socket.SOCK_STREAM), f"rtp://127.0.0.1:{port}", *outputs, "--segment-s", 1):
        send({port: rtp_stream(pictures)}, speed=3)
        wait_for(lambda: len(re.findall(r"mendcast_output_frames_total.* 90\.0", fetch(http, "/metrics"))) == 3)
    for ending in ("mp4", "mkv", "ts"):
        paths = sorted(tmp_path.glob(f"a-*.{ending}"))
        played = [
            subprocess.run(["ffmpeg", "-i", path, "-f", "yuv4mpegpipe", "-"], capture_output=True).stdout
            for path in paths
        ]
        frames = [planes for data in played for planes in read_planes(data)]
        assert len(paths) > 1 and len(frames) >= 90 - 16  # half a second may be lost
        assert min(psnr(got[0], sent[0]) for got, sent in zip(frames, clean, strict=False)) > 33
