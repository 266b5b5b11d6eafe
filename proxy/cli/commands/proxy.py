"""Repair a live stream, and hand it to a player, a file or a server.

Example: mendcast proxy rtp://0.0.0.0:5004 --play
"""

import argparse
import os
import re
import signal
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from proxy.cli.options import add_stream_arguments, flag, given_options, stream_config
from proxy.config.file import MAX_WORKERS, Config, read_config
from proxy.errors import UsageError
from proxy.system.signals import HANG_UP, stop_signals

_MAX_SHARDS = 10_000
_LINK = re.compile("(rtp|udp|rist)://", re.IGNORECASE)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input",
        nargs="*",
        metavar="INPUT",
        help="rtp://, udp:// or rist://HOST:PORT to listen on (the content is detected), an SDP file, or rtsp://...;"
        " several are links that carry the same RTP packets",
    )
    parser.add_argument("--play", action="store_true", help="show the video in mpv or ffplay, with low delay")
    add_stream_arguments(parser, live=True)
    service = parser.add_argument_group("as a service")
    service.add_argument("--http", metavar="[HOST:]PORT", help="serve /metrics, /healthz, /readyz and a live page")
    service.add_argument(
        "--config", type=Path, metavar="FILE", help="in place of INPUT, a TOML file of streams; SIGHUP reloads it"
    )
    service.add_argument("--shard", metavar="I/N", help="run only part I, from 0, of N parts of the config's streams")
    service.add_argument("--workers", type=int, metavar="N", help="threads that repair (default: one for each core)")


def run(arguments: argparse.Namespace) -> None:
    hang_ups: list[int] = []  # those that come before the service can take them
    if arguments.config and HANG_UP:
        signal.signal(HANG_UP, lambda number, _: hang_ups.append(number))
    config = _config(arguments)

    from proxy.live import runtime

    runtime.run(_serve(config, partial(_config, arguments), hang_ups))


def _config(arguments: argparse.Namespace) -> Config:
    config = _from_file(arguments) if arguments.config else _from_flags(arguments)
    if arguments.workers is not None and not 1 <= arguments.workers <= MAX_WORKERS:
        raise UsageError(f"--workers: must be from 1 to {MAX_WORKERS}")
    return replace(config, http=arguments.http or config.http, workers=arguments.workers or config.workers)


async def _serve(config: Config, read_again: Callable[[], Config], hang_ups: list[int]) -> None:
    import asyncio

    from proxy.cli.status import StatusLine
    from proxy.live.service import Service
    from proxy.system.event_loop import on_signal

    service = Service(config)
    service.stop_on_signals(number for number in stop_signals() if not (config.path and number == HANG_UP))
    if config.path and HANG_UP:
        on_signal(HANG_UP, partial(service.reload, read_again))
    if hang_ups:
        service.reload(read_again)
    status = asyncio.create_task(StatusLine(service.stats).run())
    try:
        await service.run()
    finally:
        status.cancel()
        await asyncio.wait([status])


def _from_flags(arguments: argparse.Namespace) -> Config:
    if not arguments.input:
        raise UsageError("name an input, such as rtp://0.0.0.0:5004, or give --config FILE")
    if len(arguments.input) > 1 and not all(_LINK.match(each) or os.path.isfile(each) for each in arguments.input):
        # They are not shown: they may be the pieces of a password.
        raise UsageError(
            "unrecognized arguments: several inputs must be rtp://, udp://, rist:// or SDP files; quote any spaces"
        )
    if arguments.shard:
        raise UsageError("--shard divides the streams of a config; give --config FILE")
    if not (arguments.output or arguments.play or arguments.http or arguments.report or arguments.record):
        raise UsageError("say where the video goes: --play, or -o with - or a file")
    first, *others = arguments.input
    return Config((replace(stream_config(arguments, first, arguments.play), other_links=tuple(others)),))


def _from_file(arguments: argparse.Namespace) -> Config:
    stray = [flag(key) for key in given_options(arguments)]
    stray += [flag(key) for key in ("output", "play", "report") if getattr(arguments, key)]
    if arguments.input or stray:
        raise UsageError(f"{'INPUT' if arguments.input else stray[0]} cannot go with --config; set it in the file")
    if arguments.shard is None:
        return read_config(arguments.config)
    match = re.fullmatch(r"([0-9]{1,5})/([0-9]{1,5})", arguments.shard)
    if not match or not int(match[1]) < int(match[2]) <= _MAX_SHARDS:
        raise UsageError(f"--shard takes I/N with I from 0 to N-1, such as 0/3, not {arguments.shard!r}")
    return read_config(arguments.config).shard(int(match[1]), int(match[2]))
