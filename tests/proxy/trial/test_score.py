import re
import subprocess

import numpy as np
import pytest

from proxy.trial.score import MAX_PSNR_DB, bad_frame, psnr, ssim
from tests.support.tools import require
from tests.support.trial import small_clip, transmission


def test_extremes():
    black, white = np.zeros((1080, 1920), np.uint8), np.full((1080, 1920), 255, np.uint8)
    assert (psnr(black, white), psnr(white, white)) == (0, MAX_PSNR_DB)
    assert (ssim(black, white), ssim(white, white)) == pytest.approx((0, 1), abs=1e-3)


@pytest.mark.parametrize(("measure", "index"), [(psnr, 3), (ssim, 3), (psnr, 4), (ssim, 4)])
def test_figures_agree_with_ffmpegs(measure, index, tmp_path):
    require("ffmpeg")
    sent = transmission("camera")
    planes = small_clip().frames[3][0], list(sent.by_libavcodec(sent.datagrams))[index][0]
    inputs = []
    for name, plane in zip("ab", planes, strict=True):
        (tmp_path / name).write_bytes(plane.tobytes())
        inputs += ["-f", "rawvideo", "-pix_fmt", "gray", "-s", "192x128", "-i", tmp_path / name]
    command = ["ffmpeg", "-nostdin", *inputs, "-lavfi", measure.__name__, "-f", "null", "-"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert measure(*planes) == pytest.approx(float(re.search(r"(?:PSNR y|SSIM Y):([\d.]+)", printed)[1]), abs=1e-3)


def test_the_frame_that_is_shown_is_not_the_worst():
    assert bad_frame([40, 10, 30, 20, 50, 35, 45, 38]) == 2
