"""The files of one recording: flight.mp4 stands for flight-20260131T120000Z.mp4 and those that follow it.

A segment is always a new file. Only regular files with just such a name are ever removed, and never the newest.
"""

import logging
import math
import os
import re
import time
from collections import deque
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple

from metrics.output import OutputStats

log = logging.getLogger(__name__)

_SEGMENTS_IN_LIMIT = 10  # so that making room for one more costs a tenth of the recording, not all of it
_FIRST_DATE, _LAST_DATE = 10**8, 1 << 32  # an earlier time is counted from some start, not from 1970
_STARTED = time.time()


class Cutting(NamedTuple):
    seconds: float = math.inf
    keep_bytes: float = math.inf

    def is_due(self, seconds: float, size: int) -> bool:
        """Whether a segment that is this long and this large should end, at the next place where one can begin."""
        return seconds >= self.seconds or size >= self.keep_bytes / _SEGMENTS_IN_LIMIT


def unix_time(arrival: float, live: bool, played: float = 0.0) -> float:
    """When something came. A stored stream, unlike a capture, does not say, and is taken to begin with the program."""
    if live:
        return time.time() - time.monotonic() + arrival
    return arrival if _FIRST_DATE <= arrival < _LAST_DATE else _STARTED + played


def can_be_cut(path: Path) -> bool:
    """A FIFO or a device cannot."""
    return os.path.isfile(path) or not os.path.exists(path)


def segment_order(recording: Path, name: str) -> tuple[str, int] | None:
    """Where a file of this name stands among the recording's segments; None if it is none of them."""
    stem, ending = re.escape(recording.stem), re.escape(recording.suffix)
    match = re.fullmatch(stem + r"-([0-9]{8}T[0-9]{6})Z(?:_([0-9]+))?" + ending, name)
    return (match[1], int(match[2] or 1)) if match else None


class Segments:
    def __init__(self, recording: Path, cutting: Cutting, stats: OutputStats) -> None:
        self._recording, self._keep_bytes, self._stats = recording, cutting.keep_bytes, stats
        self._latest = ("", 0)  # the order of the newest, by its name
        self._made: dict[str, int] = {}  # by this run, in order, which holds even if the clock is set back
        self._older: deque[tuple[Path, int]] = deque()  # with their sizes, the oldest first
        self._older_bytes = 0

    def create(self, began: float) -> Path:
        """A new empty file, named for that Unix time."""
        recording, stamp = self._recording, time.strftime("%Y%m%dT%H%M%S", time.gmtime(began))
        earlier = self._survey() if self._keep_bytes < math.inf else []
        first = 1 + max((number for known, number in [self._latest, *earlier] if known == stamp), default=0)
        for number in count(first):
            path = recording.with_name(f"{recording.stem}-{stamp}Z{f'_{number:03}' * (number > 1)}{recording.suffix}")
            try:
                path.touch(exist_ok=False)
                break
            except FileExistsError:
                continue
        self._latest = stamp, number
        if self._keep_bytes < math.inf:
            self._made[path.name] = len(self._made)
        return path

    def make_room(self, size: int) -> None:
        """For the newest segment to grow to this size."""
        while self._older and self._older_bytes + size > self._keep_bytes:
            path, freed = self._older.popleft()
            self._older_bytes -= freed
            try:
                path.unlink(missing_ok=True)
                self._stats.segments_removed += 1
            except OSError as error:
                log.warning("cannot remove %s: %s; the recording will outgrow its limit", path, error.strerror)

    def _survey(self) -> list[tuple[str, int]]:
        """The folder is read afresh, since segments may have been moved away."""
        found = []
        with os.scandir(self._recording.parent) as entries:
            for entry in entries:
                if (order := segment_order(self._recording, entry.name)) and entry.is_file(follow_symlinks=False):
                    with suppress(FileNotFoundError):
                        found.append((self._made.get(entry.name, -1), order, Path(entry), entry.stat().st_size))
        found.sort()
        self._made = {path.name: index for index, path in enumerate(path for rank, _, path, _ in found if rank >= 0)}
        self._older = deque((path, size) for *_, path, size in found)
        self._older_bytes = sum(size for _, size in self._older)
        return [order for _, order, *_ in found]
