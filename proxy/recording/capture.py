"""`--record`: the datagrams as they arrived, in pcap files that always end on a whole one.

Live, a thread writes them, so that a slow disk delays no packet. A failed write costs its own datagrams: the next is
tried again, since space may have been freed.
"""

import logging
import os
import random
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue

from metrics.output import OutputStats
from proxy.errors import MendcastError
from proxy.inputs.capture.announcement import announcement
from proxy.inputs.capture.writer import DEFAULT_DESTINATION, FILE_HEADER, MAX_DATAGRAM_BYTES, record_of
from proxy.inputs.datagram import Datagram
from proxy.recording.entry_points import EntryPoints
from proxy.recording.segments import Cutting, Segments, can_be_cut, unix_time
from proxy.system.descriptors import create
from proxy.transport.settings import Lane, MediaDescription

log = logging.getLogger(__name__)

MAX_QUEUED_BYTES = 64 << 20  # ten seconds at 50 Mbit/s
_PORT_OFFSETS = {Lane.RTCP: 1, Lane.AUDIO: 2}  # for what came over TCP
_OVERHEAD_BYTES = 200  # of a datagram in memory
_GATHER_SECONDS = 0.05  # between writes, and so the most that is lost if the program is killed
_WRITE_BYTES = 1 << 18
_RETRY_SECONDS = 1.0  # after a file could not be made
_CLOSE_SECONDS = 20.0  # only a disk that does not answer takes so long
# A stream may have no key pictures. Its segments are cut anywhere, once this far past their time or twice their size.
_OVERDUE_SECONDS = 10.0


class CaptureWriter:
    """For one thread. Live, the datagrams' times are monotonic; those of a file are kept."""

    def __init__(
        self,
        path: Path,
        cutting: Cutting | None,
        stats: OutputStats,
        description: MediaDescription | None,
        live: bool,
        links: int = 1,
    ) -> None:
        cutting = cutting if can_be_cut(path) else None
        self._path, self._cutting, self._stats, self._live = path, cutting, stats, live
        self._segments = Segments(path, cutting, stats) if cutting else None
        self._links = links
        self._descriptor: int | None = None
        self._began = self._clock_offset = 0.0
        self._size = 0  # of the file, in whole records
        self._pending, self._pending_count = bytearray(), 0
        self._failure: MendcastError | None = None
        self._failing = False
        self.describe(description)

    def describe(self, description: MediaDescription | None) -> None:
        """A session begins."""
        self._entries = EntryPoints(description)
        self._session, self._described = random.randrange(1, 1 << 16), description is not None
        self._unannounced = self._described

    def add(self, datagram: Datagram) -> None:
        if len(datagram.data) > MAX_DATAGRAM_BYTES:  # RTP over TCP can be
            self._stats.recording_packets_dropped["size"] += 1
            return
        if datagram.destination is None:
            host, port = DEFAULT_DESTINATION
            datagram = datagram._replace(destination=(host, port + _PORT_OFFSETS.get(datagram.lane, 0)))
        if self._descriptor is None and self._failing and datagram.time - self._began < _RETRY_SECONDS:
            self._stats.recording_packets_dropped["error"] += 1
            return
        try:
            if self._ends_segment(datagram) or self._descriptor is None:
                self._begin_file(datagram)
        except OSError as error:
            self._fail(error, 1)
            return
        datagram = datagram._replace(time=datagram.time + self._clock_offset, recorded_links=self._links)
        if self._unannounced and self._entries.description:
            announced = announcement(self._entries.description, self._session, datagram)
            self._pending += record_of(announced) if len(announced.data) <= MAX_DATAGRAM_BYTES else b""
        self._unannounced = False
        self._pending += record_of(datagram)
        self._pending_count += 1
        if len(self._pending) >= _WRITE_BYTES:
            self.flush()

    def flush(self) -> None:
        if self._descriptor is None or not self._pending:
            return
        data, count = (b"" if self._size else FILE_HEADER) + self._pending, self._pending_count
        self._pending, self._pending_count = bytearray(), 0
        if self._segments:
            self._segments.make_room(self._size + len(data))
        try:
            rest = memoryview(data)
            while rest:
                rest = rest[os.write(self._descriptor, rest) :]
        except OSError as error:
            with suppress(OSError):
                os.ftruncate(self._descriptor, self._size)
            self._unannounced = self._described
            self._fail(error, count)
            return
        self._size += len(data)
        self._stats.recording_bytes += len(data)
        self._failing = False

    def close(self) -> None:
        """Raises the first failure."""
        self._close_file()
        if self._failure:
            raise self._failure

    def passing(self, datagrams: Iterable[Datagram]) -> Iterator[Datagram]:
        """Record a file's datagrams as they are read."""
        for datagram in datagrams:
            if datagram.description:
                self.describe(datagram.description)
            self.add(datagram)
            yield datagram

    def _ends_segment(self, datagram: Datagram) -> bool:
        if self._cutting is None:
            return False
        is_entry = datagram.lane is Lane.MEDIA and self._entries.is_entry(datagram.data)
        seconds, size = datagram.time - self._began, self._size + len(self._pending)
        return self._cutting.is_due(*((seconds, size) if is_entry else (seconds - _OVERDUE_SECONDS, size // 2)))

    def _begin_file(self, first: Datagram) -> None:
        self._unannounced = self._described or self._descriptor is not None
        self._close_file()
        self._began, self._size = first.time, 0
        self._clock_offset = time.time() - time.monotonic() if self._live else 0.0
        path = self._segments.create(unix_time(first.time, self._live)) if self._segments else self._path
        self._descriptor = create(path, os.O_APPEND)

    def _close_file(self) -> None:
        self.flush()
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is not None:
            try:
                os.close(descriptor)
            except OSError as error:  # a network file system reports a full disk as late as this
                self._fail(error, 0)

    def _fail(self, error: OSError, datagrams: int) -> None:
        failure = MendcastError(f"cannot record to {self._path}: {error.strerror}; check the disk and its free space")
        if not self._failing:
            log.warning("%s; the video goes on", failure)
        self._failure, self._failing = self._failure or failure, True
        self._stats.recording_packets_dropped["error"] += datagrams


class LiveRecorder:
    """`put` never waits."""

    def __init__(self, writer: CaptureWriter, stats: OutputStats) -> None:
        self._writer, self._stats = writer, stats
        self._queue: SimpleQueue[tuple[MediaDescription | None, Sequence[Datagram], int]] = SimpleQueue()
        self._bytes_put = self._bytes_taken = 0  # each counted by one thread
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="record", daemon=True)
        self._thread.start()

    def put(self, description: MediaDescription | None, datagrams: Sequence[Datagram]) -> None:
        size = sum(len(datagram.data) + _OVERHEAD_BYTES for datagram in datagrams)
        if self._bytes_put + size - self._bytes_taken > MAX_QUEUED_BYTES:
            log.warning("the disk is too slow, and packets are not recorded; record to another")
            self._stats.recording_packets_dropped["slow"] += len(datagrams)
            datagrams, size = (), 0
        if description or datagrams:
            self._bytes_put += size
            self._queue.put((description, datagrams, size))

    def close(self) -> None:
        """Write what is left. Raises the first failure."""
        self._closing.set()
        self._thread.join(_CLOSE_SECONDS)
        if self._thread.is_alive():
            raise MendcastError("the end of the recording could not be written: its disk does not answer")
        self._writer.close()

    def _run(self) -> None:
        closing = False
        while not closing:
            closing = self._closing.wait(_GATHER_SECONDS)
            for _ in range(self._queue.qsize()):
                description, datagrams, size = self._queue.get()
                if description:
                    self._writer.describe(description)
                for datagram in datagrams:
                    self._writer.add(datagram)
                self._bytes_taken += size
            self._writer.flush()
