"""Play a clip, a capture or the generated scene to an address, in real time, and answer NACKs.

Example: mendcast send flight.mp4 rtp://127.0.0.1:5004 --loss 3% --loop
"""

import argparse
import logging
from contextlib import closing
from pathlib import Path

from proxy.cli.signals import stop_on_signals
from proxy.cli.trial_options import add_link_arguments, add_return_argument, links_of
from proxy.trial.scenarios import SCENARIOS

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", type=Path, metavar="FILE", help="without one, five seconds of the scene")
    parser.add_argument("target", metavar="TO", help="rtp://HOST:PORT for RTP, udp://HOST:PORT for a transport stream")
    parser.add_argument(
        "--scenario", choices=SCENARIOS, metavar="NAME", help=f"encode the clip anew, as one of: {', '.join(SCENARIOS)}"
    )
    parser.add_argument("--flow", metavar="[HOST:]PORT", help="the destination to pick from a capture with several")
    parser.add_argument("--loop", action="store_true", help="start again at the end, until stopped")
    add_link_arguments(parser, required=False)
    add_return_argument(parser)


def run(arguments: argparse.Namespace) -> None:
    from proxy.loss.address import Target, parse_endpoint
    from proxy.loss.outlet import Outlet
    from proxy.loss.sender import play_and_resend
    from proxy.trial.footage import Footage

    destination = parse_endpoint(arguments.target)
    links = links_of(arguments)
    footage = Footage(arguments.file, arguments.scenario, arguments.flow, arguments.loop)
    datagrams = footage.datagrams(rtp=destination.scheme == "rtp")
    with Target(destination) as target, stop_on_signals() as stopped:
        with closing(Outlet(target, *links, resend=True)) as outlet:
            play_and_resend(datagrams, outlet, stopped)
    log.info("%s", outlet.summary())
