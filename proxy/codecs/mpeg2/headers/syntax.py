"""Sequence and picture headers (H.262 6.2.2, 6.2.3). Each parser takes a unit from its start code's last byte on."""

from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from conceal.lazy import lazy
from proxy.codecs.bits import START_CODE, BitReader, BitWriter
from proxy.codecs.errors import BitstreamError, LimitError, check_size
from proxy.codecs.sequence import Colour, Sequence, Structure
from proxy.snapshot import Shared

PICTURE, LAST_SLICE, SEQUENCE_HEADER, EXTENSION, GOP = 0x00, 0xAF, 0xB3, 0xB5, 0xB8  # Table 6-1
SEQUENCE_EXTENSION, SEQUENCE_DISPLAY_EXTENSION, QUANT_MATRIX_EXTENSION, PICTURE_CODING_EXTENSION = (
    1,
    2,
    3,
    8,
)  # Table 6-2
I, P, B = 1, 2, 3  # noqa: E741 - picture_coding_type
TOP_FIELD, BOTTOM_FIELD, FRAME = 1, 2, 3  # picture_structure
STRUCTURES = {TOP_FIELD: Structure.TOP_FIELD, BOTTOM_FIELD: Structure.BOTTOM_FIELD, FRAME: Structure.FRAME}
UNUSED_F_CODES = (15, 15)

_FRAME_RATES = dict(enumerate(map(Fraction, "24000/1001 24 25 30000/1001 30 50 60000/1001 60".split()), 1))
_DISPLAY_ASPECTS = {2: Fraction(4, 3), 3: Fraction(16, 9), 4: Fraction(221, 100)}
# MPEG-1's pel_aspect_ratio, from 1 on: a sample's height in ten-thousandths of its width.
_PEL_HEIGHTS = (10000, 6735, 7031, 7615, 8055, 8437, 8935, 9157, 9815, 10255, 10695, 10950, 11575, 12015)
_SIZE_BITS = 12
_DEFAULT_INTRA_MATRIX = bytes.fromhex(  # 6.3.11, in zigzag order as the bitstream has it
    "0810101310131616161616161a181a1b1b1b1a1a1a1a1b1b1b1d1d1d2222221d"
    "1d1d1b1b1d1d2020222225262523232223262628282830302e2e38383a454553"
)


class Matrices(NamedTuple):
    """The quantiser matrices, in zigzag order."""

    intra: bytes = _DEFAULT_INTRA_MATRIX
    non_intra: bytes = bytes([16] * 64)
    chroma_intra: bytes = intra
    chroma_non_intra: bytes = non_intra


@dataclass(frozen=True)
class SequenceHeader(Shared):
    """With its extension, if it has one. The defaults are MPEG-1's."""

    horizontal_size: int
    vertical_size: int
    aspect_ratio_information: int
    frame_rate: Fraction | None
    mpeg2: bool = False
    progressive_sequence: bool = True
    chroma_format: int = 1
    low_delay: bool = False
    colour: Colour = field(default=Colour(), compare=False)  # so it outlasts a repeat whose display extension is lost

    @lazy
    def width_in_mbs(self) -> int:
        return (self.horizontal_size + 15) // 16

    @lazy
    def height_in_mbs(self) -> int:
        return (self.vertical_size + 15) // 16 if self.progressive_sequence else 2 * ((self.vertical_size + 31) // 32)

    @lazy
    def shape(self) -> tuple[int, ...]:
        """Pictures can predict from each other only while this stays the same."""
        return self.width_in_mbs, self.height_in_mbs, self.chroma_format, self.mpeg2

    @lazy
    def has_tall_slices(self) -> bool:
        """Whether slices carry slice_vertical_position_extension."""
        return self.mpeg2 and self.vertical_size > 2800

    @lazy
    def sequence(self) -> Sequence:
        """Raises LimitError."""
        width, height = 16 * self.width_in_mbs, 16 * self.height_in_mbs
        check_size(width, height)
        if not (width % (1 << _SIZE_BITS) and height % (1 << _SIZE_BITS)):
            raise LimitError(f"MPEG video cannot express a coded picture of {width}x{height}")
        return Sequence(
            coded_width=width,
            coded_height=height,
            crop=(0, 0, self.horizontal_size, self.vertical_size),
            pixel_format=("yuv420p", "yuv422p", "yuv444p")[self.chroma_format - 1],
            rate=self.frame_rate,
            sample_aspect=self._sample_aspect(),
            reorder_depth=0 if self.low_delay else 1,
            max_reorder_depth=1,
            colour=self.colour,
        )

    @lazy
    def low_delay_sequence(self) -> Sequence:
        """For pictures that no B picture will be shown before, though the header does not promise that."""
        return replace(self.sequence, reorder_depth=0)

    def _sample_aspect(self) -> Fraction | None:
        code = self.aspect_ratio_information
        if self.mpeg2 and code in _DISPLAY_ASPECTS:
            return _DISPLAY_ASPECTS[code] * self.vertical_size / self.horizontal_size
        if code == 1 or (not self.mpeg2 and 1 < code <= len(_PEL_HEIGHTS)):
            return Fraction(10000, _PEL_HEIGHTS[code - 1]).limit_denominator(255)
        return None


class Coding(NamedTuple):
    """A picture's header and coding extension, but for temporal_reference. The defaults are MPEG-1's."""

    picture_coding_type: int
    forward_f_code: tuple[int, int] = UNUSED_F_CODES  # horizontal and vertical
    backward_f_code: tuple[int, int] = UNUSED_F_CODES
    full_pel: tuple[int, int] = (0, 0)  # forward and backward; MPEG-1 only
    intra_dc_precision: int = 0
    picture_structure: int = FRAME
    top_field_first: int = 0
    frame_pred_frame_dct: int = 1
    concealment_motion_vectors: int = 0
    q_scale_type: int = 0
    intra_vlc_format: int = 0
    alternate_scan: int = 0
    progressive_frame: int = 1

    @property
    def is_field(self) -> bool:
        return self.picture_structure != FRAME


class PictureHeader(NamedTuple):
    """With what the units around it say of the picture."""

    coding: Coding
    temporal_reference: int
    starts_gop: bool
    timestamp: int | None
    adjacent: bool  # nothing was lost between the last slice and this header

    @property
    def is_anchor(self) -> bool:
        return self.coding.picture_coding_type != B


_EXTENSION_FLAGS = Coding._fields[Coding._fields.index("top_field_first") : Coding._fields.index("progressive_frame")]


def _read_matrix(bits: BitReader) -> bytes | None:
    matrix = bits.u(8 * 64).to_bytes(64) if bits.flag() else None
    if matrix and 0 in matrix:
        raise BitstreamError("a quantiser matrix holds a 0")
    return matrix


def _load_matrices(bits: BitReader, matrices: Matrices) -> Matrices:
    """The two luma matrices, which replace those of chroma too."""
    if intra := _read_matrix(bits):
        matrices = matrices._replace(intra=intra, chroma_intra=intra)
    if non_intra := _read_matrix(bits):
        matrices = matrices._replace(non_intra=non_intra, chroma_non_intra=non_intra)
    return matrices


def parse_sequence_header(data: bytes) -> tuple[SequenceHeader, Matrices]:
    bits = BitReader(data[1:])
    header = SequenceHeader(bits.u(_SIZE_BITS), bits.u(_SIZE_BITS), bits.u(4), _FRAME_RATES.get(bits.u(4)))
    bits.u(18)  # bit_rate_value
    if not (bits.flag() and header.horizontal_size and header.vertical_size):
        raise BitstreamError("a sequence header lacks its marker bit or its size")
    bits.u(11)  # vbv_buffer_size_value, constrained_parameters_flag
    return header, _load_matrices(bits, Matrices())


def parse_sequence_extension(data: bytes, header: SequenceHeader) -> SequenceHeader:
    bits = BitReader(data[1:])
    bits.u(12)  # extension_start_code_identifier, profile_and_level_indication
    progressive_sequence, chroma_format = bits.flag(), bits.u(2)
    width, height = bits.u(2) << _SIZE_BITS | header.horizontal_size, bits.u(2) << _SIZE_BITS | header.vertical_size
    bits.u(21)  # bit_rate_extension, marker_bit, vbv_buffer_size_extension
    low_delay, factor = bits.flag(), Fraction(bits.u(2) + 1, bits.u(5) + 1)
    rate = header.frame_rate and header.frame_rate * factor
    extended = replace(header, horizontal_size=width, vertical_size=height, frame_rate=rate, low_delay=low_delay)
    return replace(extended, mpeg2=True, progressive_sequence=progressive_sequence, chroma_format=chroma_format or 1)


def parse_display_extension(data: bytes, header: SequenceHeader) -> SequenceHeader:
    bits = BitReader(data[1:])
    bits.u(7)  # extension_start_code_identifier, video_format
    colour = Colour.read(bits) if bits.flag() else Colour()
    return header if colour == header.colour else replace(header, colour=colour)


def parse_quant_matrix_extension(data: bytes, matrices: Matrices) -> Matrices:
    bits = BitReader(data[1:])
    bits.u(4)
    matrices = _load_matrices(bits, matrices)
    chroma = _read_matrix(bits) or matrices.chroma_intra, _read_matrix(bits) or matrices.chroma_non_intra
    return Matrices(matrices.intra, matrices.non_intra, *chroma)


def parse_closed_gop(data: bytes) -> bool:
    bits = BitReader(data[1:])
    bits.u(25)  # time_code
    return bits.flag()


def parse_picture_header(data: bytes) -> tuple[int, Coding]:
    """temporal_reference, and the rest."""
    bits = BitReader(data[1:])
    temporal_reference, kind = bits.u(10), bits.u(3)
    if not I <= kind <= B:
        raise BitstreamError(f"a picture has the coding type {kind}, which is not I, P or B")
    bits.u(16)  # vbv_delay
    forward, backward = (bits.u(4) if kind >= needs else 0 for needs in (P, B))
    first, second = forward & 7 or 1, backward & 7 or 1
    return temporal_reference, Coding(kind, (first, first), (second, second), (forward >> 3, backward >> 3))


@lru_cache(maxsize=256)
def parse_coding_extension(data: bytes, picture_coding_type: int) -> Coding:
    bits = BitReader(data[1:])
    bits.u(4)
    forward, backward = ((bits.u(4) or 1, bits.u(4) or 1) for _ in range(2))  # libavcodec too takes 0 for 1
    precision, structure = bits.u(2), bits.u(2)
    if structure not in STRUCTURES:
        raise BitstreamError("a picture is neither a frame nor a field")
    flags = {name: bits.u(1) for name in _EXTENSION_FLAGS}
    bits.u(2)  # repeat_first_field, which only the timestamps need show, and chroma_420_type
    flags["progressive_frame"] = bits.u(1)
    return Coding(picture_coding_type, forward, backward, (0, 0), precision, structure, **flags)


def _unit(code: int, *fields: tuple[int, int]) -> bytes:
    """With its start code, from (bit count, value) pairs."""
    bits = BitWriter()
    for count, value in ((8, code), *fields):
        bits.u(count, value)
    return START_CODE + bits.to_bytes()


def write_sequence(header: SequenceHeader) -> bytes:
    """For the decoder: uncropped, and with every GOP closed, so that it drops no picture of its own accord."""
    width, height = 16 * header.width_in_mbs, 16 * header.height_in_mbs
    data = _unit(SEQUENCE_HEADER, (12, width), (12, height), (4, 1), (4, 3), (18, -1), (1, 1), (13, 0))
    if header.mpeg2:
        sampling = (1, header.progressive_sequence), (2, header.chroma_format)
        sizes = (2, width >> _SIZE_BITS), (2, height >> _SIZE_BITS)
        data += _unit(EXTENSION, (4, SEQUENCE_EXTENSION), (8, 0x14), *sampling, *sizes, (13, 1), (16, 0))
    return data + _unit(GOP, (13, 1), (12, 0), (1, 1))


def write_matrices(matrices: Matrices) -> bytes:
    loaded = ((1 + 8 * 64, 1 << 8 * 64 | int.from_bytes(matrix)) for matrix in matrices)
    return _unit(EXTENSION, (4, QUANT_MATRIX_EXTENSION), *loaded)


@lru_cache(maxsize=256)
def write_picture(coding: Coding, mpeg2: bool) -> bytes:
    """For the decoder, which has no use for temporal_reference."""
    kind, f_codes = coding.picture_coding_type, (coding.forward_f_code, coding.backward_f_code)
    ranges = [(4, 7 if mpeg2 else coding.full_pel[s] << 3 | f_codes[s][0]) for s in range(kind - I)]
    data = _unit(PICTURE, (10, 0), (3, kind), (16, -1), *ranges, (1, 0))
    if not mpeg2:
        return data
    return data + _unit(
        EXTENSION,
        (4, PICTURE_CODING_EXTENSION),
        *((4, f_code) for pair in f_codes for f_code in pair),
        (2, coding.intra_dc_precision),
        (2, coding.picture_structure),
        *((1, getattr(coding, name)) for name in _EXTENSION_FLAGS),
        (3, coding.progressive_frame),  # after repeat_first_field and chroma_420_type
        (1, 0),  # composite_display_flag
    )
