"""Outside programs that some tests need."""

import os
import shutil
import socket
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
MENDCAST = [sys.executable, "-m", "proxy"]
ENVIRONMENT = {**os.environ, "PYTHONPATH": f"{ROOT}{os.pathsep}{ROOT / 'proxy/public'}"}
ENVIRONMENT.pop("PYTHONDONTWRITEBYTECODE", None)  # or each of some hundred starts compiles the source again


def require(*programs):
    """Skip the test if a program is missing; under .ci/run, which installs them all, fail it."""
    for program in programs:
        if shutil.which(program) is None:
            unavailable(f"{program} is not installed")


def unavailable(reason):
    (pytest.fail if os.environ.get("MENDCAST_REQUIRE_TOOLS") else pytest.skip)(reason)


def free_port(kind=socket.SOCK_DGRAM):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
