"""Fit the weights of the `auto` method to some clips.

Streams are cut from the clips, damaged, and repaired by the real pipeline with the present weights. Both networks are
then fitted afresh to the repairs that this needed. Measure the result on other clips.
"""

import argparse
from dataclasses import replace
from pathlib import Path
from random import Random

import numpy as np
from tqdm import tqdm

from conceal.auto import network
from proxy.errors import MendcastError
from proxy.trial.clip import load_clip
from scripts.fit_auto import touching, weighing
from scripts.fit_auto.desktop import desktop_clip
from scripts.fit_auto.situations import Situation, collect
from scripts.fit_auto.takes import make_take

CLIP_FRAMES = 250
SITUATIONS_PER_RUN = 22
_SMALL_HEIGHT = 500


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m scripts.fit_auto", description=__doc__)
    parser.add_argument("clips", type=Path, nargs="+", metavar="CLIP")
    parser.add_argument("-o", "--output", type=Path, required=True, help="conceal/auto/weights.npz, to use the result")
    parser.add_argument("--takes", type=int, default=8, help="streams cut from each clip (default: %(default)s)")
    parser.add_argument("--runs", type=int, default=2, help="lossy runs of each stream (default: %(default)s)")
    parser.add_argument("--steps", type=int, default=7000, help="of descent, for each network (default: %(default)s)")
    parser.add_argument("--seed", type=int, default=1)
    return parser.parse_args()


def gather_situations(arguments: argparse.Namespace) -> list[Situation]:
    random, situations, others = Random(arguments.seed), [], []
    for path in tqdm(arguments.clips, "repairing", disable=None):
        clip, large = load_clip(path, CLIP_FRAMES, 288), load_clip(path, CLIP_FRAMES // 3, 720)
        others.append(replace(clip, frames=clip.frames[: CLIP_FRAMES // 4]))
        for index in range(arguments.takes):
            take = make_take(large if index % 8 == 7 else clip, others, random)
            for _ in range(arguments.runs):
                situations += collect(take, network.stored(), SITUATIONS_PER_RUN, random)
    for _ in range(len(arguments.clips) * arguments.takes // 12):
        take = make_take(desktop_clip(random), others, random)
        situations += collect(take, network.stored(), SITUATIONS_PER_RUN, random)
    return situations


def draw_cell_size(situation: Situation, rng: np.random.Generator) -> int:
    """Small pictures get coarse cells only when time is short, and large ones never get the finest."""
    small = situation.truth.shape[0] < _SMALL_HEIGHT
    return int(rng.choice([8, 16, 32], p=[0.88, 0.09, 0.03] if small else [0, 0.5, 0.5]))


def main() -> None:
    arguments = parse_arguments()
    try:
        situations = gather_situations(arguments)
    except MendcastError as error:
        raise SystemExit(str(error)) from None
    if not situations:
        raise SystemExit("no picture was damaged; give more clips, or more --takes")
    rng = np.random.default_rng(arguments.seed)
    sized = [(situation, draw_cell_size(situation, rng)) for situation in situations]
    holes = [weighing.sample_hole(situation, size, rng) for situation, size in tqdm(sized, "sampling", disable=None)]
    model = weighing.fit(holes, arguments.steps, rng)
    macroblocks = touching.join([touching.examples_of(*pair, model, rng) for pair in sized])
    model |= touching.fit(macroblocks, arguments.steps, rng)
    with arguments.output.open("wb") as file:
        network.save(file, model)
    print(f"{sum(array.size for array in model.values())} weights, fitted to {len(situations)} repairs")


if __name__ == "__main__":
    main()
