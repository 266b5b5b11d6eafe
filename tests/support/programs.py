"""Outside programs that run beside a test."""

import contextlib
import os
import signal
import subprocess
import urllib.request

from tests.support.frames import wait_until

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def fetch(url, body=None, method=None):
    """The answer's bytes; None if there is no good one."""
    try:
        with _DIRECT.open(urllib.request.Request(url, body, method=method), timeout=60) as response:
            return response.read()
    except OSError:
        return None


def wait_until_ready(proxy, address):
    """The first start compiles the kernels."""
    wait_until(lambda: proxy.poll() is not None or fetch(f"http://{address}/readyz"), 300)
    assert proxy.returncode is None


@contextlib.contextmanager
def running(command, **options):
    """A process that is ended on the way out, with any that it started."""
    options.setdefault("stdin", subprocess.DEVNULL)
    with subprocess.Popen([str(part) for part in command], start_new_session=True, **options) as process:
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
