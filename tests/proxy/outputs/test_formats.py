import subprocess
from dataclasses import replace
from fractions import Fraction

import av
import pytest

from proxy.frame import FieldOrder, VideoFormat
from tests.support.frames import noise_frame, raw_bytes, read_planes, wait_until, write_all
from tests.support.programs import running
from tests.support.tools import require
from tests.support.video import same

DEEP = [f"{layout}{bits}le" for layout in ("gray", "yuv420p", "yuv422p", "yuv444p") for bits in (9, 10, 12, 14, 16)]
BROADCAST = VideoFormat(64, 48, "yuv420p", Fraction(30000, 1001), Fraction(40, 33), FieldOrder.BOTTOM_FIRST, True)


@pytest.mark.parametrize("pixel_format", ["gray", "yuv411p", "yuv420p", "yuv422p", "yuv444p", *DEEP])
@pytest.mark.parametrize("size", [(64, 48), (35, 17)])
def test_libavformat_reads_back_every_sample(tmp_path, pixel_format, size):
    frames = [noise_frame(index, VideoFormat(*size, pixel_format)) for index in range(3)]
    write_all([tmp_path / name for name in ("a.y4m", "a.nut", "a.yuv")], frames)
    assert (tmp_path / "a.yuv").read_bytes() == raw_bytes(frames)
    for name in ("a.y4m", "a.nut"):
        shift = 2 if (name, pixel_format) == ("a.y4m", "gray14le") else 0
        for frame, planes in zip(frames, read_planes(tmp_path / name), strict=True):
            assert same([plane << shift for plane in frame.planes], planes)


def probe(path, entries):
    command = ["ffprobe", "-v", "error", "-show_entries", f"stream={entries}", "-of", "default=nw=1", path]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert result.stderr == ""
    return dict(line.split("=") for line in result.stdout.split())


def test_rate_aspect_field_order_and_range_reach_the_reader(tmp_path):
    require("ffprobe")
    write_all([tmp_path / "a.y4m", tmp_path / "a.nut"], [noise_frame(0, BROADCAST)])
    common = {"r_frame_rate": "30000/1001", "sample_aspect_ratio": "40:33"}
    assert probe(tmp_path / "a.nut", ",".join(common)) == common
    y4m = {**common, "field_order": "bb", "color_range": "pc"}
    assert probe(tmp_path / "a.y4m", ",".join(y4m)) == y4m


def test_nut_keeps_uneven_timestamps_and_can_be_sought(tmp_path):
    times = [0.0, 0.04, 0.5, 0.54, 7.0, 7.04, 100_000.0]
    frames = [noise_frame(index, VideoFormat(320, 240), timestamp=at) for index, at in enumerate(times)]
    write_all([tmp_path / "a.nut"], frames)
    with av.open(tmp_path / "a.nut") as container:
        assert [frame.time for frame in container.decode(video=0)] == pytest.approx(times)
        container.seek(7 * av.time_base)
        assert next(container.decode(video=0)).time == pytest.approx(7.0)


def test_a_long_nut_file_has_an_index_of_bounded_size(tmp_path):
    frame = noise_frame(0, VideoFormat(2, 2))
    stats = write_all([tmp_path / "a.nut"], (replace(frame, timestamp=float(second)) for second in range(6000)))
    assert 4096 < (tmp_path / "a.nut").stat().st_size - stats.bytes_written.total() < 16384
    with av.logging.Capture() as log, av.open(tmp_path / "a.nut") as container:
        container.seek(4000 * av.time_base)
        assert 3996 <= next(container.decode(video=0)).time <= 4000
        assert container.duration == 5999 * av.time_base and not log


@pytest.mark.parametrize("name, demuxer", [("a.y4m", "y4mdec"), ("a.nut", "avdemux_nut")])
def test_gstreamer_reads_the_right_pixels(tmp_path, name, demuxer):
    require("gst-launch-1.0")
    frames = [noise_frame(index, BROADCAST) for index in range(100)]
    write_all([tmp_path / name], frames)
    pipeline = f"gst-launch-1.0 -q filesrc location={name} ! {demuxer} ! filesink buffer-mode=2 location=out.yuv"
    (received := tmp_path / "out.yuv").touch()
    with running(pipeline.split(), cwd=tmp_path):  # GStreamer 1.22 never sees the end of any NUT file
        wait_until(lambda: received.read_bytes().startswith(raw_bytes(frames[:80])), 10)
