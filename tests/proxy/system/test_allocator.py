"""The allocator's settings hold for a whole process, so each case has its own."""

import platform
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc is tuned")

# Prints how many of a picture's pages were faults, when another thread had just freed one like it.
SCRIPT = """
import resource, sys, threading
from proxy.system.allocator import keep_freed_memory
if sys.argv[1] == "tuned":
    keep_freed_memory()
size = 1 << 20
freed, done = threading.Event(), threading.Event()
threading.Thread(target=lambda: (len(b"x" * size), freed.set(), done.wait())).start()
freed.wait()
before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
picture = b"y" * size
print((resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before) * resource.getpagesize() / size)
done.set()
"""


def faulted_share(setting):
    return float(subprocess.check_output([sys.executable, "-c", SCRIPT, setting], timeout=30))


def test_memory_that_one_thread_frees_serves_the_next_without_page_faults():
    if faulted_share("untuned") < 0.5:
        pytest.skip("this system does not count a fault for each page")
    assert faulted_share("tuned") < 0.2
