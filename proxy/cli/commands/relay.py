"""Pass UDP from any sender to any receiver: resend what is lost, or simulate a bad link.

Example: mendcast relay udp://127.0.0.1:5000 udp://192.0.2.7:5004 --resend
"""

import argparse
import logging
from contextlib import ExitStack

from proxy.cli.signals import stop_on_signals
from proxy.cli.trial_options import add_link_arguments, add_return_argument, links_of

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("listen", metavar="FROM", help="udp://HOST:PORT to listen on")
    parser.add_argument("targets", nargs="+", metavar="TO", help="udp://HOST:PORT to send to; one for each link")
    parser.add_argument(
        "--resend", action="store_true", help="keep the last second and answer NACKs; plain MPEG-TS is put into RTP"
    )
    add_link_arguments(parser, required=False)
    add_return_argument(parser)


def run(arguments: argparse.Namespace) -> None:
    from proxy.inputs.sockets import bind_socket
    from proxy.loss.address import Target, parse_endpoint
    from proxy.loss.relay import Relay
    from proxy.system.datagrams import kernel_drops

    source, destinations = parse_endpoint(arguments.listen), [parse_endpoint(text) for text in arguments.targets]
    there, back = links_of(arguments)
    with bind_socket(source.host, source.port) as listener, ExitStack() as stack, stop_on_signals() as stopped:
        first, *others = (stack.enter_context(Target(destination)) for destination in destinations)
        relay = Relay(listener, first, there, back, arguments.resend)
        for number, target in enumerate(others, 2):
            relay.add(target, there.twin(f"link {number}"), back.twin(f"link {number}"))
        log.info("relaying %s to %s; stop with Ctrl-C", source, " and ".join(map(str, destinations)))
        relay.run(stopped)
        log.info("%s", "; ".join(outlet.summary() for outlet in relay.outlets))
        if overflowed := kernel_drops(listener):
            log.warning("%d more were lost because the relay fell behind; they are in no trace", overflowed)
