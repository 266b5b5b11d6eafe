"""Pages that are lent to a pipe must hold their bytes for as long as anybody can still read them."""

import errno
import os
import subprocess
import sys
import weakref

import numpy as np
import pytest

from proxy.system import LINUX
from proxy.system.descriptors import unblock_pipe
from proxy.system.lending import KEPT_BYTES, LEAST_BYTES, Lender

pytestmark = pytest.mark.skipif(not LINUX, reason="only Linux lends pages")


@pytest.fixture
def pipe():
    reading, writing = os.pipe()
    unblock_pipe(writing)
    with open(reading, "rb") as reader:
        yield reader, Lender(writing)
    os.close(writing)


def samples(value, size=LEAST_BYTES):
    return np.full(size, value, np.uint8)


@pytest.mark.parametrize(("size", "is_lent"), [(LEAST_BYTES, True), (1000, False)])
def test_only_a_large_write_goes_without_a_copy(pipe, size, is_lent):
    reader, lender = pipe
    plane = samples(1, size)
    assert lender.write([b"lead", b"", plane.data]) == 4 + size
    plane[:] = 2
    assert reader.read(4 + size) == b"lead" + bytes([1 + is_lent]) * size


def test_a_buffer_is_kept_until_nothing_downstream_can_hold_it(pipe):
    reader, lender = pipe
    plane = samples(1)
    first = weakref.ref(plane)
    for _ in range(1 + KEPT_BYTES // LEAST_BYTES):
        assert first() is not None
        reader.read(lender.write([plane.data]))
        plane = samples(2)
    assert first() is None


def test_a_full_pipe_takes_nothing(pipe):
    _, lender = pipe
    plane = samples(1, 4 << 20)
    assert 0 < lender.write([plane.data]) < plane.size
    with pytest.raises(BlockingIOError):
        lender.write([plane.data])


def test_where_lending_is_forbidden_it_copies(pipe, monkeypatch):
    reader, lender = pipe
    lender._vmsplice = lambda *_: -1
    monkeypatch.setattr("ctypes.get_errno", lambda: errno.EPERM)
    assert reader.read(lender.write([samples(3).data])) == bytes([3]) * LEAST_BYTES


def test_what_is_in_the_pipe_outlives_the_program():
    script = """
from proxy.system.allocator import keep_freed_memory
from proxy.system.descriptors import unblock_pipe
from proxy.system.lending import LEAST_BYTES, Lender
import numpy
keep_freed_memory(), unblock_pipe(1)
plane = numpy.full(LEAST_BYTES, 7, numpy.uint8)
Lender(1).write([plane.data])
del plane
numpy.full(LEAST_BYTES, 8, numpy.uint8)
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as process:
        assert process.wait(30) == 0
        assert process.stdout.read() == bytes([7]) * LEAST_BYTES
