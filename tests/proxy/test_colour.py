import numpy as np
import pytest
from mendcast import Frame, FrameState, VideoFormat

from tests.support.packets import rtp_stream
from tests.support.pipeline import clip, repair

WEIGHTS = {1: (0.2126, 0.0722), 4: (0.30, 0.11), 6: (0.299, 0.114), 7: (0.212, 0.087), 9: (0.2627, 0.0593)}  # H.273
COLOURS = [(200, 30, 60), (20, 220, 40), (40, 60, 230), (0, 0, 0), (255, 255, 255)]


def flat_frame(rgb, matrix, video, bits=8, shifts=(1, 1)):
    red, green, blue = np.divide(rgb, 255)
    kr, kb = WEIGHTS[matrix]
    luma = kr * red + (1 - kr - kb) * green + kb * blue
    scales = (2**bits - 1,) * 2 if video.full_range else (219 << bits - 8, 224 << bits - 8)
    chroma = [2 ** (bits - 1) + scales[1] * (each - luma) / (2 - 2 * k) for each, k in ((blue, kb), (red, kr))]
    small = -(-video.height >> shifts[0]), -(-video.width >> shifts[1])
    levels = [luma * scales[0] + (0 if video.full_range else 16 << bits - 8), *chroma]
    shapes, sample = [(video.height, video.width), small, small], np.uint8 if bits == 8 else np.uint16
    planes = tuple(np.full(shape, round(level), sample) for shape, level in zip(shapes, levels, strict=True))
    return Frame(planes, video, 0.0, FrameState.CLEAN, np.zeros((1, 1), bool))


def error(image, rgb):
    return np.abs(image.astype(int) - rgb).max()


@pytest.mark.parametrize("full_range", [False, True])
@pytest.mark.parametrize("matrix", WEIGHTS)
@pytest.mark.parametrize(
    ("pixel_format", "bits", "shifts"),
    [("yuv420p", 8, (1, 1)), ("yuv422p", 8, (0, 1)), ("yuv444p", 8, (0, 0)), ("yuv420p10le", 10, (1, 1))],
)
def test_each_matrix_and_range_gives_the_colour_back(matrix, full_range, pixel_format, bits, shifts):
    video = VideoFormat(50, 34, pixel_format, full_range=full_range, matrix_coefficients=matrix)
    for rgb in COLOURS:
        frame = flat_frame(rgb, matrix, video, bits, shifts)
        assert error(frame.to_rgb(), rgb) <= 3 and error(frame.to_bgr(), rgb[::-1]) <= 3


@pytest.mark.parametrize(("size", "matrix"), [((720, 576), 6), ((1280, 720), 1), ((51, 35), 6)])
def test_a_stream_that_names_no_matrix_gets_that_of_its_size(size, matrix):
    image = flat_frame(COLOURS[1], matrix, VideoFormat(*size)).to_bgr()
    assert error(image, COLOURS[1][::-1]) <= 3 and image.shape == (*size[::-1], 3)
    assert image.dtype == np.uint8 and image.flags.c_contiguous and image.flags.writeable


@pytest.mark.parametrize(("full_range", "expected"), [(False, 255), (True, 235)])
def test_monochrome_has_its_range_too(full_range, expected):
    video = VideoFormat(32, 32, "gray", full_range=full_range)
    frame = Frame((np.full((32, 32), 235, np.uint8),), video, 0.0, FrameState.CLEAN, np.zeros((2, 2), bool))
    assert error(frame.to_rgb(), expected) <= 1


def test_the_matrix_is_the_one_in_the_stream():
    plain, tagged = (repair(rtp_stream(clip(f"bframes=0{tag}", 3)[0]))[0][0] for tag in ("", ":colormatrix=bt709"))
    assert tagged.format.matrix_coefficients == 1 and np.array_equal(plain.planes[1], tagged.planes[1])
    assert error(plain.to_rgb(), tagged.to_rgb()) > 3
