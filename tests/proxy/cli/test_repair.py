import json
import os
import pty
import random
import signal
import subprocess
import sys
import termios

import av
import pytest

from proxy.cli.main import main
from proxy.inputs.capture import write_capture
from tests.support.packets import rtp_stream, ts_packets
from tests.support.pipeline import PATIENCE_S, clip, without
from tests.support.tools import ENVIRONMENT, MENDCAST
from tests.support.video import TICKS, planes_of, same


@pytest.fixture
def stream(tmp_path):
    (tmp_path / "in.264").write_bytes(b"".join(data for _, data in clip()[0]))
    return tmp_path / "in.264"


def frames_of(path):
    with av.open(str(path)) as container:
        return [planes_of(frame) for frame in container.decode(video=0)]


def repair(*arguments):
    return main(["repair", *map(str, arguments)])


@pytest.mark.parametrize("codec", ["h264", "h265", "mpeg2"])
@pytest.mark.parametrize("kind", ["elementary", "ts", "m2ts"])
def test_a_stored_stream_comes_out_exactly(tmp_path, codec, kind):
    pictures, clean = clip("bframes=2", codec=codec)
    prefix = bytes(4 * (kind == "m2ts"))
    parts = (
        [data for _, data in pictures] if kind == "elementary" else [prefix + p for p in ts_packets(pictures, codec)]
    )
    (tmp_path / "in").write_bytes(b"".join(parts))
    assert repair(tmp_path / "in", "-o", tmp_path / "out.y4m") == 0
    assert all(same(a, b) for a, b in zip(frames_of(tmp_path / "out.y4m"), clean, strict=True))


@pytest.mark.parametrize("method", ["auto", "atm", "copy", "ffmpeg"])
def test_the_report_counts_what_was_lost(tmp_path, method):
    sent = rtp_stream(clip()[0])
    received = without(sent, 7 * TICKS)
    write_capture(tmp_path / "in.pcap", received)
    outputs = "-o", tmp_path / "out.y4m", "--report", tmp_path / "r.json"
    assert repair(tmp_path / "in.pcap", "--method", method, *outputs) == 0
    report = json.loads((tmp_path / "r.json").read_text())
    counts = {"version": 1, "frames": 24, "frames_concealed": 1, "packets_lost": len(sent) - len(received)}
    assert {key: report[key] for key in counts} == counts
    assert len(frames_of(tmp_path / "out.y4m")) == 24


def test_a_cut_file_gives_what_it_holds(stream, tmp_path):
    pictures, clean = clip()
    stream.write_bytes(stream.read_bytes()[: sum(len(data) for _, data in pictures[:10]) - 12])
    assert repair(stream, "-o", tmp_path / "out.y4m") == 0
    frames = frames_of(tmp_path / "out.y4m")
    assert len(frames) == 10 and same(frames[8], clean[8])


@pytest.mark.parametrize("content", [b"", b"hello\n", random.Random(0).randbytes(400_000), None], ids=range(4))
def test_bad_input_is_one_line_and_spares_the_old_output(tmp_path, capsys, content):
    if content is not None:
        (tmp_path / "in").write_bytes(content)
    for name in ("out.y4m", "r.json"):
        (tmp_path / name).write_text("precious")
    assert repair(tmp_path / "in", "-o", tmp_path / "out.y4m", "--report", tmp_path / "r.json") == 1
    assert len(capsys.readouterr().err.splitlines()) == 1
    assert (tmp_path / "out.y4m").read_text() == (tmp_path / "r.json").read_text() == "precious"


@pytest.mark.parametrize("flag", ["-o", "--report"])
def test_the_input_is_never_overwritten(stream, tmp_path, flag):
    before = stream.read_bytes()
    (tmp_path / "link.y4m").symlink_to(stream)
    assert repair(stream, flag, tmp_path / "link.y4m") == 2
    assert stream.read_bytes() == before


@pytest.mark.parametrize(
    "flags",
    [
        [],
        ["-o", "-", "--method", "best"],
        ["-o", "-", "--loss", "many"],
        ["-o", "-", "--loss", "outage=1s@1s"],
        ["-o", "-", "--reorder-ms", "-1"],
    ],
)
def test_bad_usage_is_one_line_and_status_2(stream, capsys, flags):
    assert repair(stream, *flags) == 2
    assert len(capsys.readouterr().err.splitlines()) == 1


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="this system has no /dev/full")
def test_a_full_disk_is_one_line(stream, capsys):
    assert repair(stream, "-o", "/dev/full") == 1
    assert "space" in capsys.readouterr().err.lower()


def start(*arguments, **pipes):
    return subprocess.Popen([*MENDCAST, "repair", *map(str, arguments)], env=ENVIRONMENT, **pipes)


def test_a_closed_pipe_ends_the_run_quietly(stream):
    with start(stream, "-o", "-", stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.read(9) == b"YUV4MPEG2"
        process.stdout.close()
        assert process.wait(PATIENCE_S) == 0
        assert b"Traceback" not in process.stderr.read()


def test_a_signal_leaves_whole_frames_and_a_true_report(stream, tmp_path):
    stream.write_bytes(stream.read_bytes() * 400)
    with start(stream, "-o", "-", "--report", tmp_path / "r.json", stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGTERM)
        size = len(process.stdout.read())
        assert process.wait(PATIENCE_S) == 0
    frames = json.loads((tmp_path / "r.json").read_text())["frames"]
    assert size == frames * (6 + 176 * 144 * 3 // 2) and frames < 400 * 24


def test_a_terminal_gets_a_progress_bar(stream, tmp_path):
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    assert start(stream, "-o", tmp_path / "out.y4m", stderr=terminal).wait(PATIENCE_S) == 0
    assert b"repairing" in os.read(screen, 4096)
    os.close(screen)
    os.close(terminal)


def test_help_loads_no_compiler_or_decoder():
    code = "import sys, proxy.cli.dispatch as m; m.build_parser(); print({'numba', 'av', 'numpy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], env=ENVIRONMENT).strip() == b"set()"


def test_a_simulated_loss_of_everything_does_not_blame_the_file(stream, capsys):
    assert repair(stream, "-o", os.devnull, "--loss", "100%") == 1
    assert "--loss" in capsys.readouterr().err


def test_the_report_gives_the_timestamp_of_the_first_frame_shown(tmp_path):
    write_capture(tmp_path / "late.pcap", without(rtp_stream(clip("bframes=0:keyint=12")[0]), 0))
    assert repair(tmp_path / "late.pcap", "--report", tmp_path / "r.json") == 0
    assert json.loads((tmp_path / "r.json").read_text())["first_source_timestamp"] == 12 * TICKS
