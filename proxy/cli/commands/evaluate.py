"""Measure concealment methods, and healing, against libavcodec's, on your own clips.

Each clip is encoded, damaged and repaired. PSNR, SSIM and CPU time are printed; plots, side-by-side frames and
results.json go to a folder. Example: mendcast evaluate flight.mp4 --method auto --method atm --scenario drone
"""

import argparse
import gc
import re
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING

from conceal import registry
from proxy.cli.trial_options import LOSS_HELP, add_clip_arguments, at_least, check_method, round_trip_ms
from proxy.errors import UsageError
from proxy.loss.model import parse_model
from proxy.outputs.encoded.settings import parse_bitrate
from proxy.trial.scenarios import SCENARIOS, Coding

if TYPE_CHECKING:
    from proxy.trial.clip import RawFormat
    from proxy.trial.results import Results
    from proxy.trial.transmission import Transmission

_MAX_SEEDS = 10_000
_ROUND_TRIPS_MS = (20, 50, 100, 200)
_MAX_QP, _MAX_MPEG2_QUANTISER, _MAX_SLICES, _MAX_GOP = 51, 31, 1000, 100_000
_GIVEN = "coded"  # stands for the scenario of a user's own encoding


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("clips", nargs="*", type=Path, metavar="CLIP", help="video files (default: a generated scene)")
    parser.add_argument(
        "--method",
        action="append",
        metavar="NAME",
        help="see 'mendcast methods', or all; may be repeated (default: auto)",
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
    parser.add_argument(
        "--round-trip",
        action="append",
        type=round_trip_ms,
        metavar="MS",
        help="after which a resent packet heals; may be repeated (default: 20, 50, 100 and 200)",
    )
    parser.add_argument("--seeds", type=at_least(1), default=3, metavar="N", help="runs of each loss (default: 3)")
    parser.add_argument("--seed", type=at_least(0), default=0, metavar="N", help="the first run's seed (default: 0)")
    add_clip_arguments(parser, frames=90, height=1080, folder="mendcast-evaluation")

    group = parser.add_argument_group("in place of the scenario's encoding")
    rate = group.add_mutually_exclusive_group()
    rate.add_argument("--bitrate", type=_bit_rate, metavar="RATE", help="such as 800k or 2.5M")
    rate.add_argument("--qp", type=at_least(1), metavar="N", help="one quantiser for every picture")
    group.add_argument("--gop", type=at_least(1), metavar="N", help="pictures from one key picture to the next")
    group.add_argument("--slices", type=at_least(1), metavar="N", help="slices in a picture")

    group = parser.add_argument_group("a stream that is already encoded")
    group.add_argument("--coded", type=Path, metavar="FILE", help="a capture or coded file; CLIP is then its source")
    group.add_argument("--flow", metavar="[HOST:]PORT", help="the destination to pick from a capture with several")
    group.add_argument("--sdp", metavar="FILE", help="a session description, for parameter sets that a capture lacks")

    group = parser.add_argument_group("raw .yuv clips")
    group.add_argument("--size", type=_size, metavar="WxH", help="(default: from the name, such as _352x288 or _cif)")
    group.add_argument("--fps", type=_frame_rate, default=Fraction(30), metavar="RATE", help="(default: 30)")
    group.add_argument("--pixel-format", default="yuv420p", metavar="NAME", help="FFmpeg's name (default: yuv420p)")


def _bit_rate(text: str) -> int:
    try:
        return parse_bitrate(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _size(text: str) -> tuple[int, int]:
    if not (found := re.fullmatch(r"([1-9][0-9]{1,3})x([1-9][0-9]{1,3})", text.lower())):
        raise argparse.ArgumentTypeError(f"must be a size such as 352x288, not {text!r}")
    return int(found[1]), int(found[2])


def _frame_rate(text: str) -> Fraction:
    if not (re.fullmatch(r"[0-9]{1,6}(\.[0-9]{1,6}|/[1-9][0-9]{0,5})?", text) and 1 <= Fraction(text) <= 240):
        raise argparse.ArgumentTypeError(f"must be from 1 to 240, such as 25 or 30000/1001, not {text!r}")
    return Fraction(text)


def run(arguments: argparse.Namespace) -> None:
    methods = [
        each for name in arguments.method or ["auto"] for each in (registry.every() if name == "all" else [name])
    ]
    methods, losses = list(dict.fromkeys(methods)), list(dict.fromkeys(arguments.loss or []))
    named = arguments.scenario or ["camera"]
    scenarios = list(SCENARIOS if "all" in named else dict.fromkeys(named))
    coding = Coding(arguments.bitrate, arguments.qp, arguments.gop, arguments.slices)
    _check(methods, losses, arguments.seeds)
    _check_coding(arguments, scenarios, coding)

    from proxy.loss.files import make_folder
    from proxy.pipeline import kernels
    from proxy.trial.clip import RawFormat, load_clip
    from proxy.trial.evaluate import Sweep, evaluate
    from proxy.trial.plots import plot_against_loss, plot_against_round_trip
    from proxy.trial.results import Results, overall_table, stream_table

    raw = RawFormat(arguments.size, arguments.fps, arguments.pixel_format)
    for path in arguments.clips:  # A bad last clip should not be found after an hour.
        load_clip(path, count=3, max_height=64, raw=raw)
    seeds = range(arguments.seed, arguments.seed + arguments.seeds)
    streams, round_trips_ms = max(1, len(arguments.clips)) * len(scenarios), arguments.round_trip or _ROUND_TRIPS_MS
    sweep = Sweep(methods, losses, seeds, arguments.output, streams, sorted(set(round_trips_ms)))
    make_folder(sweep.folder)
    kernels.prepare(methods)
    gc.freeze()  # A collection of the compiler's objects would count as some method's time.
    results = Results()
    for scenario, sent in _transmissions(arguments, scenarios, coding, raw, results):
        stream, runs = evaluate(sent, scenario, sweep)
        print(stream_table(stream, runs), end="\n\n", flush=True)
        results.add(stream, runs)
        results.save(sweep.folder / "results.json")
    plot_against_loss(results, sweep.folder / "quality-against-loss.png")
    plot_against_round_trip(results, sweep.folder / "quality-against-round-trip.png")
    print(f"{overall_table(results.runs)}\n\nPlots, frames and results.json are in {sweep.folder}")


def _transmissions(
    arguments: argparse.Namespace, scenarios: list[str], coding: Coding, raw: "RawFormat", results: "Results"
) -> Iterator[tuple[str, "Transmission"]]:
    from proxy.trial.clip import load_clip
    from proxy.trial.given import given_transmission
    from proxy.trial.scene import clip_or_scene
    from proxy.trial.transmission import Transmission

    frames, height = arguments.frames, arguments.max_height
    for path in arguments.clips or [None]:
        if arguments.coded:
            yield _GIVEN, given_transmission(arguments.coded, path, frames, raw, arguments.flow, arguments.sdp)
            return
        clip = load_clip(path, frames, height, raw) if path else clip_or_scene(None, frames, height)
        clip = replace(clip, name=results.unused_name(clip.name))
        for name in scenarios:
            yield name, Transmission.of(clip, replace(SCENARIOS[name], coding=coding))


def _check(methods: list[str], losses: list[str], seeds: int) -> None:
    for method in methods:
        check_method(method)
    for loss in losses:
        parse_model(loss)
    if seeds > _MAX_SEEDS:
        raise UsageError(f"--seeds: must be at most {_MAX_SEEDS}")


def _check_coding(arguments: argparse.Namespace, scenarios: list[str], coding: Coding) -> None:
    if arguments.coded and (arguments.scenario or coding != Coding()):
        raise UsageError("--coded is sent as it is; leave out --scenario, --bitrate, --qp, --gop and --slices")
    if arguments.coded and len(arguments.clips) > 1:
        raise UsageError("--coded has one source; name one clip, or none")
    if not arguments.coded and (arguments.flow or arguments.sdp):
        raise UsageError("--flow and --sdp describe a capture; name it with --coded")
    mpeg2 = any(SCENARIOS[name].encoder == "mpeg2video" for name in scenarios)
    if mpeg2 and coding.slices:
        raise UsageError("--slices: MPEG-2 has one in each row of macroblocks; leave it out, or ts-mpeg2")
    for name, most in ("qp", _MAX_MPEG2_QUANTISER if mpeg2 else _MAX_QP), ("gop", _MAX_GOP), ("slices", _MAX_SLICES):
        if (getattr(coding, name) or 0) > most:
            raise UsageError(f"--{name}: must be at most {most}")
