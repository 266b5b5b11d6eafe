import io
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from fractions import Fraction

import av
import pytest

from metrics.output import OutputStats
from proxy.errors import MendcastError, UsageError
from proxy.frame import FieldOrder, VideoFormat
from proxy.outputs.group import OutputGroup
from tests.support.encoded import (
    COUNT,
    PROGRAMS,
    VIDEO,
    decoded,
    numbers_of,
    probe,
    received,
    smooth_frame,
    smooth_frames,
)
from tests.support.frames import wait_until, write_all

CONTAINERS = ["mp4", "mkv", "ts"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("encoded")
    names = [*(f"a.{ending}" for ending in (*CONTAINERS, "mov", "264", "265")), "h265.mp4?encoder=h265"]
    write_all([folder / name for name in names], smooth_frames())
    return folder


@pytest.mark.parametrize(
    "name, program",
    [(f"a.{ending}", program) for ending in CONTAINERS for program in PROGRAMS]
    + [(name, "ffmpeg") for name in ("a.mov", "a.264", "a.265", "h265.mp4")],
)
def test_a_receiver_gets_every_picture(folder, name, program):
    assert numbers_of(received(program, folder / name)) == list(range(COUNT))


@pytest.mark.parametrize("ending", ["mp4", "mkv"])
def test_a_finished_file_knows_its_length_and_starts_at_zero(folder, ending):
    with av.open(str(folder / f"a.{ending}")) as container:
        assert (container.start_time, container.duration) == (0, pytest.approx(1e6, abs=2000))
        assert ending != "mp4" or container.streams.video[0].frames == COUNT  # it has an index, not only fragments


@pytest.mark.parametrize("ending", CONTAINERS)
def test_uneven_timestamps_are_kept(tmp_path, ending):
    times = [0, 0.04, 0.05, 0.2, 0.24, 3.0, 3.04, 3.08]
    write_all([tmp_path / f"a.{ending}"], [smooth_frame(index, timestamp=time) for index, time in enumerate(times)])
    frames = decoded(tmp_path / f"a.{ending}")
    assert [frame.time - frames[0].time for frame in frames] == pytest.approx(times, abs=0.001)


@pytest.mark.parametrize("ending", CONTAINERS)
@pytest.mark.parametrize("order, top_first", [(FieldOrder.TOP_FIRST, 1), (FieldOrder.BOTTOM_FIRST, 0)])
def test_the_description_of_the_video_is_kept(tmp_path, ending, order, top_first):
    video = VideoFormat(176, 144, "yuv420p", Fraction(25), Fraction(16, 11), order, True, 9, 18, 9)
    write_all([tmp_path / f"a.{ending}"], smooth_frames(6, video))
    found = probe(tmp_path / f"a.{ending}", "-show_streams", "-show_frames")
    stream, frame = found["streams"][0], found["frames"][-1]
    keys = "sample_aspect_ratio color_range color_primaries color_transfer color_space r_frame_rate".split()
    assert [stream[key] for key in keys] == ["16:11", "pc", "bt2020", "arib-std-b67", "bt2020nc", "25/1"]
    assert (frame["interlaced_frame"], frame["top_field_first"]) == (1, top_first)


def test_a_file_plays_without_ever_being_closed(tmp_path):
    """What is on the disk while the program runs is what a kill leaves."""
    stats, paths = OutputStats(), [tmp_path / f"a.{ending}" for ending in CONTAINERS]
    group = OutputGroup(list(map(str, paths)), stats, live=True)
    for frame in smooth_frames(60):
        group.send(frame)
    wait_until(lambda: stats.frames_written.total() == 3 * 60)
    copies = [shutil.copy(path, path.with_stem("killed")) for path in paths]
    group.close()
    for copy in copies:
        numbers = numbers_of(received("ffmpeg", copy))
        assert len(numbers) >= 60 - 16 and numbers == [index % COUNT for index in range(len(numbers))]


@pytest.mark.parametrize("prefix", [*CONTAINERS, "h264"])
def test_a_prefix_sends_any_container_down_a_pipe(tmp_path, prefix):
    os.mkfifo(fifo := tmp_path / "fifo")
    with ThreadPoolExecutor(1) as pool:
        reading = pool.submit(fifo.read_bytes)
        write_all([f"{prefix}:{fifo}"], smooth_frames())
    frames = decoded(io.BytesIO(reading.result()))
    assert numbers_of(frame.to_ndarray()[:144] for frame in frames) == list(range(COUNT))


@pytest.mark.parametrize("live", [False, True])
def test_streams_follow_a_change_of_size_and_files_keep_theirs(tmp_path, live):
    frames = smooth_frames(18)
    for index in range(6, 12):
        frames[index] = replace(frames[index], original=smooth_frame(index, replace(VIDEO, width=352)))
    write_all([tmp_path / f"a.{ending}" for ending in CONTAINERS], frames, live)
    for ending in CONTAINERS:
        pictures = decoded(tmp_path / f"a.{ending}")
        assert [each.width for each in pictures] == [176] * 6 + [352 if ending == "ts" else 176] * 6 + [176] * 6
        assert numbers_of(each.reformat(176).to_ndarray()[:144] for each in pictures) == list(range(18))
        assert [each.time - pictures[0].time for each in pictures] == pytest.approx(
            [n / 30 for n in range(18)], abs=0.002
        )


@pytest.mark.parametrize("name", "a.pcap a.PNG a.avi a.webm a.jpg a.m3u8 a.y4m.gz a.json a.wav".split())
@pytest.mark.parametrize("prefix", ["", "h264:"])
def test_an_ending_of_another_format_is_refused(tmp_path, prefix, name):
    with pytest.raises(UsageError, match=r"is not an output format; name a \.mp4"):
        write_all([f"{prefix}{tmp_path / name}"], smooth_frames(1))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["video", "a.raw", "a.out", "a.bin", "flight.2", "what?.y4m", "a?b=c"])
def test_an_ending_that_means_nothing_gets_y4m(tmp_path, name):
    write_all([tmp_path / name], smooth_frames(1))
    assert (tmp_path / name).read_bytes().startswith(b"YUV4MPEG2")


@pytest.mark.parametrize("prefix", CONTAINERS)
def test_a_full_disk_is_named(prefix):
    with pytest.raises(MendcastError, match="No space left on device; free some space"):
        write_all([f"{prefix}:/dev/full"], smooth_frames())


def test_a_file_is_left_alone_until_there_is_a_frame(tmp_path):
    (tmp_path / "a.mp4").write_text("earlier")
    write_all([tmp_path / "a.mp4"], [])
    assert (tmp_path / "a.mp4").read_text() == "earlier"


def test_the_same_frames_give_the_same_file(tmp_path, folder):
    write_all([tmp_path / f"a.{ending}" for ending in CONTAINERS], smooth_frames())
    assert all(path.read_bytes() == (folder / path.name).read_bytes() for path in tmp_path.iterdir())
