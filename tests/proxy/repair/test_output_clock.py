import numpy as np
import pytest

from proxy.repair.output_clock import OutputClock


def times(frames):
    clock = OutputClock()
    return [clock.tick(None if frame is None else 7 + 9000 * frame, 0.1) for frame in frames]


@pytest.mark.parametrize("frames", [[0, 1, 5000, 5001], [50, 51, 0, 1], [0, None, 2, 3], [None, None, 9, 10]])
def test_jumps_and_missing_timestamps_leave_an_even_clock(frames):
    assert times(frames) == pytest.approx([0, 0.1, 0.2, 0.3])


def test_a_stray_timestamp_leaves_no_drift():
    result = times([0, 1, 6, 3, 4, 5, 6, 7, 8])
    assert (np.diff(result) > 0).all() and result[-1] == pytest.approx(0.8)


def test_a_sender_whose_clock_stands_still_gets_the_frame_rate():
    assert np.diff(times([0] * 40))[-10:] == pytest.approx(0.1)
