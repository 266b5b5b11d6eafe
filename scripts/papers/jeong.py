"""Jeong and Hong 2005: the ATM filter against its baselines, on QCIF at 10 pictures a second.

Every P picture loses macroblocks. Each repair is measured alone, on an undamaged reference, and in the
prediction loop, where the damage adds up.
"""

import argparse
from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from conceal import Method, Picture, create
from proxy.errors import MendcastError
from proxy.loss.coded import CodedVideo
from proxy.trial.clip import Clip, load_clip
from scripts.papers import report
from scripts.papers.blanking import blanked, decode, encode_h264, mean_psnr_db, repaired_copy

QCIF_HEIGHT = 144
FRAME_STEP = 3
# The coding tools of 2002, and a single intra picture.
_ENCODER = "keyint=infinite:8x8dct=0"


class Condition(NamedTuple):
    share: float  # of the macroblocks
    units: Callable[[np.ndarray, np.ndarray], np.ndarray]  # numbers what is lost together; -1 is never lost
    methods: Sequence[str]


_SEQUENTIAL = ("zero", "bma", "mean", "median", "atm")
CONDITIONS = {
    "33 % in rows": Condition(1 / 3, lambda row, column: row, _SEQUENTIAL),
    "33 % scattered": Condition(1 / 3, lambda row, column: row * column.size + column, _SEQUENTIAL),
    "20 % interleaved": Condition(
        1 / 5,
        lambda row, column: np.where((row + column) % 2, row * column.size + column, -1),
        ("mbma", "lagrange", "atm"),
    ),
}


def draw_loss(condition: Condition, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    units = np.fromfunction(condition.units, shape, dtype=int)
    losable = np.unique(units[units >= 0])
    count = round(condition.share * units.size / np.count_nonzero(units == losable[0]))
    return np.isin(units, rng.choice(losable, count, replace=False))


def in_the_loop(video: CodedVideo, losses: Sequence[np.ndarray], method: Method) -> list[Picture]:
    pictures = decode(video)
    shown = [next(pictures)]
    for picture, lost in zip(pictures, losses, strict=True):
        shown.append(blanked(picture, lost))
        method.conceal(shown[-1], shown[-2:-1])
    return shown[1:]


def measure(clip: Clip, qp: int, seed: int) -> dict[str, np.ndarray]:
    """By condition: the P pictures' luma PSNR as [method, (alone, in the loop)]. All methods meet the same losses."""
    video = encode_h264(clip, qp, _ENCODER)
    pairs = list(pairwise(decode(video)))
    rng = np.random.default_rng([seed, qp])
    results = {}
    for name, condition in CONDITIONS.items():
        losses = [draw_loss(condition, picture.syntax.lost.shape, rng) for _, picture in pairs]
        rows = []
        for method in map(create, condition.methods):
            alone = [repaired_copy(now, lost, method, [last]) for (last, now), lost in zip(pairs, losses, strict=True)]
            rows.append([mean_psnr_db(clip, shown, first=1) for shown in (alone, in_the_loop(video, losses, method))])
        results[name] = np.array(rows)
    return results


def experiment(arguments: argparse.Namespace) -> Figure:
    figure, axes = report.panels(len(CONDITIONS), len(arguments.clips))
    tables: dict[tuple[str, str], dict[str, list[float]]] = {}
    for column, path in enumerate(arguments.clips):
        clip = load_clip(path, arguments.frames * FRAME_STEP + 1, QCIF_HEIGHT)
        clip = replace(clip, frames=clip.frames[::FRAME_STEP], rate=Fraction(10))
        if len(clip.frames) < 2:
            raise MendcastError(f"{path} is too short; give a clip of at least {FRAME_STEP + 1} frames")
        by_qp = [measure(clip, qp, arguments.seed) for qp in arguments.qp]
        for (name, condition), row in zip(CONDITIONS.items(), axes, strict=True):
            alone, in_loop = np.array([results[name] for results in by_qp]).T
            for how, values in (("alone", alone), ("in the loop", in_loop)):
                label = f"{clip.name}, {len(clip.frames) - 1} pictures"
                tables.setdefault((name, how), {})[label] = values.mean(axis=1).tolist()
            curves = {method: (arguments.qp, values) for method, values in zip(condition.methods, alone, strict=True)}
            report.draw_curves(row[column], f"{clip.name}, {name}, alone", ("QP", "luma PSNR, dB"), curves)
    for (name, how), rows in tables.items():
        report.print_table(
            f"{name}, {how}: luma PSNR in dB, mean over QP {arguments.qp}", CONDITIONS[name].methods, rows
        )
    return figure


if __name__ == "__main__":
    parser = report.parser_for(__doc__, "jeong.png", qps=[16, 20, 24, 28, 32])
    parser.add_argument("--frames", type=report.positive, default=30, help="P pictures of each clip, at most")
    parser.add_argument("--seed", type=report.positive, default=1, help="of the losses")
    report.run(parser, experiment)
