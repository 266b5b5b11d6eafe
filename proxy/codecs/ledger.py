"""When each parameter set last came, counted in gaps. A gap may have taken an update to any that came before it."""

from proxy.codecs.picture import CodedPicture, Provenance
from proxy.snapshot import Flat
from proxy.units import Unit

_VARIES_FOR = 300  # pictures after a set has changed


class SetLedger(Flat):
    def __init__(self) -> None:
        self._gaps = 0
        self._sequence_set = 0
        self._picture_sets: dict[int, tuple[int, bytes]] = {}  # by id: when it came, and what it said
        self._in_band = False
        self._varies_for = 0

    def note_gap(self) -> None:
        self._gaps += 1

    def note_sequence_set(self, unit: Unit) -> None:
        self._in_band |= unit.timestamp is not None
        if not unit.cut:
            self._sequence_set = self._gaps

    def note_picture_set(self, set_id: int, data: bytes, cut: bool) -> None:
        if not cut:
            if self._picture_sets.get(set_id, (0, data))[1] != data:
                self._varies_for = _VARIES_FOR
            self._picture_sets[set_id] = self._gaps, data

    def enter(self, picture: CodedPicture, set_id: int = 0) -> None:
        """A slice of an open picture uses this picture parameter set."""
        came = self._picture_sets.get(set_id, (0, b""))[0]
        if picture.provenance is None:
            picture.provenance = Provenance(self._gaps, self._sequence_set, came, self._in_band, self._varies_for > 0)
            self._varies_for = max(0, self._varies_for - 1)
        elif came < picture.provenance.picture_set:
            picture.provenance = picture.provenance._replace(picture_set=came)
