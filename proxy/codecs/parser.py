"""From units to pictures: parameter sets, headers, reference marking, and what the headers show to be lost.

A parser holds no samples and no decoder, so `copy.deepcopy` of it is cheap, and the copy goes on alone. It parses the
headers of every picture, and slice data only in `ends_picture`.
"""

from abc import ABC, abstractmethod

from proxy.codecs.clock import PictureClock
from proxy.codecs.ledger import SetLedger
from proxy.codecs.picture import CodedPicture
from proxy.units import NO_GAP, Unit


class Parser(ABC):
    usual_poc_step = 2  # from one frame to the next, as most encoders count

    def __init__(self) -> None:
        self.reads_slices = True  # false while the kernels for that are being compiled
        self.clock = PictureClock(self.usual_poc_step)
        self._gap = NO_GAP  # since the last slice that could be used; a subclass clears it
        self.gaps_show = False  # no piece can go missing from inside a unit unannounced, so a short one was cut
        self._ledger = SetLedger()
        self._latest = -1  # the `serial` of the picture that the last slice was of

    def accept(self, unit: Unit) -> list[CodedPicture]:
        """Take a unit, and return the pictures that it touches, in coding order.

        None for a unit that is no slice or cannot be used yet; the same object again for a picture's further
        slices, which a closed one ignores. Before a new picture come invented ones for what it shows to be lost:
        references, and the partner of a lone field. Raises BitstreamError; the unit then counts as a gap.
        """
        if unit.gap:
            self._gap += unit.gap
            self.clock.note_gap()
        if unit.gap.least:
            self._ledger.note_gap()
        gap = self._gap
        pictures = self.clock.place(self._accept(unit)) if unit.data else []
        if pictures:
            picture = pictures[-1]
            if picture.serial == self._latest and not picture.closed:
                picture.doubted |= gap.least > 0
                if not gap:
                    self.clock.note_further_slice(unit.timestamp)
            self._latest = picture.serial
            self.clock.slice_timestamp = unit.timestamp
        return pictures

    def finish(self) -> list[CodedPicture]:
        """The source has ended: the pictures still to come, such as the partner of a lone field."""
        return self.clock.place(self._finish())

    @abstractmethod
    def ends_picture(self, unit: Unit) -> bool:
        """Whether this is a whole slice that ends at its picture's last macroblock. Changes no state."""

    @classmethod
    @abstractmethod
    def warm_up(cls) -> None:
        """Compile or load every kernel that this codec can call."""

    @abstractmethod
    def _accept(self, unit: Unit) -> list[CodedPicture]: ...

    def _finish(self) -> list[CodedPicture]:
        return []
