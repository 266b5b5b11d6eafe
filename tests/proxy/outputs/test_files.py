import os
import subprocess
import sys
from fractions import Fraction

import av
import numpy as np
import pytest

from metrics.output import OutputStats
from proxy.errors import MendcastError, UsageError
from proxy.outputs.group import OutputGroup
from tests.support.frames import noise_frame, read_planes, wait_until, write_all
from tests.support.tools import ENVIRONMENT, unavailable

both_modes = pytest.mark.parametrize("live", [False, True], ids=["file", "live"])


@both_modes
def test_a_run_without_a_frame_touches_no_file(tmp_path, live):
    (tmp_path / "old.y4m").write_text("precious")
    write_all([tmp_path / "old.y4m", tmp_path / "new.nut"], [], live)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"old.y4m": "precious"}


@both_modes
def test_close_leaves_every_frame_in_the_file(tmp_path, live):
    (tmp_path / "a.y4m").write_bytes(bytes(1_000_000))
    stats = write_all([tmp_path / "a.y4m"], [noise_frame(index, reordered=True) for index in range(50)], live)
    assert len(read_planes(tmp_path / "a.y4m")) == stats.frames_written.total() == 50
    assert stats.bytes_written.total() == (tmp_path / "a.y4m").stat().st_size
    assert sum(stats.latency_seconds.counts) == (50 if live else 0)
    assert stats.frames_dropped.total() == stats.queue_frames.total() == stats.players.total() == 0


@pytest.mark.parametrize("spec", ["{}/input", "{}/./soft", "nut:{}/hard", "rtp://127.0.0.1:9?sdp={}/soft"])
def test_an_input_is_refused_under_any_name(tmp_path, spec):
    source = tmp_path / "input"
    source.write_text("precious")
    (tmp_path / "soft").symlink_to(source)
    (tmp_path / "hard").hardlink_to(source)
    with pytest.raises(UsageError, match="would overwrite an input"):
        write_all([spec.format(tmp_path)], [], protected=[tmp_path / "gone", source])
    assert source.read_text() == "precious"


def test_two_outputs_cannot_be_one_file(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path)
    with pytest.raises(UsageError, match="same place"):
        write_all([tmp_path / "a.y4m", tmp_path / "link/a.y4m"], [])
    with pytest.raises(UsageError, match="same place"):
        write_all(["-", "nut:-"], [])


@pytest.mark.parametrize(
    "name, cause",
    [("missing/a.y4m", "no folder"), (".", "is a folder"), ("file/a.y4m", "Not a directory"), ("loop", "links")],
)
def test_a_bad_path_is_reported_at_the_start(tmp_path, name, cause):
    (tmp_path / "file").touch()
    (tmp_path / "loop").symlink_to("loop")
    with pytest.raises(MendcastError, match=cause):
        OutputGroup([str(tmp_path / name)], OutputStats(), live=True)


@both_modes
def test_a_full_disk_is_an_error_and_the_other_output_goes_on(tmp_path, live, caplog):
    if not os.path.exists("/dev/full"):
        unavailable("there is no /dev/full")
    group = OutputGroup(["/dev/full", str(tmp_path / "a.y4m")], OutputStats(), live=live)
    group.send(noise_frame(0))
    wait_until(lambda: "the other outputs go on" in caplog.text)
    group.send(noise_frame(1))
    assert not group.ended
    with pytest.raises(MendcastError, match="^cannot write /dev/full: No space left on device; free some space$"):
        group.close()
    assert len(read_planes(tmp_path / "a.y4m")) == 2


def test_a_file_that_fills_up_ends_on_a_whole_frame(tmp_path):
    script = (
        "import resource; from tests.support.frames import *\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (12000, 12000))\n"
        "write_all(['a.yuv'], map(noise_frame, range(5)))"
    )
    result = subprocess.run([sys.executable, "-Bc", script], cwd=tmp_path, env=ENVIRONMENT, capture_output=True)
    assert b"cannot write a.yuv: File too large" in result.stderr
    assert (tmp_path / "a.yuv").stat().st_size == 2 * 64 * 48 * 3 // 2


@pytest.mark.parametrize(
    ("intervals", "rate"),
    [
        ([1 / 12], 12),
        ([1 / 5], 5),
        ([1 / 120], 120),
        ([1001 / 24000], Fraction(24000, 1001)),
        ([1 / 30, 1 / 30, 1 / 30, 2 / 30], 24),
        ([1 / 12 - 0.01, 1 / 12 + 0.01], 12),
        ([1 / 30] * 9 + [0.7], 30),
    ],
)
def test_a_y4m_header_is_corrected_when_the_file_closes(tmp_path, intervals, rate):
    times = np.cumsum([0, *np.resize(intervals, 24)])
    frames = [noise_frame(index, timestamp=time) for index, time in enumerate(times)]
    write_all([tmp_path / "a.y4m"], frames, live=True)
    with av.open(tmp_path / "a.y4m") as file:
        assert file.streams.video[0].average_rate == rate
    assert np.array_equal(read_planes(tmp_path / "a.y4m")[-1][0], frames[-1].planes[0])
