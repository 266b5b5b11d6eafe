"""The commands, in a Python that lacks what it lacks on Windows and macOS."""

import re
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import av
import pytest

from proxy.inputs.capture import write_capture
from proxy.inputs.files import open_file
from tests.support.packets import rtp_stream
from tests.support.pipeline import PATIENCE_S, clip, fetch, wait_for
from tests.support.programs import running, wait_until_ready
from tests.support.tools import ENVIRONMENT, ROOT, free_port
from tests.support.video import planes_of, same

SIZE = 352, 288  # a frame is larger than a pipe


def command(system, *arguments):
    return [sys.executable, "-m", "tests.support.other_system", system, *map(str, arguments)]


def is_exact(file, clean):
    with av.open(file) as container:
        frames = [planes_of(frame) for frame in container.decode(video=0)]
    return len(frames) == len(clean) and all(map(same, frames, clean))


@pytest.fixture
def capture(tmp_path):
    pictures, clean = clip("bframes=0", 12, size=SIZE)
    sent = rtp_stream(pictures)
    write_capture(tmp_path / "in.pcap", sent)
    return tmp_path / "in.pcap", sent, clean


@pytest.mark.parametrize("system", ["windows", "macos"])
def test_a_stream_passes_from_send_through_relay_to_every_kind_of_output(tmp_path, capture, system):
    path, sent, clean = capture
    first, second = (f"rtp://127.0.0.1:{free_port()}" for _ in range(2))
    http, tcp = (free_port(socket.SOCK_STREAM) for _ in range(2))
    outputs = "-o", "-", "-o", tmp_path / "out.y4m", "-o", f"tcp://127.0.0.1:{tcp}", "-o", tmp_path / "out.mp4"
    others = "-o", f"rtp://127.0.0.1:{free_port()}", "--record", tmp_path / "out.pcap", "--http", http
    with (
        ThreadPoolExecutor() as readers,
        running(command(system, "relay", first, second), env=ENVIRONMENT) as relay,
        running(command(system, "proxy", second, *outputs, *others), env=ENVIRONMENT, stdout=subprocess.PIPE) as proxy,
    ):
        wait_until_ready(proxy, f"127.0.0.1:{http}")
        with socket.create_connection(("127.0.0.1", tcp)) as player, player.makefile("rb") as played:
            results = [readers.submit(is_exact, file, clean) for file in (played, proxy.stdout)]
            wait_for(lambda: re.search(r'players\{output="tcp.* 1', fetch(http, "/metrics")))
            subprocess.run(command(system, "send", path, first), env=ENVIRONMENT, check=True, timeout=PATIENCE_S)
            wait_for(lambda: re.search(r'frames_total\{state="clean".* 12', fetch(http, "/metrics")))
            for process in relay, proxy:
                process.send_signal(signal.SIGINT)
                assert process.wait(PATIENCE_S) == 0
            assert all(result.result() for result in results)
    assert is_exact(tmp_path / "out.y4m", clean)
    with av.open(tmp_path / "out.mp4") as encoded, open_file(tmp_path / "out.pcap") as recorded:
        assert next(encoded.decode(video=0)).width == SIZE[0]
        assert [each.data for each in recorded if not each.description] == [each.data for each in sent]


def test_on_windows_a_reader_that_leaves_is_no_error(capture):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with running(command("windows", "repair", capture[0], "-o", "-"), env=ENVIRONMENT, **pipes) as process:
        assert process.stdout.read(9) == b"YUV4MPEG2"
        process.stdout.close()
        assert process.wait(PATIENCE_S) == 0, process.stderr.read()


def test_every_module_imports_on_windows():
    code = (
        "import importlib, pkgutil, proxy, metrics, tests.support.other_system as other; other.become('windows')\n"
        "for package in proxy, metrics:\n"
        "    for found in pkgutil.walk_packages(package.__path__, package.__name__ + '.'):\n"
        "        found.name.endswith('__main__') or importlib.import_module(found.name)"
    )
    subprocess.run([sys.executable, "-c", code], env=ENVIRONMENT, check=True)


def test_what_differs_between_systems_stays_in_one_folder():
    names = re.compile(
        r"\b(fcntl|termios|uvloop|sys\.platform|os\.(writev|pwrite|pread|sched_\w+|fork|nice|killpg|O_CREAT)|select\.e?poll"
        r"|add_signal_handler|signal\.(SIG(HUP|ALRM|PIPE|KILL)|alarm|pthread_kill)|MSG_\w+|(send|recv)m?msg)\b"
    )
    files = [path for folder in ("conceal", "metrics", "proxy") for path in (ROOT / folder).rglob("*.py")]
    users = {path.relative_to(ROOT).parent.as_posix() for path in files if names.search(path.read_text("utf-8"))}
    assert users == {"proxy/system"}
