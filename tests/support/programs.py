"""Outside programs that run beside a test."""

import contextlib
import os
import signal
import subprocess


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
