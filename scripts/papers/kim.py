"""Kim et al. 2008: spatial concealment of intra pictures, with isolated and with consecutive loss."""

import argparse
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from conceal import Canvas, Picture, create, registry
from proxy.trial.clip import MIN_FRAMES, Clip, load_clip
from scripts.papers import report
from scripts.papers.blanking import decode, encode_h264, mean_psnr_db, repaired_copy

BASELINE = "weighted"
METHODS = [BASELINE, *(name for name in registry.names(registry.SPATIAL) if name != BASELINE)]
# Whether the macroblock at (row, column) is lost: a fifth or so in both. An isolated one has all its neighbours.
PATTERNS: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "isolated": lambda row, column: (row % 2 == 1) & (column % 2 == 1) & (row < row.max()) & (column < column.max()),
    "consecutive": lambda row, column: row % 4 == 2,
}


def measure(clip: Clip, qps: Sequence[int]) -> tuple[list[float], np.ndarray]:
    """The bit rate at each QP in kbit/s, and luma PSNR as [pattern, method, QP]."""
    rates, psnr_db = [], np.empty((len(PATTERNS), len(METHODS), len(qps)))
    for step, qp in enumerate(qps):
        video = encode_h264(clip, qp, "keyint=1")
        rates.append(np.mean([len(picture.data) for picture in video.pictures]) * 8e-3 * float(clip.rate))
        pictures = list(decode(video))
        for row, pattern in enumerate(PATTERNS.values()):
            lost = np.fromfunction(pattern, pictures[0].syntax.lost.shape)
            for column, method in enumerate(map(create, METHODS)):
                repaired = [repaired_copy(picture, lost, method, []) for picture in pictures]
                psnr_db[row, column, step] = mean_psnr_db(clip, repaired)
    return rates, psnr_db


def relative_times(clip: Clip, qp: int, rounds: int = 5) -> list[float]:
    """CPU time of each method's painting alone, over the baseline's, with isolated loss. The least of some rounds."""
    pictures = list(decode(encode_h264(clip, qp, "keyint=1")))
    for picture in pictures:
        picture.syntax.lost[:] = np.fromfunction(PATTERNS["isolated"], picture.syntax.lost.shape)
    least_s = np.min([[_painting_s(name, pictures) for name in METHODS] for _ in range(rounds)], axis=0)
    return list(least_s[1:] / least_s[0])


def _painting_s(name: str, pictures: Sequence[Picture]) -> float:
    paint, canvases = registry.load(registry.SPATIAL, name).paint, list(map(Canvas.of, pictures))
    start = time.process_time()
    for canvas in canvases:
        paint(canvas)
    return time.process_time() - start


def experiment(arguments: argparse.Namespace) -> Figure:
    figure, axes = report.panels(len(PATTERNS), len(arguments.clips))
    tables: dict[str, dict[str, list[float]]] = {pattern: {} for pattern in PATTERNS}
    times = {}
    for column, path in enumerate(arguments.clips):
        clip = load_clip(path, max(MIN_FRAMES, arguments.frames))
        clip = replace(clip, frames=clip.frames[: arguments.frames])
        rates, psnr_db = measure(clip, arguments.qp)
        times[clip.name] = relative_times(clip, arguments.qp[len(arguments.qp) // 2])
        for pattern, results, row in zip(PATTERNS, psnr_db, axes, strict=True):
            gains = results[1:] - results[0]
            tables[pattern][f"{clip.name}, {len(clip.frames)} pictures"] = [
                results[0].mean(),
                *(value for gain in gains for value in (gain.mean(), gain.min())),
            ]
            curves = {name: (rates, values) for name, values in zip(METHODS, results, strict=True)}
            report.draw_curves(row[column], f"{clip.name}, {pattern}", ("kbit/s", "luma PSNR, dB"), curves)
    columns = [BASELINE, *(f"{name}: {what}" for name in METHODS[1:] for what in ("gain", "least"))]
    for pattern, rows in tables.items():
        title = f"{pattern.capitalize()} loss: luma PSNR in dB, mean and least over QP {arguments.qp}"
        report.print_table(title, columns, rows)
    report.print_table(f"CPU time over that of {BASELINE}, with isolated loss", METHODS[1:], times)
    return figure


if __name__ == "__main__":
    parser = report.parser_for(__doc__, "kim.png", qps=[22, 28, 34])
    parser.add_argument("--frames", type=report.positive, default=30, help="pictures of each clip")
    report.run(parser, experiment)
