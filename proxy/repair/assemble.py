"""Gathers units into pictures, and notes which may be damaged. A picture is closed when the next begins, or sooner."""

import logging
from collections import deque
from dataclasses import dataclass, replace

from metrics.repair import RepairStats
from proxy.codecs.captions import CaptionCollector
from proxy.codecs.errors import BitstreamError, LimitError
from proxy.codecs.parser import Parser
from proxy.codecs.picture import CodedPicture
from proxy.repair.picture_end import PictureEnd
from proxy.snapshot import Flat
from proxy.units import NO_GAP, Gap, LossSignal, Unit

log = logging.getLogger(__name__)


@dataclass(slots=True)
class Arrived:
    """A coded picture and the circumstances of its arrival."""

    coded: CodedPicture
    arrival: float
    suspect: bool  # it may have lost something
    gap: Gap = NO_GAP  # since the slice before its first, and between its own
    pictures_lost: int = 0  # the most whole pictures that this can have held


class Assembler(Flat):
    def __init__(self, parser: Parser, signal: LossSignal, stats: RepairStats, live: bool) -> None:
        self._parser = parser
        self._signal = signal
        self._stats = stats
        self._watch = PictureEnd(parser) if live else None
        self._end = self._watch if parser.reads_slices else None
        self.open: Arrived | None = None
        self.closed: deque[Arrived] = deque()  # for the caller to take
        self.refusal: str | None = None  # why the last slice or parameter set could not be used
        self._gap = NO_GAP  # since the last slice
        self._rejected = NO_GAP  # stands for the last unit, if the parser refused it
        self._taken_early: bytes | None = None
        self._captions = CaptionCollector()
        self._was_cut = False  # the last slice
        self._last_stamp: int | None = None

    def start_reading(self) -> None:
        self._parser.reads_slices, self._end = True, self._watch

    def push(self, unit: Unit) -> None:
        if not unit.provisional:
            early, self._taken_early = self._taken_early, None
            if early is None or not unit.data.startswith(early):
                self._take(unit)
        elif self._taken_early is None and self._end and self._end.at_provisional(unit):
            self._take(unit)
            self.close()
            self._taken_early = unit.data.rstrip(b"\0")

    def pause(self) -> None:
        if self._end and self.open and self._end.at_pause():
            self.close()

    def close(self) -> None:
        if self.open is not None:
            self.open.coded.closed = True
            self.closed.append(self.open)
        self.open = None

    def finish(self) -> None:
        self._suspect_open()  # the source may have stopped inside it
        arrival = self.open.arrival if self.open else 0.0
        self.close()
        for coded in self._parser.finish():
            self.open = Arrived(coded, arrival, True)
            self.close()

    def _take(self, unit: Unit) -> None:
        if self._rejected:
            unit, self._rejected = replace(unit, gap=unit.gap or self._rejected), NO_GAP
        if unit.gap:
            self._gap += unit.gap
        if self._gap:
            self._suspect_open()
        pictures = self._accept(unit)
        for coded in pictures:
            self._add(coded, unit)
        if not pictures:
            self._captions.add(unit.data)
        elif self._captions.data and self.open and not self.open.coded.invented:
            self.open.coded.captions = self._captions.take()
        if pictures:
            self._was_cut, self._last_stamp = unit.cut, unit.timestamp
        if self._end and self.open and (self._end.at_slice(unit) if pictures else self._end.at_other(unit)):
            self.close()

    def _accept(self, unit: Unit) -> list[CodedPicture]:
        try:
            return self._parser.accept(unit)
        except BitstreamError as error:
            self._stats.units_rejected["limit" if isinstance(error, LimitError) else "syntax"] += 1
            self.refusal = str(error)
            if isinstance(error, LimitError):
                log.warning("%s; waiting for a stream within it", error)
        self._rejected = self._signal.gap(1)
        self._suspect_open()
        return []

    def _add(self, coded: CodedPicture, unit: Unit) -> None:
        if coded.closed:
            self._stats.units_rejected["late"] += 1
            if self._end:
                self._end.note_mistake()
            return
        begins = self.open is None or coded is not self.open.coded
        if self.open is None or begins:
            if self._signal is LossSignal.CONTINUITY_COUNTER and (coded.invented or round(coded.lateness or 0)):
                self._suspect_open()  # the counter hides a loss of 16 packets
            self.close()
            self.open = Arrived(coded, unit.arrival, coded.invented or coded.starts_late)
        arrived = self.open
        arrived.arrival = unit.arrival
        arrived.suspect |= unit.late
        if coded.invented and not self._gap:
            arrived.pictures_lost = self._signal.gap(1).most
        if not coded.invented and (unit.cut or self._gap):
            arrived.suspect = True
            arrived.pictures_lost += self._pictures_in_gap(coded, begins)
            arrived.gap, self._gap = arrived.gap + self._gap, NO_GAP

    def _pictures_in_gap(self, coded: CodedPicture, begins: bool) -> int:
        """Each takes a packet at least, and so does the tail or the head of a picture beside them."""
        if self._signal is not LossSignal.SEQUENCE_NUMBER or coded.timestamp is None:
            return self._gap.most
        most, clock = self._gap.most - self._was_cut - coded.starts_late, self._parser.clock
        if clock.stamps_give_order is False and self._last_stamp is not None and coded.timestamp > self._last_stamp:
            most = min(
                most, round((coded.timestamp - self._last_stamp) / clock.period) - 1
            )  # they count in coding order
        return max(0, most) if begins else 0

    def _suspect_open(self) -> None:
        if self.open is not None:
            self.open.suspect = True
