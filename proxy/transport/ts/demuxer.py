"""A transport stream, from datagrams to the units of one programme.

Until a programme is chosen its packets are kept, and read afterwards: a key picture often comes before the tables.
"""

from collections import deque
from collections.abc import Iterator

from proxy.transport.flow import Context, Flow
from proxy.transport.ts.framer import Framer, TsPacket
from proxy.transport.ts.packet import HAS_PAYLOAD, NULL_PID, TRANSPORT_ERROR, UNIT_START, payload_of, pid_of
from proxy.transport.ts.program import ProgramReader
from proxy.transport.ts.selector import SCRAMBLED_TROUBLE, ProgramSelector
from proxy.transport.ts.tables import Program, PsiTables
from proxy.units import LossSignal

# Tables repeat at least twice a second (ETSI TR 101 290, 5.2.1). The count serves files, which have no clock.
_TABLE_WAIT_SECONDS = 0.6
MAX_BACKLOG_PACKETS = 32768


class Demuxer(Flow):
    def __init__(self, context: Context, in_rtp: bool) -> None:
        """With `in_rtp`, the sequence numbers count the lost datagrams, and not the continuity counters."""
        self.framer = Framer(context.stats)
        self.reader: ProgramReader | None = None
        self._context = context
        self._in_rtp = in_rtp
        self._tables = PsiTables(context.stats)
        self._selector = ProgramSelector(self._tables, context.settings.program)
        self._backlog: deque[tuple[TsPacket, float]] = deque(maxlen=MAX_BACKLOG_PACKETS)
        self._searching_since: float | None = None
        self._longest = self._latest = 0  # datagram sizes

    @property
    def deadline(self) -> float | None:
        return self.reader.video.splitter.deadline if self.reader else None

    @property
    def trouble(self) -> str | None:
        if self.reader is None:
            return self._selector.trouble
        return SCRAMBLED_TROUBLE if self.reader.video.scrambled else None

    @property
    def packets_per_datagram(self) -> int:
        return max(1, self._longest // self.framer.stride)

    def push(self, data: bytes, now: float) -> bool:
        packets = self.framer.push(data)
        if packets is None:
            return False
        self._read(packets, now)
        self._latest, self._longest = len(data), max(len(data), self._longest)
        return True

    def gap(self, datagrams: int) -> None:
        self.framer.gap()
        if self.reader:
            self.reader.skip(datagrams * self.packets_per_datagram)

    def doubt(self) -> None:
        """Datagrams may be missing here. The counters will show it, unless the video lost a multiple of 16 packets."""
        if self.reader:
            self.reader.video.splitter.doubt()

    def poll(self, now: float) -> None:
        if self.reader:
            splitter = self.reader.video.splitter
            if self._latest < self._longest:
                splitter.hint_end()
            splitter.poll(now)

    def flush(self) -> None:
        self._read(self.framer.flush(), self.reader.last_video if self.reader else 0.0)
        if self.reader is None:
            self._choose(awaiting_psi=False)
        if self.reader:
            self.reader.flush()
        self._backlog.clear()

    def _read(self, packets: Iterator[TsPacket], now: float) -> None:
        while True:
            if self.reader is None:
                if not self._search(packets, now):
                    return
            elif self.reader.read(packets, now):
                self._follow_tables(self.reader)
            else:
                return

    def _search(self, packets: Iterator[TsPacket], now: float) -> bool:
        """Keep packets until a programme is chosen. True if one is."""
        if self._searching_since is None:
            self._searching_since = now
        waited = now - self._searching_since
        awaiting_psi = waited < _TABLE_WAIT_SECONDS and len(self._backlog) < MAX_BACKLOG_PACKETS // 2
        for header, body in packets:
            pid = pid_of(header)
            if pid == NULL_PID:
                continue
            if pid not in self._tables.pids:
                self._backlog.append(((header, body), now))
            if header & TRANSPORT_ERROR or not header & HAS_PAYLOAD:
                continue
            if pid in self._tables.pids:
                news = self._tables.push(pid, bool(header & UNIT_START), payload_of(header, body))
            else:
                news = self._selector.observe(pid, header, body)
            if news and self._choose(awaiting_psi):
                return True
        return not awaiting_psi and self._choose(awaiting_psi)

    def _choose(self, awaiting_psi: bool) -> bool:
        program = self._selector.choose(awaiting_psi)
        if program is None or program.video is None:
            return False
        has_audio = self._context.settings.audio and any(track.is_audio for track in program.tracks)
        self._context.events.start(program.video.codec, LossSignal.CONTINUITY_COUNTER, has_audio)
        self.reader = ProgramReader(self._context, self._tables, program.video, self._in_rtp)
        self.reader.use_tracks(program.tracks)
        for packet, arrival in self._backlog:
            if pid_of(packet[0]) not in self._tables.pids:
                self.reader.read((packet,), arrival)
        self._backlog.clear()
        self._searching_since = None
        return True

    def _follow_tables(self, reader: ProgramReader) -> None:
        """Stay with the video's PID as long as some table lists it, or none says otherwise. Its codec shows itself."""

        def lists_it(program: Program) -> bool:
            return program.video is not None and program.video.pid == reader.stream.pid

        number, programs = self._selector.number, self._tables.programs
        current: Program | None = self._selector.program(number) if number is not None else None
        if current is None:
            current = next(filter(lists_it, programs.values()), None)
        if current and lists_it(current):
            reader.use_tracks(current.tracks)
            reader.may_restart |= current.video != reader.stream
            reader.stream = current.video or reader.stream
        elif current or any(program.video for program in programs.values()):
            reader.flush()
            self.reader = None
            self._selector.forget()
