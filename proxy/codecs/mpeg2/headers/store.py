"""The headers in force, and what those since the last slice say of the next picture."""

from proxy.codecs.errors import BitstreamError
from proxy.codecs.mpeg2.headers import syntax
from proxy.codecs.mpeg2.headers.syntax import Coding, I, Matrices, PictureHeader, SequenceHeader
from proxy.units import Gap, Unit


class HeaderStore:
    """A header counts once it is known to have its extension, or to need none."""

    def __init__(self) -> None:
        self.sequence: SequenceHeader | None = None
        self.matrices = Matrices()
        self.closed_gop = False
        self.gap_since_picture = False  # the latest picture header
        self.picture: PictureHeader | None = None
        self.since_slice: set[int] = set()  # the start codes of the headers; after any, a slice is another picture's
        self._unextended: PictureHeader | tuple[SequenceHeader, Matrices] | None = None

    def begin_slices(self) -> PictureHeader | None:
        picture, self.picture, self._unextended = self.picture, None, None
        self.since_slice.clear()
        return picture

    def take(self, unit: Unit, gap: Gap) -> None:
        """Any unit but a slice. `gap` counts from the last slice."""
        code, data = unit.data[0], unit.data
        extension = data[1] >> 4 if code == syntax.EXTENSION and len(data) > 1 else None
        self.gap_since_picture = code != syntax.PICTURE and (self.gap_since_picture or unit.gap.least > 0)
        earlier, self._unextended = self._unextended, None
        if isinstance(earlier, PictureHeader):
            if extension == syntax.PICTURE_CODING_EXTENSION and not unit.gap:
                self._extend(earlier, syntax.parse_coding_extension(data[:8], earlier.coding.picture_coding_type))
        elif earlier is not None:
            self._settle_sequence(*earlier, unit, extension)
        if code in (syntax.SEQUENCE_HEADER, syntax.GOP, syntax.PICTURE):
            self.since_slice.add(code)
            self.picture = None
        if code == syntax.SEQUENCE_HEADER:
            self._unextended = syntax.parse_sequence_header(data)
        elif code == syntax.GOP:
            self.closed_gop = syntax.parse_closed_gop(data)
        elif code == syntax.PICTURE:
            self._take_picture_header(unit, gap)
        elif extension == syntax.QUANT_MATRIX_EXTENSION:
            self.matrices = syntax.parse_quant_matrix_extension(data, self.matrices)
        elif extension == syntax.SEQUENCE_DISPLAY_EXTENSION and self.sequence is not None:
            self.sequence = syntax.parse_display_extension(data, self.sequence)

    def _settle_sequence(self, header: SequenceHeader, matrices: Matrices, unit: Unit, extension: int | None) -> None:
        if extension == syntax.SEQUENCE_EXTENSION:
            header = syntax.parse_sequence_extension(unit.data, header)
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
        temporal_reference, coding = syntax.parse_picture_header(unit.data)
        starts_gop = syntax.GOP in self.since_slice and coding.picture_coding_type == I
        if coding.picture_coding_type == I and (unit.gap or (gap and not starts_gop)):
            self.closed_gop = False  # its own GOP header may have been lost
        header = PictureHeader(coding, temporal_reference, starts_gop, unit.timestamp, not gap)
        if self.sequence is not None and self.sequence.mpeg2:
            self._unextended = header
        else:
            self.picture = header

    def _extend(self, header: PictureHeader, coding: Coding) -> None:
        if coding.is_field and self.sequence is not None and self.sequence.progressive_sequence:
            raise BitstreamError("a progressive sequence has a field picture")
        self.picture = header._replace(coding=coding)


def _same_size(a: SequenceHeader, b: SequenceHeader) -> bool:
    return (a.horizontal_size, a.vertical_size) == (b.horizontal_size, b.vertical_size)
