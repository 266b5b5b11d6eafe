import pytest
from numba.core import event

from conceal.registry import create
from conceal.warm_up import warm_up
from proxy.pipeline import kernels


@pytest.mark.parametrize("method", ["auto", "copy", "atm"])
def test_deeper_video_needs_no_kernel_that_was_not_prepared(method):
    kernels.prepare([method])
    with event.install_recorder("numba:compile") as compiled:
        warm_up(create(method), bit_depth=10)
    assert compiled.buffer == []
