"""Tells, live, that a picture is over without waiting a frame period for the next. It is over:

- at a slice that parses to the picture's last macroblock;
- at the sender's marker, once markers have proved right, which saves that parse;
- at a unit between pictures that bears another timestamp.
"""

from proxy.codecs.parser import Parser
from proxy.snapshot import Flat
from proxy.units import Unit

# Enough to have seen a key picture and the small ones after it, which senders may mark differently.
MARKERS_TO_TRUST = 8


class PictureEnd(Flat):
    def __init__(self, parser: Parser) -> None:
        self._parser = parser
        self._markers_right = 0
        self._markers_wrong = False
        self._offers_early = False  # the transport sends provisional units
        self._unchecked: Unit | None = None  # the latest unit, if it is a whole slice without a marker
        self._slice_timestamp: int | None = None

    def at_provisional(self, unit: Unit) -> bool:
        self._offers_early = True
        return self._parser.ends_picture(unit)

    def at_slice(self, unit: Unit) -> bool:
        self._slice_timestamp = unit.timestamp
        self._unchecked = None if unit.marked or unit.cut else unit
        if not unit.marked:
            return False
        if self._markers_right >= MARKERS_TO_TRUST and not self._markers_wrong:
            return True
        is_over = self._parser.ends_picture(unit)
        self._markers_right += is_over
        self._markers_wrong |= not (is_over or unit.cut)
        return is_over

    def at_other(self, unit: Unit) -> bool:
        self._unchecked = None
        if unit.data:
            return unit.timestamp not in (None, self._slice_timestamp)
        return unit.marked and not self._markers_wrong and self._is_signalled

    def at_pause(self) -> bool:
        """Nothing more has come for now. Without markers, only parsing shows whether the picture is over."""
        unit, self._unchecked = self._unchecked, None
        return unit is not None and not self._is_signalled and self._parser.ends_picture(unit)

    def note_mistake(self) -> None:
        """A slice came after its picture was taken to be over."""
        self._markers_wrong = True

    @property
    def _is_signalled(self) -> bool:
        return self._offers_early or self._markers_right > 0
