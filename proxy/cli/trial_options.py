"""The flags that the commands for loss injection and evaluation share."""

import argparse
import re
from collections.abc import Callable
from pathlib import Path

from proxy.config.settings import SettingError, StreamSettings
from proxy.errors import UsageError
from proxy.loss.link import Link
from proxy.loss.model import parse_model

LOSS_HELP = "such as 3%%, or 3%%,burst=4,delay=20ms, or outage=200ms/5s, or trace=FILE, or wifi, lte, drone or iptv"
MAX_ROUND_TRIP_MS = 1500  # a packet that is later than 2 s no longer heals


def at_least(minimum: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not (text.isascii() and text.isdigit() and len(text) < 19 and int(text) >= minimum):
            raise argparse.ArgumentTypeError(f"must be a whole number from {minimum} up, not {text!r}")
        return int(text)

    return parse


def add_link_arguments(parser: argparse.ArgumentParser, required: bool) -> None:
    parser.add_argument("--loss", metavar="MODEL", required=required, default="0%", help=LOSS_HELP)
    add_seed_argument(parser)


def add_return_argument(parser: argparse.ArgumentParser) -> None:
    text = "the same for what the receiver sends back, such as 2%%,delay=50ms"
    parser.add_argument("--return-loss", metavar="MODEL", default="0%", help=text)


def links_of(arguments: argparse.Namespace) -> tuple[Link, Link]:
    """To the receiver, and back."""
    there, back = parse_model(arguments.loss), parse_model(arguments.return_loss)
    for writer, other in ((there, back), (back, there)):
        if writer.record and writer.record.resolve() in [path.resolve() for path in other.files]:
            raise UsageError(f"--loss and --return-loss both use {writer.record}; record each to a file of its own")
    return Link(there, arguments.seed), Link(back, f"{arguments.seed} back")


def add_seed_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=at_least(0), default=0, metavar="N", help="the seed of the loss (default: 0)")


def round_trip_ms(text: str) -> int:
    found = re.fullmatch(r"([0-9]{1,4}) ?(ms)?", text.strip().lower())
    if not (found and 1 <= int(found[1]) <= MAX_ROUND_TRIP_MS):
        raise argparse.ArgumentTypeError(f"must be whole milliseconds from 1 to {MAX_ROUND_TRIP_MS}, not {text!r}")
    return int(found[1])


def add_clip_arguments(parser: argparse.ArgumentParser, frames: int, height: int, folder: str) -> None:
    default = " (default: %(default)s)"
    parser.add_argument("--frames", type=at_least(3), default=frames, metavar="N", help="how many to use" + default)
    parser.add_argument(
        "--max-height", type=at_least(64), default=height, metavar="ROWS", help="scale a taller clip down" + default
    )
    parser.add_argument(
        "-o", "--output", type=Path, default=Path(folder), metavar="FOLDER", help="where the results go" + default
    )


def check_method(name: str) -> None:
    try:
        StreamSettings(method=name)
    except SettingError as error:
        raise UsageError(f"--method: {error.reason}") from None
