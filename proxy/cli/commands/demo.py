"""Send a clip over a lossy link to the live proxy, and compare the result with libavcodec's.

It also shows what healing adds where the sender resends. It needs no file, player or network, and writes a
side-by-side picture and video.
"""

import argparse
import gc
from pathlib import Path

from proxy.cli.trial_options import LOSS_HELP, add_clip_arguments, add_seed_argument, check_method, round_trip_ms
from proxy.loss.link import Link
from proxy.loss.model import parse_model
from proxy.trial.scenarios import SCENARIOS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "clip", nargs="?", type=Path, metavar="CLIP", help="any video file (default: a generated scene)"
    )
    parser.add_argument(
        "--scenario",
        choices=SCENARIOS,
        default="camera",
        metavar="NAME",
        help=f"the kind of stream: {', '.join(SCENARIOS)} (default: %(default)s)",
    )
    parser.add_argument("--loss", metavar="MODEL", help=f"{LOSS_HELP} (default: typical of the scenario)")
    add_seed_argument(parser)
    parser.add_argument(
        "--round-trip",
        type=round_trip_ms,
        default=100,
        metavar="MS",
        help="after which a resent packet heals (default: 100)",
    )
    parser.add_argument("--method", default="auto", metavar="NAME", help="see 'mendcast methods' (default: auto)")
    add_clip_arguments(parser, frames=120, height=720, folder="mendcast-demo")


def run(arguments: argparse.Namespace) -> None:
    scenario, folder = SCENARIOS[arguments.scenario], arguments.output
    model = parse_model(scenario.loss if arguments.loss is None else arguments.loss)
    check_method(arguments.method)

    from proxy.loss.files import make_folder, refuse_overwriting
    from proxy.pipeline import kernels
    from proxy.trial.demo import PICTURE_NAME, VIDEO_NAME, Demo
    from proxy.trial.healing import Healed
    from proxy.trial.scene import clip_or_scene
    from proxy.trial.transmission import Transmission

    picture, video = folder / PICTURE_NAME, folder / VIDEO_NAME
    refuse_overwriting([picture, video], filter(None, [arguments.clip, *model.files]))
    link = Link(model, arguments.seed)
    clip = clip_or_scene(arguments.clip, arguments.frames, arguments.max_height)
    make_folder(folder)
    sent = Transmission.of(clip, scenario)
    kernels.prepare([arguments.method])
    gc.freeze()  # as `mendcast proxy` does: a collection of the compiler's objects lasts several frames
    demo = Demo.run(sent, link, arguments.method, Healed(sent, model, arguments.seed, arguments.round_trip))
    demo.write(folder)
    print(f"\n{demo.report()}\n\nSee for yourself: {picture} and {video}")
