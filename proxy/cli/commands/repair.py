"""Repair a capture or a stored stream, as the proxy would have.

Example: mendcast repair flight.pcap -o flight.y4m --report flight.json
"""

import argparse
import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

from proxy.cli.options import add_stream_arguments, stream_config
from proxy.cli.signals import stop_on_signals
from proxy.errors import UsageError

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a pcap, pcapng, .ts, .m2ts, .264, .265 or .m2v file, or -")
    add_stream_arguments(parser, live=False)
    parser.add_argument("--flow", metavar="[HOST:]PORT", help="the destination to pick from a capture with several")


def run(arguments: argparse.Namespace) -> None:
    if not (arguments.output or arguments.report or arguments.record):
        raise UsageError("say where the video goes: -o with a file such as out.y4m, or - for standard output")
    config = stream_config(arguments, arguments.file)

    from metrics.stream import StreamStats
    from proxy.config.paths import check_paths
    from proxy.outputs.group import OutputGroup
    from proxy.pipeline.kernels import announce_compiling
    from proxy.pipeline.offline import repair_file
    from proxy.pipeline.report import write_report
    from proxy.system.allocator import keep_freed_memory

    check_paths([config])
    announce_compiling()
    keep_freed_memory()
    stats = StreamStats()
    outputs = OutputGroup(config.outputs, stats.output, live=False, settings=config.settings)
    try:
        with stop_on_signals() as stopped, closing(outputs), _progress_bar() as progress:
            for frame in repair_file(
                config.input,
                config.settings,
                stats,
                flow=arguments.flow,
                audio=outputs,
                stopped=stopped,
                progress=progress,
            ):
                outputs.send(frame)
                if outputs.ended and not arguments.record:
                    break
    finally:
        if config.report and stats.repair.frames.total():
            write_report(config.report, stats)
    counts = stats.repair.frames.total(), stats.repair.pictures_damaged, stats.network.packets_lost.total()
    log.info("%d frames, %d of them repaired; %d packets lost", *counts)


@contextmanager
def _progress_bar() -> Iterator[Callable[[int, int | None], None]]:
    if not sys.stderr.isatty():
        yield lambda position, size: None
        return
    from tqdm import tqdm

    with tqdm(unit="B", unit_scale=True, leave=False, desc="repairing", dynamic_ncols=True) as bar:

        def show(position: int, size: int | None) -> None:
            bar.total = size
            bar.update(position - bar.n)

        yield show
