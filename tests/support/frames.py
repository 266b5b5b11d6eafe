"""Frames as the repair loop would hand them to an output, and ways to read an output back."""

import io
import time

import av
import numpy as np

from metrics.output import OutputStats
from proxy.frame import Frame, FrameState, VideoFormat
from proxy.outputs.group import OutputGroup
from tests.support.video import planes_of

SMALL = VideoFormat(64, 48)


def noise_frame(index=0, video=SMALL, **fields):
    """Random samples, different for each index, in planes whose rows are apart like a decoder's."""
    rng = np.random.default_rng(index)
    shape = av.VideoFrame(video.width, video.height, video.pixel_format)
    bits = shape.format.components[0].bits
    sample = np.uint8 if bits == 8 else np.uint16
    planes = tuple(rng.integers(0, 1 << bits, (p.height, p.width + 9), sample)[:, : p.width] for p in shape.planes)
    for plane in planes:
        plane.flags.writeable = False
    defaults = {
        "timestamp": float(index / video.rate),
        "state": FrameState.CLEAN,
        "concealed": np.zeros((-(-video.height // 16), -(-video.width // 16)), bool),
        "arrival": time.monotonic(),
    }
    return Frame(planes, video, **{**defaults, **fields})


def write_all(specs, frames, live=False, **options):
    stats = OutputStats()
    group = OutputGroup([str(spec) for spec in specs], stats, live=live, **options)
    for frame in frames:
        group.send(frame)
    group.close()
    return stats


def read_planes(source):
    """libavformat's reading of a file or of bytes."""
    with av.open(io.BytesIO(source) if isinstance(source, bytes) else str(source)) as container:
        return [planes_of(frame) for frame in container.decode(video=0)]


def raw_bytes(frames):
    return b"".join(plane.tobytes() for frame in frames for plane in frame.planes)


def wait_until(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.01)
    return result
