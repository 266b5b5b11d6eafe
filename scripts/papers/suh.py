"""Suh 2006: MPEG-2 in a transport stream that loses one packet of its first P picture (tables 1 and 2).

The stream goes through the whole pipeline, once for each method and each of several choices of the packet.
"""

import argparse
import time
from collections.abc import Sequence
from dataclasses import replace
from operator import attrgetter

import numpy as np
from matplotlib.figure import Figure

from conceal import Picture, Syntax, registry
from conceal.motion import Motion
from proxy.config.settings import StreamSettings
from proxy.errors import MendcastError
from proxy.inputs.datagram import Datagram
from proxy.pipeline.offline import repair_datagrams
from proxy.trial.clip import Clip, load_clip
from proxy.trial.scenarios import SCENARIOS
from proxy.trial.score import psnr
from proxy.trial.transmission import Transmission
from scripts.papers import report

METHODS = ("zero", "avg", "mavg", "bma", "dmve", "ema", "iema", "ofa")
GOP, ANCHOR_DISTANCE = 12, 3  # N and M
BITS_PER_SAMPLE = 5e6 / (720 * 480 * 30)  # 5 Mb/s in the paper's format
_PACKET_BYTES = 188
_QUANTISER_SCALES = range(2, 32)
_TIMED_RUNS = 9


def transmit(clip: Clip) -> Transmission:
    """At the finest fixed quantiser that keeps the group of pictures within the paper's rate."""
    for scale in _QUANTISER_SCALES:
        parameters = f"g={GOP}:bf={ANCHOR_DISTANCE - 1}:sc_threshold=1000000000:qmin={scale}:qmax={scale}"
        sent = Transmission.of(clip, replace(SCENARIOS["ts-mpeg2"], parameters=parameters))
        bits = 8 * sum(len(picture.data) for picture in sorted(sent.video.pictures, key=attrgetter("pts"))[:GOP])
        if bits <= BITS_PER_SAMPLE * clip.width * clip.height * GOP:
            break
    return sent


def single_losses(datagrams: Sequence[Datagram], count: int) -> list[list[Datagram]]:
    """Copies of a stream that each lack one packet of the second coded picture, evenly spread after its headers."""
    sent = sorted({datagram.time for datagram in datagrams})[1]
    places = [
        (index, start)
        for index, datagram in enumerate(datagrams)
        for start in range(0, len(datagram.data), _PACKET_BYTES)
        if datagram.time == sent
    ]
    # Tables and the picture's first packet start a payload unit; the packets after them do not.
    places = [(index, start) for index, start in places if not datagrams[index].data[start + 1] & 0x40]
    if not places:
        raise MendcastError("the first P picture fits in one packet; give a clip in which something moves")
    streams = []
    for index, start in (places[int((step + 0.5) * len(places) / count)] for step in range(count)):
        data = datagrams[index].data
        shorter = datagrams[index]._replace(data=data[:start] + data[start + _PACKET_BYTES :])
        streams.append([*datagrams[:index], shorter, *datagrams[index + 1 :]])
    return streams


def gop_psnr_db(clip: Clip, datagrams: Sequence[Datagram], method: str) -> float:
    frames = list(repair_datagrams(datagrams, StreamSettings(method=method)))
    pairs = list(zip(clip.frames, frames, strict=True))[:GOP]
    return float(np.mean([psnr(source[0], frame.planes[0]) for source, frame in pairs]))


def search_times_us(clip: Clip) -> dict[str, float]:
    """CPU time to recover one macroblock's vector in a lost row: the least of several runs."""
    cases = {name: (name, True) for name in ("bma", "dmve", "ema", "ofa")}
    cases |= {"iema, best": ("iema", True), "iema, worst": ("iema", False)}
    times = {}
    for label, (name, has_vectors) in cases.items():
        reference, picture = (
            Picture(clip.frames[index], index, Syntax.blank(clip.width, clip.height)) for index in (0, ANCHOR_DISTANCE)
        )
        picture.syntax.lost[2:-1:3] = True
        picture.syntax.distances[0] = ANCHOR_DISTANCE * has_vectors
        recover, runs = registry.load(registry.TEMPORAL, name).recover, []
        for motion in (Motion(picture, reference) for _ in range(_TIMED_RUNS)):
            started = time.thread_time()
            recover(motion)
            runs.append(time.thread_time() - started)
        times[label] = 1e6 * min(runs) / picture.syntax.lost.sum()
    return times


def experiment(arguments: argparse.Namespace) -> Figure:
    figure, (axes,) = report.panels(1, len(arguments.clips))
    quality, times = {}, {}
    for path, panel in zip(arguments.clips, axes, strict=True):
        clip = load_clip(path, GOP + 1)
        if len(clip.frames) <= GOP:
            raise MendcastError(f"{path} is too short; give a clip of at least {GOP + 1} frames")
        datagrams = transmit(clip).datagrams
        streams = single_losses(datagrams, arguments.losses)
        intact = gop_psnr_db(clip, datagrams, METHODS[0])
        damaged = [float(np.mean([gop_psnr_db(clip, stream, method) for stream in streams])) for method in METHODS]
        quality[clip.name], times[clip.name] = [intact, *damaged], search_times_us(clip)
        panel.bar(METHODS, intact - np.array(damaged))
        panel.set(title=clip.name, ylabel="luma PSNR lost, dB")
    title = f"Table 1: luma PSNR in dB over the {GOP} pictures, mean of {arguments.losses} choices of the lost packet"
    report.print_table(title, ("no loss", *METHODS), quality)
    rows = {name: list(row.values()) for name, row in times.items()}
    report.print_table("Table 2: microseconds of CPU time for one macroblock's vector", list(times[clip.name]), rows)
    return figure


if __name__ == "__main__":
    parser = report.parser_for(__doc__, "suh.png")
    parser.add_argument("--losses", type=report.positive, default=16, help="choices of the lost packet")
    report.run(parser, experiment)
