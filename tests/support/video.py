"""Generated clips, encoded and decoded by libavcodec."""

from fractions import Fraction

import av
import numpy as np

from proxy.units import Gap

TICKS = 3000


def moving_texture(count=12, width=176, height=144, step=(2, 1), seed=0):
    """4:2:0 frames of a smooth random texture that pans by `step`, with a square that moves against it."""
    rng = np.random.default_rng(seed)
    full_width, full_height = width + abs(step[0]) * count + 2, height + abs(step[1]) * count + 2
    coarse = rng.integers(0, 256, (full_height // 6, full_width // 6, 3), np.uint8)
    scene = av.VideoFrame.from_ndarray(coarse, "rgb24").reformat(full_width, full_height, interpolation="BICUBIC")
    texture = scene.to_ndarray()
    frames = []
    for index in range(count):
        x, y = (abs(s) * (index if s >= 0 else count - index) for s in step)
        image = texture[y : y + height, x : x + width].copy()
        left = (8 + 3 * index) % (width - 24)
        image[height // 3 : height // 3 + 24, left : left + 24] = texture[:24, :24, ::-1]
        frames.append(av.VideoFrame.from_ndarray(image, "rgb24").reformat(format="yuv420p"))
    return frames


def encode(frames, params="", codec="libx264", pixel_format="yuv420p", options=None):
    """(timestamp, bytes) for each picture, in coding order."""
    encoder = av.CodecContext.create(codec, "w")
    encoder.width, encoder.height, encoder.pix_fmt = frames[0].width, frames[0].height, pixel_format
    encoder.time_base, encoder.framerate, encoder.thread_count = Fraction(1, 30), Fraction(30), 1
    own = {
        "libx264": {"x264-params": f"qp=25:scenecut=0:{params}"},
        "libx265": {"x265-params": f"qp=27:scenecut=0:frame-threads=1:log-level=none:{params}"},
    }
    encoder.options = {**own.get(codec, {}), **(options or {})}
    packets = []
    for index, frame in enumerate(frames):
        frame = frame.reformat(format=pixel_format)
        frame.pts, frame.time_base = index, encoder.time_base
        packets += encoder.encode(frame)
    return [(packet.pts * TICKS, bytes(packet)) for packet in packets + encoder.encode(None)]


def split_units(data):
    return [unit.rstrip(b"\0") or b"\0" for unit in data.split(b"\0\0\1")[1:]]


def planes_of(frame):
    sample = np.uint8 if frame.format.components[0].bits <= 8 else np.uint16
    return tuple(np.frombuffer(p, sample).reshape(p.height, -1)[:, : p.width].copy() for p in frame.planes)


def decode(pictures, codec="h264"):
    """libavcodec's planes for each frame of `encode`'s result, in display order."""
    decoder = av.CodecContext.create(codec, "r")
    decoder.thread_count = 1
    frames = [frame for _, data in pictures for frame in decoder.decode(av.Packet(data))]
    return [planes_of(frame) for frame in frames + decoder.decode(None)]


def same(a, b):
    return all(np.array_equal(x, y) for x, y in zip(a, b, strict=True))


def psnr(a, b, peak=255):
    error = np.mean(np.square(a.astype(np.float64) - b))
    return 99.0 if error == 0 else float(10 * np.log10(peak**2 / error))


def packets_lost(count):
    return Gap(count, count)
