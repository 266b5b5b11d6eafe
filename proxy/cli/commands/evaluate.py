"""Measure concealment methods against libavcodec's, on your own clips.

Each clip is encoded, damaged and repaired. PSNR, SSIM and CPU time are printed; plots, side-by-side frames and
results.json go to a folder. Example: mendcast evaluate flight.mp4 --method auto --method atm --scenario drone
"""

import argparse
import gc
from dataclasses import replace
from pathlib import Path

from proxy.cli.signals import interrupt_on_termination
from proxy.cli.trial_options import LOSS_HELP, add_clip_arguments, at_least, check_method
from proxy.errors import UsageError
from proxy.loss.model import parse_model
from proxy.trial.scenarios import SCENARIOS

_MAX_SEEDS = 10_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("clips", nargs="*", type=Path, metavar="CLIP", help="video files (default: a generated scene)")
    parser.add_argument(
        "--method", action="append", metavar="NAME", help="see 'mendcast methods'; may be repeated (default: auto)"
    )
    parser.add_argument(
        "--scenario",
        action="append",
        choices=[*SCENARIOS, "all"],
        metavar="NAME",
        help=f"{', '.join(SCENARIOS)} or all; may be repeated (default: camera)",
    )
    parser.add_argument(
        "--loss",
        action="append",
        metavar="MODEL",
        help=f"{LOSS_HELP}; may be repeated (default: half, once and twice the scenario's typical loss)",
    )
    parser.add_argument("--seeds", type=at_least(1), default=3, metavar="N", help="runs of each loss (default: 3)")
    parser.add_argument("--seed", type=at_least(0), default=0, metavar="N", help="the first run's seed (default: 0)")
    add_clip_arguments(parser, frames=90, height=1080, folder="mendcast-evaluation")


def run(arguments: argparse.Namespace) -> None:
    methods, losses = list(dict.fromkeys(arguments.method or ["auto"])), list(dict.fromkeys(arguments.loss or []))
    named = arguments.scenario or ["camera"]
    scenarios = list(SCENARIOS if "all" in named else dict.fromkeys(named))
    _check(methods, losses, arguments.seeds)
    interrupt_on_termination()

    from proxy.loss.files import make_folder
    from proxy.pipeline import kernels
    from proxy.trial.clip import load_clip
    from proxy.trial.evaluate import Sweep, evaluate
    from proxy.trial.plots import plot_against_loss
    from proxy.trial.results import Results, overall_table, stream_table
    from proxy.trial.scene import clip_or_scene

    for path in arguments.clips:  # A bad last clip should not be found after an hour.
        load_clip(path, count=3, max_height=64)
    sweep = Sweep(methods, losses, range(arguments.seed, arguments.seed + arguments.seeds), arguments.output)
    make_folder(sweep.folder)
    kernels.prepare(methods)
    gc.freeze()  # A collection of the compiler's objects would count as some method's time.
    results = Results()
    for path in arguments.clips or [None]:
        clip = clip_or_scene(path, arguments.frames, arguments.max_height)
        clip = replace(clip, name=results.unused_name(clip.name))
        for scenario in scenarios:
            stream, runs = evaluate(clip, scenario, sweep)
            print(stream_table(stream, runs), end="\n\n", flush=True)
            results.add(stream, runs)
            results.save(sweep.folder / "results.json")
    plot_against_loss(results, sweep.folder / "quality-against-loss.png")
    print(f"{overall_table(results.runs)}\n\nPlots, frames and results.json are in {sweep.folder}")


def _check(methods: list[str], losses: list[str], seeds: int) -> None:
    for method in methods:
        check_method(method)
    if any(parse_model(loss).record for loss in losses):
        raise UsageError("each run would overwrite the last one's trace; leave record= out of --loss")
    if seeds > _MAX_SEEDS:
        raise UsageError(f"--seeds: must be at most {_MAX_SEEDS}")
