"""What the headers since the last slice say of the next picture."""

from proxy.codecs.errors import BitstreamError
from proxy.codecs.mpeg2 import headers
from proxy.codecs.mpeg2.headers import B, Coding, Matrices, SequenceHeader
from proxy.codecs.mpeg2.numbering import Label
from proxy.units import Gap, Unit


class Announced:
    """A header counts once it is known to have its extension, or to need none."""

    def __init__(self) -> None:
        self.sequence: SequenceHeader | None = None
        self.matrices = Matrices()
        self.closed_gop = False
        self.coding: Coding | None = None
        self.any_header = False  # so the next slice is another picture's
        self.adjacent = True  # nothing was lost between the last slice and the picture header
        self._bare_sequence: tuple[SequenceHeader, Matrices] | None = None
        self._bare_coding: Coding | None = None
        self._starts_group = False
        self._temporal_reference = 0
        self._timestamp: int | None = None

    def label(self, coding: Coding) -> Label:
        starts_group = self._starts_group and coding.picture_coding_type == headers.I
        return Label(self._temporal_reference, coding.picture_coding_type != B, starts_group, self._timestamp)

    def clear(self) -> None:
        """A slice has come."""
        self.coding = self._bare_coding = self._bare_sequence = None
        self.any_header = self._starts_group = False

    def take(self, unit: Unit, gap: Gap) -> None:
        """Any unit but a slice. `gap` counts from the last slice."""
        code, data = unit.data[0], unit.data
        extension = data[1] >> 4 if code == headers.EXTENSION and len(data) > 1 else None
        self._settle_sequence(unit, extension)
        bare, self._bare_coding = self._bare_coding, None
        if code == headers.SEQUENCE_HEADER:
            self.any_header, self.coding = True, None
            self._bare_sequence = headers.parse_sequence_header(data)
        elif code == headers.GROUP:
            self.any_header, self.coding = True, None
            self.closed_gop, self._starts_group = headers.parse_closed_gop(data), True
        elif code == headers.PICTURE:
            self._take_picture_header(unit, gap)
        elif extension == headers.PICTURE_CODING_EXTENSION and bare and not unit.gap:
            self._take_coding(headers.parse_coding_extension(data[:8], bare.picture_coding_type))
        elif extension == headers.QUANT_MATRIX_EXTENSION:
            self.matrices = headers.parse_quant_matrix_extension(data, self.matrices)

    def _settle_sequence(self, unit: Unit, extension: int | None) -> None:
        if self._bare_sequence is None:
            return
        (header, matrices), self._bare_sequence = self._bare_sequence, None
        if extension == headers.SEQUENCE_EXTENSION:
            header = headers.parse_sequence_extension(unit.data, header)
        elif unit.gap or (self.sequence and self.sequence.mpeg2 and _same_size(header, self.sequence)):
            if self.sequence is None or not _same_size(header, self.sequence):
                return
            header = self.sequence  # Its extension was lost.
        if header != self.sequence:
            self.sequence = None
            _ = header.sequence  # refuses a size past the limit
            self.sequence = header
        self.matrices = matrices

    def _take_picture_header(self, unit: Unit, gap: Gap) -> None:
        self.any_header, self.coding, self.adjacent = True, None, not gap
        self._temporal_reference, coding = headers.parse_picture_header(unit.data)
        self._timestamp = unit.timestamp
        if self.sequence is not None and self.sequence.mpeg2:
            self._bare_coding = coding
        else:
            self.coding = coding

    def _take_coding(self, coding: Coding) -> None:
        if self.sequence is not None and self.sequence.mpeg2:
            if coding.is_field and self.sequence.progressive_sequence:
                raise BitstreamError("a progressive sequence has a field picture")
            self.coding = coding


def _same_size(a: SequenceHeader, b: SequenceHeader) -> bool:
    return (a.horizontal_size, a.vertical_size) == (b.horizontal_size, b.vertical_size)
