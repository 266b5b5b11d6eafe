"""Pass UDP from any sender to any receiver, over a simulated bad link.

Example: mendcast relay udp://127.0.0.1:5000 udp://127.0.0.1:5004 --loss 3%,burst=4
"""

import argparse
import logging

from proxy.cli.signals import stop_on_signals
from proxy.cli.trial_options import add_link_arguments

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("listen", metavar="FROM", help="udp://HOST:PORT to listen on")
    parser.add_argument("target", metavar="TO", help="udp://HOST:PORT to send to")
    add_link_arguments(parser, required=True)


def run(arguments: argparse.Namespace) -> None:
    from proxy.inputs.sockets import bind_socket, kernel_drops
    from proxy.loss.address import Target, parse_endpoint
    from proxy.loss.link import Link
    from proxy.loss.model import parse_model
    from proxy.loss.relay import Relay

    source, destination = parse_endpoint(arguments.listen), parse_endpoint(arguments.target)
    link = Link(parse_model(arguments.loss), arguments.seed)
    with bind_socket(source.host, source.port) as listener, Target(destination) as target, stop_on_signals() as stopped:
        relay = Relay(listener, target, link)
        log.info("relaying %s to %s; stop with Ctrl-C", source, destination)
        relay.run(stopped)
        log.info("%s", link.summary())
        if overflowed := kernel_drops(listener):
            log.warning("%d more were lost because the relay fell behind; they are in no trace", overflowed)
