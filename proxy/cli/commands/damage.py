"""Copy a capture's video as a simulated bad link would deliver it.

Example: mendcast damage clean.pcap -o lossy.pcap --loss 3%,burst=4 --seed 1
"""

import argparse
import logging
from pathlib import Path

from proxy.cli.trial_options import add_link_arguments

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="CAPTURE", help="a pcap or pcapng file")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="FILE", help="the pcap file to write")
    parser.add_argument("--flow", metavar="[HOST:]PORT", help="the destination to pick from a capture with several")
    add_link_arguments(parser, required=True)


def run(arguments: argparse.Namespace) -> None:
    from proxy.loss.files import refuse_overwriting, replace_capture
    from proxy.loss.link import Link
    from proxy.loss.model import parse_model
    from proxy.loss.recordings import captured_video

    model = parse_model(arguments.loss)
    refuse_overwriting([arguments.output], [arguments.file, *model.files])
    link = Link(model, arguments.seed)
    replace_capture(arguments.output, link.carry(captured_video(arguments.file, arguments.flow)))
    log.info("%s", link.summary())
