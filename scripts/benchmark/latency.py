"""From the moment a picture's last datagram is sent until its whole frame has been read from the receiver's pipe.

Receivers skip frames at the start and after a loss, so every slice carries its picture's number as a bar code.
"""

import io
import random
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import groupby
from typing import IO, NamedTuple, cast

import numpy as np

from proxy.inputs.datagram import Datagram
from proxy.loss.address import Endpoint, Target
from proxy.loss.coded import Carrier, CodedVideo
from proxy.loss.packetise import packetise
from proxy.trial.clip import Planes
from proxy.trial.encode import encode
from proxy.trial.scenarios import SCENARIOS
from proxy.trial.scene import RATE
from scripts.benchmark.material import SIZES, Material, lossy
from scripts.benchmark.process import free_ports
from scripts.benchmark.receivers import OWN, installed, receiver
from scripts.benchmark.table import Table

_WIDTH, _HEIGHT = SIZES["720p"]
_SLICES = 9  # of five macroblock rows each
_CODE_BITS, _CELL = 10, 16
SETTLING_FRAMES = 20  # left out at the start, while receivers probe
_PACED_SHARE = 0.8  # of a frame period, over which a paced picture's datagrams are spread
LINGER_S = 0.3
_PEER = "GStreamer, slice threads"  # its fastest setting
_TUNED = (_PEER, "ffmpeg, tuned", OWN)


class _Case(NamedTuple):
    name: str
    carrier: Carrier
    paced: bool
    loss: str
    receivers: tuple[str, ...] = _TUNED


_CASES = (
    _Case("RTP, burst", Carrier.RTP, False, "0%", (_PEER, "GStreamer, tuned", "ffmpeg, defaults", *_TUNED[1:])),
    _Case("RTP, paced", Carrier.RTP, True, "0%"),
    _Case("RTP, burst, 2% loss", Carrier.RTP, False, "2%"),
    _Case("RTP, paced, 2% loss", Carrier.RTP, True, "2%"),
    _Case("TS, burst", Carrier.TS, False, "0%"),
)


def stamped_frames(material: Material) -> Iterator[Planes]:
    return (_stamp(planes, n) for n, planes in enumerate(material.frames(SIZES["720p"], material.count)))


def stamped_video(material: Material) -> CodedVideo:
    scenario = replace(SCENARIOS["camera"], parameters=f"{SCENARIOS['camera'].parameters}:slices={_SLICES}")
    video = encode(stamped_frames(material), RATE, scenario)
    return replace(video, pictures=list(video.pictures))


def by_picture(video: CodedVideo, carrier: Carrier) -> list[list[Datagram]]:
    return [list(group) for _, group in groupby(packetise(video, carrier), lambda datagram: datagram.time)]


def measure(material: Material) -> None:
    video = stamped_video(material)
    megabits = 8e-6 * sum(len(picture.data) for picture in video.pictures) * float(RATE) / material.count
    title = f"Latency, last packet to frame: H.264 720p30, {_SLICES} slices, {megabits:.1f} Mbit/s"
    table = Table(title, "", "median ms", "95th ms", "x GStreamer", "frames", label_width=48)
    for case in _CASES:
        medians = {}
        for name in case.receivers:
            label = f"{case.name:22}{name}"
            if not installed(name):
                table.row(label, "not installed")
            elif not (delays_ms := _run(name, case, video)):
                table.row(label, "no frames")
            else:
                medians[name], high = map(float, np.percentile(delays_ms, [50, 95]))
                ratio = medians[name] / medians[_PEER] if _PEER in medians else ""
                table.row(label, medians[name], high, ratio, f"{len(delays_ms)}/{material.count - SETTLING_FRAMES}")


def _stamp(planes: Planes, number: int) -> Planes:
    code = np.repeat(np.where(number >> np.arange(_CODE_BITS) & 1, 220, 30), _CELL)
    for top in range(0, _HEIGHT, _HEIGHT // _SLICES):
        planes[0][top : top + _CELL, : code.size] = code
    return planes


def read_stamp(luma: np.ndarray) -> int:
    """The median over the slices, of which some may be lost."""
    cells = luma[_CELL // 2 :: _HEIGHT // _SLICES, _CELL // 2 : _CODE_BITS * _CELL : _CELL]
    return int(sorted(((cells > 128) << np.arange(_CODE_BITS)).sum(axis=1))[_SLICES // 2])


def _run(name: str, case: _Case, video: CodedVideo) -> list[float]:
    pictures = by_picture(video, case.carrier)
    pictures = [list(_spread(picture)) for picture in pictures] if case.paced else pictures
    arriving = set(lossy((datagram for picture in pictures for datagram in picture), case.loss))
    (port,) = free_ports(1)
    with ThreadPoolExecutor(1) as pool, Target(Endpoint("udp", "127.0.0.1", port)) as target:
        with receiver(name, case.carrier, port) as process:
            reading = pool.submit(read_frames, cast(IO[bytes], process.stdout))
            sent_at = send(pictures, arriving, target)
            time.sleep(LINGER_S)
        return latencies_ms(sent_at, reading.result())


def latencies_ms(sent_at: list[float], shown_at: dict[int, float]) -> list[float]:
    return [1000 * (shown_at[n] - sent_at[n]) for n in range(SETTLING_FRAMES, len(sent_at)) if n in shown_at]


def _spread(picture: list[Datagram]) -> Iterator[Datagram]:
    spacing_s = _PACED_SHARE / float(RATE) / len(picture)
    return (datagram._replace(time=datagram.time + index * spacing_s) for index, datagram in enumerate(picture))


def send(pictures: list[list[Datagram]], arriving: set[Datagram], target: Target) -> list[float]:
    """Returns when each picture's last datagram left, or would have if it were not lost."""
    start, sent_at = time.monotonic(), []
    for picture in pictures:
        for datagram in picture:
            if (wait_s := start + datagram.time - time.monotonic()) > 0:
                time.sleep(wait_s)
            leaving = time.monotonic()
            if datagram in arriving:
                target.send(datagram.data)
        sent_at.append(leaving)
    return sent_at


def send_in_turn(pictures: list[list[Datagram]], targets: list[Target]) -> list[list[float]]:
    """Each picture to each target, a frame period apart, so that a busy spell falls on all alike.

    The order is shuffled, for a receiver is quicker after one that has kept the cores busy.
    """
    shuffler = random.Random(0)
    sent_at: list[list[float]] = [[] for _ in targets]
    for picture in pictures:
        burst = [datagram._replace(time=1 / float(RATE)) for datagram in picture]
        for turn in shuffler.sample(range(len(targets)), len(targets)):
            sent_at[turn] += send([burst], set(burst), targets[turn])
    return sent_at


def read_frames(pipe: IO[bytes]) -> dict[int, float]:
    shown_at: dict[int, float] = {}
    for now, luma in timed_frames(pipe):
        shown_at.setdefault(read_stamp(luma), now)
    return shown_at


def timed_frames(pipe: IO[bytes]) -> Iterator[tuple[float, np.ndarray]]:
    """Each frame's luma, which the next overwrites, and when it had been read."""
    frame = np.empty(_WIDTH * _HEIGHT * 3 // 2, np.uint8)
    with io.BufferedReader(cast(io.RawIOBase, pipe)) as reader:
        reader.readline()
        while reader.readline() and reader.readinto(frame.data) == frame.size:
            yield time.monotonic(), frame[: _WIDTH * _HEIGHT].reshape(_HEIGHT, _WIDTH)
