"""Fit the weights of the `auto` method to some clips. The same clips and seed give the same weights.

Streams are cut from the clips, damaged, and repaired by the real pipeline. The fit starts from no weights, so the
packaged ones play no part. Measure the result on other clips.
"""

import argparse
from pathlib import Path
from random import Random

from tqdm import tqdm

from conceal.auto import network
from proxy.errors import MendcastError
from proxy.system.allocator import keep_freed_memory
from scripts.fit_auto.stages import Fit
from scripts.fit_auto.takes import cut_takes


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m scripts.fit_auto", description=__doc__)
    parser.add_argument("clips", type=Path, nargs="+", metavar="CLIP", help="taken in the order of their names")
    parser.add_argument("-o", "--output", type=Path, required=True, help="conceal/auto/weights.npz, to use the result")
    parser.add_argument("--takes", type=int, default=36, help="HD streams cut from each clip (default: %(default)s)")
    parser.add_argument(
        "--steps",
        type=int,
        default=6000,
        help="of descent, for the repair's networks; the others take two thirds a round (default: %(default)s)",
    )
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    if arguments.takes < 2 or arguments.steps < 1:
        parser.error("--takes must be at least 2, and --steps at least 1")
    if not arguments.output.parent.is_dir():
        parser.error(f"{arguments.output.parent} is no folder")
    return arguments


def main() -> None:
    arguments = parse_arguments()
    keep_freed_memory()
    clips = sorted(arguments.clips, key=lambda path: path.name)
    try:
        takes = list(tqdm(cut_takes(clips, arguments.takes, Random(arguments.seed)), "encoding", disable=None))
        model = Fit(takes, arguments.steps, arguments.seed).run()
    except MendcastError as error:
        raise SystemExit(str(error)) from None
    with arguments.output.open("wb") as file:
        network.save(file, model)
    print(f"{sum(array.size for array in model.values())} weights, fitted to {len(takes)} streams")


if __name__ == "__main__":
    main()
