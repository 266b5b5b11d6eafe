"""One live stream: its input, read on the event loop, and its repair loop, run by the pool."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from math import inf
from pathlib import Path

from metrics.stream import StreamStats
from proxy.config.settings import StreamSettings
from proxy.frame import Frame
from proxy.inputs.datagram import Datagram
from proxy.inputs.live import Batch, InputSettings, open_input
from proxy.inputs.rtsp.client import RtspInput
from proxy.inputs.sdp import read_sdp
from proxy.live.health import TROUBLE_AFTER_S, HealthWatch
from proxy.live.worker import Worker
from proxy.pipeline.intake import Intake
from proxy.pipeline.readiness import READINESS
from proxy.recording.capture import CaptureWriter, LiveRecorder
from proxy.repair.loop import AudioSink, RepairLoop
from proxy.transport.settings import Asking

log = logging.getLogger(__name__)

SILENCE_S = 0.25  # longer than a frame period, and than any wait for a reordered packet by default
_KEY_PICTURE_S = 0.25  # for a stream's first one to arrive, and to be healed if need be
_KEPT_WHILE_STARTING_S = 2.0  # a sender that starts with the proxy keeps its first key frame
_STARTING_POLL_S = 0.05
_KEPT_WHILE_STARTING = 20_000
_PAUSE_WARNINGS = {
    "unanswered": "the sender answers no NACK; run 'mendcast relay --resend' beside it, and check the way back to it",
    "congestion": "over a fifth of the packets are lost, so NACKs are paused; lower the sender's bit rate",
}


class LiveStream:
    """Enter `input`, then `run` until `stop`. `emit` is called from the pool's threads, by one at a time."""

    def __init__(
        self, source: str | Sequence[str], settings: StreamSettings, stats: StreamStats, decoder_threads: int = 1
    ) -> None:
        self.stats = stats
        self._description = read_sdp(settings.sdp) if settings.sdp else None
        self.input = open_input(
            source,
            InputSettings(
                interface=settings.interface,
                source=settings.source,
                fec=settings.fec,
                rtcp=settings.rtcp,
                nack=settings.nack or bool(self._description and self._description.offers_nack),
                rtcp_to=settings.rtcp_to,
                rtsp_transport=settings.rtsp_transport,
            ),
        )
        self.input.wants_audio = settings.record is not None
        self.latest_frame: Frame | None = None
        self._settings = settings
        self._decoder_threads = decoder_threads
        self._recorder: LiveRecorder | None = None
        self._warned: set[str] = set()
        self._inexact_since = inf
        self._stopping = False
        self._began_at = self._heard_at = self._shown_at = -inf

    def stop(self) -> None:
        self._stopping = True
        self.input.wake()

    async def run(
        self,
        pool: Executor,
        kernels: asyncio.Future[None],
        emit: Callable[[Frame], None],
        audio: AudioSink | None = None,
    ) -> None:
        """Repair the stream, once the kernels are loaded or being compiled. On return every frame has been emitted."""
        if self._settings.record:
            path, stats = Path(self._settings.record), self.stats.output
            writer = CaptureWriter(path, self._settings.cutting, stats, self._description, True, self.input.links)
            self._recorder = LiveRecorder(writer, stats)
        try:
            await self._repair(pool, kernels, emit, audio)
        finally:
            if self._recorder:
                await asyncio.to_thread(self._recorder.close)

    async def _repair(
        self, pool: Executor, kernels: asyncio.Future[None], emit: Callable[[Frame], None], audio: AudioSink | None
    ) -> None:
        watch = HealthWatch(self.stats, self.input.name, not isinstance(self.input, RtspInput), kernels.done)
        early = await self._read_until(kernels)
        if kernels.done():
            kernels.result()
        elif self._stopping:
            return

        if not kernels.done():
            log.info("%s: libavcodec conceals until the kernels are compiled", self.input.name)

        def show(frame: Frame) -> None:
            emit(frame)
            self.latest_frame, self._shown_at = frame, time.monotonic()

        def has_kernels(codec: str) -> bool:
            return READINESS.has(codec, *self._settings.kernel_sets)

        loop = RepairLoop(
            self._settings,
            self.stats.repair,
            show,
            audio,
            time.monotonic,
            self._decoder_threads,
            has_kernels=has_kernels,
        )
        worker = Worker(loop, pool, self.stats.repair)
        asking = Asking.RIST if self.input.is_rist else Asking.ALWAYS if self._settings.nack else Asking.IF_OFFERED
        intake = Intake(
            self._settings,
            self.stats.network,
            self._description,
            live=True,
            audio=bool(audio and audio.wants_audio),
            asking=asking,
            links=self.input.links,
        )
        try:
            await self._pump(early, intake, worker, loop, watch)
        finally:
            worker.submit(intake.flush())
            await asyncio.wrap_future(worker.finish())
        if kernels.done() and not kernels.cancelled():
            kernels.result()

    async def _read(self, deadline: float | None = None) -> Batch:
        batch = await self.input.read(deadline)
        if self._recorder:
            self._recorder.put(batch.description, batch.datagrams)
        return batch

    async def _read_until(self, kernels: asyncio.Future[None]) -> Batch:
        held: deque[Datagram] = deque(maxlen=_KEPT_WHILE_STARTING)
        description = None
        kernels.add_done_callback(lambda _: self.input.wake())
        while not (kernels.done() or READINESS.compiling.is_set() or self._stopping):
            batch = await self._read(time.monotonic() + _STARTING_POLL_S)
            description = batch.description or description
            held += batch.datagrams
            while held and held[0].time < time.monotonic() - _KEPT_WHILE_STARTING_S:
                held.popleft()
        now = self._began_at = time.monotonic()
        # They waited for the start, not for the worker, which would take their age for overload and skip pictures.
        return Batch(description, {}, [datagram._replace(time=now) for datagram in held])

    async def _pump(self, batch: Batch, intake: Intake, worker: Worker, loop: RepairLoop, watch: HealthWatch) -> None:
        silent = True
        while True:
            now = time.monotonic()
            if batch.datagrams:
                self._heard_at, silent = now, False
            if batch.description:
                intake.receiver.describe(batch.description)
            for cause, count in batch.dropped.items():
                intake.receiver.note_dropped(cause, count)
            intake.push(batch.datagrams)
            if events := intake.poll(now):
                worker.submit(events)
            await self._give_feedback(now, intake, loop)
            if not silent and now - self._heard_at >= SILENCE_S:
                silent = True
                worker.note_silence()
            self.stats.trouble = self._trouble(now, intake, loop)
            watch.update(now, self._heard_at, self._shown_at, self.input.trouble)
            if self._stopping:
                return
            deadline = min(intake.deadline or now + SILENCE_S, now + SILENCE_S)
            batch = await self._read(deadline)

    async def _give_feedback(self, now: float, intake: Intake, loop: RepairLoop) -> None:
        receiver = intake.receiver
        if (self._settings.rtcp or self._settings.rtcp_to or receiver.asks) and loop.wants_key_frame:
            self._inexact_since = min(self._inexact_since, now)
            may_pass = loop.may_heal or now < self._inexact_since + _KEY_PICTURE_S
            if not (may_pass and receiver.expects_healing(now)):
                receiver.request_key_frame()
        else:
            self._inexact_since = inf
        while feedback := receiver.feedback(now):
            await self.input.send_rtcp(*feedback)
        for reason, is_paused in self.stats.network.requests_paused.items():
            if is_paused and reason not in self._warned:
                self._warned.add(reason)
                log.warning("%s: %s", self.input.name, _PAUSE_WARNINGS[reason])

    def _trouble(self, now: float, intake: Intake, loop: RepairLoop) -> str | None:
        if now - max(self._shown_at, self._began_at) < TROUBLE_AFTER_S:
            return None
        if now - self._heard_at >= TROUBLE_AFTER_S:
            return self.input.trouble or (
                f"nothing is arriving at {self.input.name}; check the sender's address and port, and the firewall"
            )
        trouble = intake.receiver.trouble_since(now - TROUBLE_AFTER_S)
        return trouble or loop.trouble or "packets arrive but give no picture; check the sender"
