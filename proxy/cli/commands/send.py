"""Play a clip, a capture or the generated scene to an address, in real time.

Example: mendcast send flight.mp4 rtp://127.0.0.1:5004 --loss 3% --loop
"""

import argparse
import logging
from contextlib import closing
from pathlib import Path

from proxy.cli.signals import stop_on_signals
from proxy.cli.trial_options import add_link_arguments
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


def run(arguments: argparse.Namespace) -> None:
    from proxy.loss.address import Target, parse_endpoint
    from proxy.loss.link import Link
    from proxy.loss.model import parse_model
    from proxy.loss.sender import play
    from proxy.trial.footage import Footage

    destination = parse_endpoint(arguments.target)
    link = Link(parse_model(arguments.loss), arguments.seed)
    footage = Footage(arguments.file, arguments.scenario, arguments.flow, arguments.loop)
    datagrams = footage.datagrams(rtp=destination.scheme == "rtp")
    with Target(destination) as target, stop_on_signals() as stopped, closing(link):
        play(link.carry(datagrams), target, stopped)
    log.info("to %s: %s", destination, link.summary())
