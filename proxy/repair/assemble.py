"""Gathers units into pictures, notes which may be damaged, and decides when each is over.

A picture is always over when the next begins. Live, waiting for that costs a frame period, so it is also over:

- at a slice that parses to the picture's last macroblock;
- at the sender's marker, once markers have proved right, which saves that parse;
- at a unit between pictures that bears another timestamp.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass

from metrics.repair import RepairStats
from proxy.codecs.base import BitstreamError, Codec, CodedPicture, LimitError
from proxy.units import Unit

log = logging.getLogger(__name__)

# Enough to have seen a key picture and the small ones after it, which senders may mark differently.
MARKERS_TO_TRUST = 8


@dataclass(slots=True)
class Arrived:
    """A coded picture and the circumstances of its arrival."""

    coded: CodedPicture
    arrival: float
    suspect: bool  # it may have lost something
    packets_lost: int  # since the slice before its first, and between its own


class Assembler:
    def __init__(self, codec: Codec, stats: RepairStats, live: bool, deliver: Callable[[Arrived], None]) -> None:
        self._codec = codec
        self._stats = stats
        self._live = live
        self._deliver = deliver
        self.open: Arrived | None = None
        self.refusal: str | None = None  # why the last slice or parameter set could not be used
        self._closed: CodedPicture | None = None
        self._last_slice: Unit | None = None  # the latest unit, if it is a slice that has not been checked
        self._slice_timestamp: int | None = None
        self._gap = 0  # packets lost since the last slice
        self._rejected = False
        self._taken_early: bytes | None = None
        self._offers_early = False
        self._markers_right = 0
        self._markers_wrong = False

    def push(self, unit: Unit) -> None:
        if unit.provisional:
            self._offers_early = True
            if self._taken_early is None and self._codec.ends_picture(unit):
                self._take(unit)
                self.close()
                self._taken_early = unit.data.rstrip(b"\0")
            return
        early, self._taken_early = self._taken_early, None
        if early is None or not unit.data.startswith(early):
            self._take(unit)

    def pause(self) -> None:
        """Nothing more has come for now. Without markers, only parsing shows whether the picture is over."""
        unit, self._last_slice = self._last_slice, None
        if unit and not (self._offers_early or self._markers_right) and self._codec.ends_picture(unit):
            self.close()

    def close(self) -> None:
        arrived, self.open, self._last_slice = self.open, None, None
        if arrived is not None:
            self._closed = arrived.coded
            self._deliver(arrived)

    def finish(self) -> None:
        if self.open is not None:
            self.open.suspect = True  # the source may have stopped inside it
        arrival = self.open.arrival if self.open else 0.0
        self.close()
        for coded in self._codec.finish():
            self._deliver(Arrived(coded, arrival, True, 0))

    def _take(self, unit: Unit) -> None:
        if self._rejected:
            unit.lost_before, self._rejected = max(unit.lost_before, 1), False
        self._gap += unit.lost_before
        if self._gap and self.open is not None:
            self.open.suspect = True
        pictures = self._accept(unit) if unit.data else []
        for coded in pictures:
            self._add(coded, unit)
        self._last_slice = None
        if not self._live or self.open is None:
            return
        if pictures:
            self._slice_timestamp = unit.timestamp
            self._after_slice(unit)
        elif not unit.data:
            if unit.marked and not self._markers_wrong and (self._markers_right or self._offers_early):
                self.close()
        elif unit.timestamp is not None and unit.timestamp != self._slice_timestamp:
            self.close()

    def _accept(self, unit: Unit) -> list[CodedPicture]:
        try:
            return self._codec.accept(unit)
        except BitstreamError as error:
            self._stats.units_rejected["limit" if isinstance(error, LimitError) else "syntax"] += 1
            self.refusal = str(error)
            if isinstance(error, LimitError):
                log.warning("%s; waiting for a stream within it", error)
        self._rejected = True
        if self.open is not None:
            self.open.suspect = True
        return []

    def _add(self, coded: CodedPicture, unit: Unit) -> None:
        if coded is self._closed:
            self._stats.units_rejected["late"] += 1
            self._markers_wrong = True
            return
        if self.open is None or coded is not self.open.coded:
            self.close()
            self.open = Arrived(coded, unit.arrival, coded.invented or coded.starts_late, 0)
        arrived = self.open
        arrived.arrival = unit.arrival
        if not coded.invented:
            arrived.packets_lost += self._gap
            arrived.suspect |= unit.cut or self._gap > 0
            self._gap = 0

    def _after_slice(self, unit: Unit) -> None:
        if not unit.marked:
            self._last_slice = None if unit.cut else unit
        elif self._markers_right >= MARKERS_TO_TRUST and not self._markers_wrong:
            self.close()
        elif self._codec.ends_picture(unit):
            self._markers_right += 1
            self.close()
        elif not unit.cut:
            self._markers_wrong = True
