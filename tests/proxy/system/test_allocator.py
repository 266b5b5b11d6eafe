"""The allocator's settings hold for a whole process, so each case has its own."""

import platform
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc is tuned")

# Prints how many of some pictures' pages were faults, when another thread had just freed one.
SCRIPT = """
import resource, sys, threading
from proxy.system.allocator import keep_freed_memory, keep_headroom
if sys.argv[1] == "tuned":
    keep_freed_memory()
size = 1 << 20
freed, done = threading.Event(), threading.Event()
threading.Thread(target=lambda: (len(b"x" * size), freed.set(), done.wait())).start()
freed.wait()
for _ in range(int(sys.argv[3])):
    keep_headroom()
size *= int(sys.argv[2])
before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
picture = b"y" * size
print((resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before) * resource.getpagesize() / size)
done.set()
"""


def faulted_share(setting, pictures=1, pauses=0):
    return float(
        subprocess.check_output([sys.executable, "-c", SCRIPT, setting, str(pictures), str(pauses)], timeout=30)
    )


def test_memory_that_one_thread_frees_serves_the_next_without_page_faults():
    if faulted_share("untuned") < 0.5:
        pytest.skip("this system does not count a fault for each page")
    assert faulted_share("tuned") < 0.2


def test_after_pauses_a_repair_finds_its_memory_paged_in():
    if faulted_share("untuned") < 0.5:
        pytest.skip("this system does not count a fault for each page")
    assert faulted_share("tuned", pictures=8) > 0.5 > 0.2 > faulted_share("tuned", pictures=8, pauses=30)
