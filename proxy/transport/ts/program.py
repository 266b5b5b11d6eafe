"""Follows one programme's packets, and finds the gaps in them (H.222.0, 2.4.3.3).

The continuity counter has four bits, so it misses a loss of 16 packets and takes a loss of 15 for a duplicate.
A duplicate is therefore known by its bytes. For 16, there are RTP's sequence numbers, which show where; and the
other PIDs' counters and the PES length, which only cast doubt on the unit under way.
"""

from collections.abc import Iterable

from proxy.transport.clock import Unwrapper, signed_difference
from proxy.transport.flow import Context
from proxy.transport.ts.framer import TsPacket
from proxy.transport.ts.packet import (
    COUNTER,
    HAS_PAYLOAD,
    NULL_PID,
    PAYLOAD_BYTES,
    SCRAMBLED,
    UNIT_START,
    is_damaged,
    is_stuffed,
    payload_of,
    pid_of,
    plain_header,
    signals_discontinuity,
)
from proxy.transport.ts.pes import AudioPes, VideoPes, parse_header
from proxy.transport.ts.tables import ElementaryStream, PsiTables
from proxy.units import CLOCK_HZ, Lineup, Track

_CYCLE = 16
_NO_HEADER = -1  # equals no packet's
_FIRST_STREAM_PID = 0x20  # those below carry service information
_SPLICE_SECONDS = 1.0  # B pictures step back less than this


class ProgramReader:
    def __init__(self, context: Context, tables: PsiTables, video: ElementaryStream, in_rtp: bool) -> None:
        self.stream = video
        self.checks_counter = False  # not until it has moved: some muxers leave it at zero
        self.next_header = _NO_HEADER  # of the video packet that would simply continue
        self.last_video = 0.0
        self.may_restart = False  # the tables have changed its codec, so the next packet may be a new encoder's first
        self._context = context
        self._stats = context.stats
        self._tables = tables
        self._in_rtp = in_rtp
        self._unwrap = Unwrapper(33)
        self.video = VideoPes(context, video.codec, self._unwrap)
        self._tracks: tuple[Track, ...] = ()
        self._audio: dict[int, AudioPes] = {}  # by PID; empty unless an output wants them
        self._successor = {plain_header(video.pid, n): plain_header(video.pid, n + 1) for n in range(_CYCLE)}
        self._last_payload = b""
        self._others: dict[int, tuple[int, int]] = {}  # by PID: its counter, and `_video_gaps` at that packet
        self._video_gaps = 0
        self._empty_packets_count = True  # until one is seen that leaves the counter alone, as it should
        self._skipped = 0  # packets known to be missing since the last video packet, of whatever PID
        self._video_bytes = self._other_packets = 0

    def use_tracks(self, tracks: tuple[Track, ...]) -> None:
        if tracks == self._tracks:
            return
        self._tracks, kept = tracks, {pes.track: pes for pes in self._audio.values()}
        self._context.events.pending.append(Lineup(tracks))
        if self._context.settings.audio:
            self._audio = {
                each.number: kept.get(each) or AudioPes(self._context, each, self._unwrap, self.video)
                for each in tracks
                if each.is_read
            }

    def read(self, packets: Iterable[TsPacket], now: float) -> bool:
        """Take packets; stop early, with True, after one that changes a table."""
        run: list[bytes] = []
        successor = self._successor
        expected = _NO_HEADER if self._skipped else self.next_header
        for header, body in packets:
            if header == expected:
                run.append(body)
                expected = successor[header]
                continue
            if run:
                self._continue(run, expected, now)
            if self._read_one(header, body, now):
                return True
            expected = _NO_HEADER if self._skipped else self.next_header
        if run:
            self._continue(run, expected, now)
        return False

    def skip(self, packets: int) -> None:
        self._skipped += packets

    def flush(self) -> None:
        self.video.splitter.flush(cut=self._skipped > 0)
        for audio in self._audio.values():
            audio.flush()

    def _continue(self, run: list[bytes], next_header: int, now: float) -> None:
        data = b"".join(run)
        self.next_header, self._last_payload, self.last_video = next_header, run[-1], now
        self._video_bytes += len(data)
        self.checks_counter = True
        self.video.feed(data, now)
        run.clear()

    def _read_one(self, header: int, body: bytes, now: float) -> bool:
        pid = pid_of(header)
        if is_damaged(header, body):  # even its PID may be wrong; the counters will show whose it was
            self._stats.ts_errors["transport_error"] += 1
            self._skipped += 1
        elif pid == self.stream.pid:
            self._read_video(header, body, now)
        else:
            self._other_packets += 1
            return pid != NULL_PID and self._read_other(pid, header, body)
        return False

    def _read_video(self, header: int, body: bytes, now: float) -> None:
        if not header & HAS_PAYLOAD:
            self._read_empty(header, body)
            return
        payload = payload_of(header, body)
        missing = 0 if self.next_header == _NO_HEADER else (header - self.next_header) & COUNTER
        if missing == _CYCLE - 1 and payload == self._last_payload and (self.checks_counter or header & UNIT_START):
            self._stats.packets_duplicate += 1
            return
        self.checks_counter |= self.next_header != _NO_HEADER and missing != _CYCLE - 1
        if self.checks_counter and not signals_discontinuity(header, body):
            if missing := missing or self._unseen_loss():
                self._lose_video(missing, bool(header & UNIT_START) and (self.may_restart or self._is_splice(payload)))
        elif self._skipped and not self.checks_counter:
            self.video.gap(self._skipped)
        self.next_header, self._last_payload = plain_header(self.stream.pid, header + 1), payload
        self.last_video, self._skipped, self.may_restart = now, 0, False
        if header & SCRAMBLED:
            self._stats.ts_errors["scrambled"] += 1
            self.video.scrambled = True
            self.video.gap(1)
            return
        if header & UNIT_START:
            self.video.begin()
        self.video.feed(payload, now)
        if is_stuffed(header, body):
            self.video.stuffed()

    def _read_empty(self, header: int, body: bytes) -> None:
        if signals_discontinuity(header, body) or self.next_header == _NO_HEADER:
            self.next_header = _NO_HEADER
        elif (header - self.next_header) & COUNTER == _CYCLE - 1:
            self._empty_packets_count = False
        elif (header - self.next_header) & COUNTER == 0 and self._empty_packets_count:
            self.next_header = self._successor[self.next_header]

    def _unseen_loss(self) -> int:
        """The counter runs on after a known gap: were none of its packets video, or a whole cycle?"""
        if self._skipped < _CYCLE:
            return 0
        video_packets = self._video_bytes / PAYLOAD_BYTES
        share = video_packets / (video_packets + self._other_packets + 1)
        return _CYCLE if self._skipped * share >= _CYCLE / 2 else 0

    def _is_splice(self, payload: bytes) -> bool:
        """Whether time has run backwards, as when a sender restarts or files are joined."""
        header = parse_header(payload)
        if header is None or header.pts is None or self.video.pts is None:
            return False
        return signed_difference(header.pts, self.video.pts, 33) < -_SPLICE_SECONDS * CLOCK_HZ

    def _lose_video(self, missing: int, is_splice: bool) -> None:
        self._video_gaps += 1
        self.video.gap(missing)
        if is_splice:
            self._others.clear()
        else:
            self._count(missing)

    def _count(self, missing: int) -> None:
        self._stats.ts_errors["continuity"] += 1
        if not self._in_rtp:
            self._context.losses.missing(missing)
            self._stats.burst_packets.observe(missing)

    def _read_other(self, pid: int, header: int, body: bytes) -> bool:
        if not header & HAS_PAYLOAD:
            return False
        counter, video_gaps = self._others.get(pid, (header - 1, 0))
        self._others[pid] = header & COUNTER, self._video_gaps
        missing = 0 if signals_discontinuity(header, body) else (header - counter - 1) & COUNTER
        if missing == _CYCLE - 1 and pid not in self._tables.pids:  # a duplicate
            return False
        if 0 < missing < _CYCLE - 1:
            # Tables are not counted: their counters restart with the sender, or whenever a remuxer rewrites them.
            if pid >= _FIRST_STREAM_PID and pid not in self._tables.pids:
                self._count(missing)
            if video_gaps == self._video_gaps and not self._in_rtp:
                self.video.splitter.doubt()
        if pid in self._tables.pids:
            return self._tables.push(pid, bool(header & UNIT_START), payload_of(header, body))
        if audio := self._audio.get(pid):
            if missing or header & SCRAMBLED:
                audio.gap()
            if not header & SCRAMBLED:
                audio.push(bool(header & UNIT_START), payload_of(header, body))
        return False
