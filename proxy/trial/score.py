"""How close frames are to their source."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from proxy.trial.clip import Planes

# Flat or still frames come out nearly exact, and without a ceiling a few of them would decide the mean.
MAX_PSNR_DB = 60.0
_PEAK = 255
_WINDOW_SAMPLES = 64


def psnr(source: np.ndarray, shown: np.ndarray) -> float:
    """Of two 8-bit planes, in dB."""
    difference = (source.astype(np.int16) - shown).ravel()
    error = np.einsum("i,i", difference, difference, dtype=np.int64) / difference.size
    return min(MAX_PSNR_DB, float(10 * np.log10(_PEAK**2 / error))) if error else MAX_PSNR_DB


def ssim(source: np.ndarray, shown: np.ndarray) -> float:
    """Wang et al.'s structural similarity of two 8-bit planes, over 8x8 windows 4 samples apart."""
    x, y = source.astype(np.int32), shown.astype(np.int32)
    mean_x, mean_y = _window_means(x), _window_means(y)
    product, squares = mean_x * mean_y, mean_x**2 + mean_y**2
    unbiased = _WINDOW_SAMPLES / (_WINDOW_SAMPLES - 1)
    covariance = (_window_means(x * y) - product) * unbiased
    variances = (_window_means(x * x + y * y) - squares) * unbiased
    c1, c2 = (0.01 * _PEAK) ** 2, (0.03 * _PEAK) ** 2
    return float(np.mean((2 * product + c1) * (2 * covariance + c2) / ((squares + c1) * (variances + c2))))


def _window_means(plane: np.ndarray) -> np.ndarray:
    plane = plane[: plane.shape[0] // 4 * 4, : plane.shape[1] // 4 * 4]
    rows = plane[0::4] + plane[1::4] + plane[2::4] + plane[3::4]
    blocks = rows[:, 0::4] + rows[:, 1::4] + rows[:, 2::4] + rows[:, 3::4]
    return (blocks[:-1, :-1] + blocks[:-1, 1:] + blocks[1:, :-1] + blocks[1:, 1:]) / _WINDOW_SAMPLES


@dataclass
class Score:
    """Luma figures for each frame, and their means."""

    frame_psnr_db: list[float] = field(default_factory=list)
    frame_ssim: list[float] = field(default_factory=list)

    def add(self, source: Planes, shown: Planes) -> None:
        self.frame_psnr_db.append(psnr(source[0], shown[0]))
        self.frame_ssim.append(ssim(source[0], shown[0]))

    @property
    def psnr_db(self) -> float:
        return float(np.mean(self.frame_psnr_db))

    @property
    def ssim(self) -> float:
        return float(np.mean(self.frame_ssim))


def bad_frame(frame_psnr_db: Sequence[float]) -> int:
    """The frame at the lower quartile: damaged, but not a freak."""
    return int(np.argsort(frame_psnr_db, kind="stable")[len(frame_psnr_db) // 4])


def score(source: Iterable[Planes], shown: Iterable[Planes]) -> Score:
    result = Score()
    for pair in zip(source, shown, strict=True):
        result.add(*pair)
    return result
