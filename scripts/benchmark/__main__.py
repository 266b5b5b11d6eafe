"""Measure mendcast beside ffmpeg and GStreamer. Run it on a quiet machine: python -m scripts.benchmark [PART...]"""

import argparse
import os
import platform
import re
import sys
import time
from pathlib import Path

import av

from proxy.errors import MendcastError
from proxy.pipeline import kernels
from proxy.system.cores import usable_cores
from scripts.benchmark import cost, encoding, growth, healing, latency, service
from scripts.benchmark.material import Material

PARTS = {
    "latency": latency.measure,
    "healing": healing.measure,
    "encoding": encoding.measure,
    "cpu": cost.against_libavcodec,
    "start": service.start_up,
    "memory": service.memory,
    "size": growth.by_size,
    "loss": growth.by_loss,
    "round-trip": growth.by_round_trip,
    "streams": service.by_streams,
    "length": growth.by_length,
    "first-start": service.first_start,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m scripts.benchmark", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)} (default: all)")
    parser.add_argument("--clip", type=Path, help="footage to use in place of the generated scene")
    parser.add_argument("--frames", type=int, default=120, help="of each live run, from 40 to 1000 (default: 120)")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"unknown part {min(unknown)}; choose from {', '.join(PARTS)}")
    if not 40 <= arguments.frames <= 1000:
        parser.error("--frames must be from 40 to 1000")
    print(_machine())
    material = Material(arguments.clip, arguments.frames)
    kernels.prepare(["auto"])
    for name in arguments.parts or PARTS:
        start = time.monotonic()
        PARTS[name](material)
        print(f"  ({name} took {time.monotonic() - start:.0f} s)", flush=True)


def _machine() -> str:
    named = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return (
        f"{named[1] if named else platform.machine()}, {usable_cores()} cores, load {os.getloadavg()[0]:.1f}; "
        f"Python {platform.python_version()}, PyAV {av.__version__}"
    )


if __name__ == "__main__":
    try:
        main()
    except (MendcastError, OSError) as error:
        sys.exit(f"benchmark: {error}")
