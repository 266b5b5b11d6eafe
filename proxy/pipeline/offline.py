"""The pipeline on stored datagrams: on their own clock, as fast as it can, with the same result every time."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import groupby, islice, takewhile
from math import inf
from pathlib import Path

from metrics.stream import StreamStats
from proxy.config.settings import StreamSettings
from proxy.errors import MendcastError, UsageError
from proxy.frame import Frame
from proxy.inputs.datagram import Datagram
from proxy.inputs.files import open_file
from proxy.inputs.sdp import read_sdp
from proxy.loss.model import parse_model
from proxy.loss.ts_file import on_own_clock
from proxy.pipeline.intake import Intake
from proxy.recording.capture import CaptureWriter
from proxy.repair.loop import AudioSink, RepairLoop
from proxy.transport.settings import MediaDescription
from proxy.units import Event

_BATCH = 64  # datagrams between polls; the transport keeps time by each one's own stamp
_FINISH_S = 1.0  # for the work under way when it is stopped


def repair_file(
    path: Path | str,
    settings: StreamSettings,
    stats: StreamStats,
    *,
    flow: str | None = None,
    audio: AudioSink | None = None,
    stopped: Callable[[], bool] = lambda: False,
    progress: Callable[[int, int | None], object] = lambda position, size: None,
) -> Iterator[Frame]:
    """The repaired frames of a capture or a stream. `progress` is told the bytes read, and their total if known."""
    description = read_sdp(settings.sdp) if settings.sdp else None
    with open_file(path, flow=flow, source=settings.source, description=description) as file, ExitStack() as stack:
        settings = replace(settings, fec=file.fec, reorder_ms=settings.reorder_ms if file.is_capture else None)
        read: Iterable[Datagram] = file
        if settings.loss and not file.is_capture:
            read = _timed(path, iter(file), settings.loss)
        if settings.record:
            writer = CaptureWriter(
                Path(settings.record), settings.cutting, stats.output, description, False, file.links
            )
            read = stack.enter_context(closing(writer)).passing(read)
        for frame in repair_datagrams(
            read, settings, stats, description=description, audio=audio, stopped=stopped, links=file.links
        ):
            progress(file.position, file.size)
            yield frame
    if not stats.repair.frames.total() and not stopped():
        raise MendcastError(f"{path} gave no picture: {stats.trouble or _why_nothing(stats)}")


def _why_nothing(stats: StreamStats) -> str:
    if stats.network.packets_lost["simulated"]:
        return "the simulated loss left no video; lower --loss"
    return "no video was found in it; check the file"


def _timed(path: Path | str, pieces: Iterator[Datagram], loss: str) -> Iterator[Datagram]:
    """A stored stream as it would enter the simulated link."""
    model = parse_model(loss)
    if not (model.needs_clock or model.reorder_rate):
        return pieces
    clocked, datagrams = on_own_clock(pieces)
    if model.needs_clock and not clocked:
        raise UsageError(
            f"{path} has no clock for outage or after, which the ready-made links use too; "
            "give a capture or a transport stream, or count packets with periodic"
        )
    return datagrams


def repair_datagrams(
    datagrams: Iterable[Datagram],
    settings: StreamSettings | None = None,
    stats: StreamStats | None = None,
    *,
    description: MediaDescription | None = None,
    audio: AudioSink | None = None,
    stopped: Callable[[], bool] = lambda: False,
    links: int = 1,
) -> Iterator[Frame]:
    """The repaired frames. Once `stopped` is true, the input is taken to have ended.

    There is no viewer, so late packets are waited for. Given `reorder_ms`, the frames are those a viewer would see.
    """
    settings, stats = settings or StreamSettings(), stats or StreamStats()
    ready: deque[Frame] = deque()
    viewed = settings.reorder_ms is not None
    intake = Intake(
        settings, stats.network, description, live=viewed, audio=bool(audio and audio.wants_audio), links=links
    )
    loop = RepairLoop(settings, stats.repair, ready.append, audio, as_viewed=viewed)
    remaining, give_up_at = takewhile(lambda _: not stopped(), datagrams), inf
    for events in (_as_they_came if viewed else _in_batches)(intake, remaining):
        for event in events:
            for _ in loop.taking(event):
                while ready:
                    yield ready.popleft()
                if stopped() and time.monotonic() > (give_up_at := min(give_up_at, time.monotonic() + _FINISH_S)):
                    return
            while ready:
                yield ready.popleft()
        loop.pause()
    loop.finish()
    stats.trouble = intake.receiver.trouble or loop.trouble
    yield from ready


def _in_batches(intake: Intake, datagrams: Iterator[Datagram]) -> Iterator[list[Event]]:
    while batch := list(islice(datagrams, _BATCH)):
        intake.push(batch)
        yield intake.poll(batch[-1].time)
    yield intake.flush()


def _as_they_came(intake: Intake, datagrams: Iterator[Datagram]) -> Iterator[list[Event]]:
    """The events of each moment at which a datagram came or a wait ended."""
    for now, batch in groupby(datagrams, lambda datagram: datagram.time):
        polled = -inf
        while (deadline := intake.deadline) is not None and polled < deadline < now:
            yield intake.poll(polled := deadline)
        while some := list(islice(batch, _BATCH)):
            intake.push(some)
            yield intake.poll(now)
    yield intake.flush()
