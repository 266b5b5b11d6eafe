"""Lim et al. 2013: intra coding with 9, 17 adaptive and 33 prediction modes, by BD-rate and encoding time.

Every picture is also decoded from its bytes, and must equal the encoder's own.
"""

import argparse
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from conceal.picture import MACROBLOCK
from proxy.errors import MendcastError, UsageError
from proxy.trial.clip import MIN_FRAMES, load_clip
from scripts.papers import report
from scripts.papers.lim_coder.block import MODE_COUNTS
from scripts.papers.lim_coder.decoder import decode
from scripts.papers.lim_coder.encoder import encode

# A clip that was once compressed favours the old modes on its old block grid, so pictures are moved off that.
SHIFT = 2
_DEGREE = 3


class Curve(NamedTuple):
    """One clip with one set of modes, by QP."""

    bits_per_sample: list[float]
    psnr_db: list[float]
    cpu_s: list[float]


def off_the_grid(luma: np.ndarray) -> np.ndarray:
    height, width = (side // MACROBLOCK * MACROBLOCK for side in luma.shape)
    return np.pad(luma[SHIFT:height, SHIFT:width], (0, SHIFT), mode="reflect")


def measure(pictures: Sequence[np.ndarray], qps: Sequence[int]) -> dict[int, Curve]:
    """By mode count. The sets take turns, so that a busy machine slows all alike."""
    encode(np.zeros((MACROBLOCK, MACROBLOCK), np.uint8), qps[0], MODE_COUNTS[0])  # compiles
    curves = {count: Curve([], [], []) for count in MODE_COUNTS}
    for qp in qps:
        results = np.array([[_code(picture, qp, count) for count in MODE_COUNTS] for picture in pictures])
        for curve, (bits, squared_error, cpu_s) in zip(curves.values(), results.mean(axis=0), strict=True):
            if not squared_error:
                raise MendcastError(f"the clip is coded without error at QP {qp}; give a higher QP or another clip")
            curve.bits_per_sample.append(bits)
            curve.psnr_db.append(10 * np.log10(255**2 / squared_error))
            curve.cpu_s.append(cpu_s)
    return curves


def _code(picture: np.ndarray, qp: int, mode_count: int) -> tuple[float, float, float]:
    started = time.thread_time()
    coded = encode(picture, qp, mode_count)
    cpu_s = time.thread_time() - started
    decoded = decode(coded.data)
    if not np.array_equal(decoded, coded.picture):
        raise MendcastError(f"the decoder's picture is not the encoder's at QP {qp} with {mode_count} modes")
    return 8 * len(coded.data) / picture.size, np.square(decoded - picture.astype(float)).mean(), cpu_s


def _mean_gap(anchor_x: np.ndarray, anchor_y: np.ndarray, test_x: np.ndarray, test_y: np.ndarray) -> float:
    """Bjontegaard's measure: between cubic fits, over the range that both curves cover."""
    low, high = max(min(anchor_x), min(test_x)), min(max(anchor_x), max(test_x))
    anchor, test = (
        np.polynomial.Polynomial.fit(*xy, _DEGREE).integ() for xy in ((anchor_x, anchor_y), (test_x, test_y))
    )
    return float(test(high) - test(low) - anchor(high) + anchor(low)) / (high - low)


def compare(anchor: Curve, test: Curve) -> list[float]:
    """BD-rate in per cent, BD-PSNR in dB, and the ratio of encoding times (equation 4)."""
    anchor_rate, test_rate = np.log(anchor.bits_per_sample), np.log(test.bits_per_sample)
    anchor_db, test_db = np.array(anchor.psnr_db), np.array(test.psnr_db)
    return [
        100 * np.expm1(_mean_gap(anchor_db, anchor_rate, test_db, test_rate)),
        _mean_gap(anchor_rate, anchor_db, test_rate, test_db),
        sum(test.cpu_s) / sum(anchor.cpu_s),
    ]


def experiment(arguments: argparse.Namespace) -> Figure:
    qps = sorted(set(arguments.qp))
    if len(qps) <= _DEGREE:
        raise UsageError(f"a BD-rate needs at least {_DEGREE + 1} different QPs")
    figure, (axes,) = report.panels(1, len(arguments.clips))
    anchor, *tested = MODE_COUNTS
    rows = {}
    for path, panel in zip(arguments.clips, axes, strict=True):
        clip = load_clip(path, max(MIN_FRAMES, arguments.frames * arguments.step), arguments.height)
        pictures = [off_the_grid(planes[0]) for planes in clip.frames[:: arguments.step][: arguments.frames]]
        curves = measure(pictures, qps)
        name = f"{clip.name}, {len(pictures)} of {clip.width}x{clip.height}"
        rows[name] = [value for count in tested for value in compare(curves[anchor], curves[count])]
        lines = {f"{count} modes": (curve.bits_per_sample, curve.psnr_db) for count, curve in curves.items()}
        report.draw_curves(panel, clip.name, ("bits a sample", "luma PSNR, dB"), lines)
    columns = [f"{count}: {what}" for count in tested for what in ("BD-rate %", "BD-PSNR dB", "time")]
    report.print_table(f"Against {anchor} modes, at QP {', '.join(map(str, qps))}", columns, rows)
    return figure


if __name__ == "__main__":
    parser = report.parser_for(__doc__, "lim.png", qps=[7, 12, 17, 22])
    parser.add_argument("--frames", type=report.positive, default=5, help="pictures coded of each clip")
    parser.add_argument("--step", type=report.positive, default=10, help="distance between them")
    parser.add_argument("--height", type=report.positive, help="scale taller clips down to this; 144 makes CIF QCIF")
    report.run(parser, experiment)
