"""A signal at an awkward moment ends the command quietly, and leaves nothing running."""

import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.pipeline import PATIENCE_S, wait_for
from tests.support.tools import ENVIRONMENT

AT_IMPORT = """
import signal, sys

class Finalised:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)

class Finder:
    def find_spec(self, name, *_):
        if name == module:
            sys.meta_path.remove(self)
            if how == "swallowed":
                return Finalised() and None
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt as error:
                raise ImportError("initialisation failed") if how == "converted" else error

module, how = sys.argv[1:]
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Finder())
from proxy.cli.main import main
sys.exit(main(["relay", "udp://127.0.0.1:0", "udp://127.0.0.1:9", "--loss", "1%"]))
"""


@pytest.mark.parametrize(
    "module, how",
    [("proxy.cli.signals", "plain"), ("argparse", "plain"), ("argparse", "converted"), ("argparse", "swallowed")],
)
def test_ctrl_c_during_an_import(module, how):
    command = [sys.executable, "-c", AT_IMPORT, module, how]
    result = subprocess.run(command, env=ENVIRONMENT, capture_output=True, text=True, timeout=PATIENCE_S)
    assert result.returncode == 0 and "Traceback" not in result.stderr, result.stderr


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("name, status", [("SIGHUP", 0), ("SIGKILL", -9)])
def test_the_compilers_end_with_the_command(tmp_path, name, status):
    program = "from proxy.pipeline import kernels; from proxy.cli.main import main; import sys; "
    program += "kernels.prepare = lambda _: [*kernels._compiled_elsewhere(['h264'])]; sys.exit(main(['compile']))"
    environment = {**ENVIRONMENT, "MENDCAST_CACHE_DIR": str(tmp_path)}
    hang_up = lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen([sys.executable, "-c", program], env=environment, preexec_fn=hang_up) as process:
        listing = Path(f"/proc/{process.pid}/task/{process.pid}/children")
        wait_for(lambda: listing.read_text())
        children = listing.read_text().split()
        wait_for(lambda: all(b"h264" in Path(f"/proc/{pid}/cmdline").read_bytes()[-5:] for pid in children))
        process.send_signal(getattr(signal, name))
    wait_for(lambda: not any(map(is_running, children)))
    assert process.returncode == status
    assert not list(tmp_path.glob("*/*.nbc"))
