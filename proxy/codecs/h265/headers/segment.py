"""A slice segment: reading its header (7.3.6.1), and writing it again with changes."""

from dataclasses import dataclass

from proxy.codecs.bits import BitReader, BitWriter, escape, unescape
from proxy.codecs.errors import BitstreamError
from proxy.codecs.h265.headers import nal
from proxy.codecs.h265.headers.nal import NalHeader
from proxy.codecs.h265.headers.rps import read_index
from proxy.codecs.h265.headers.slice_header import SliceHeader, read_slice_header
from proxy.codecs.h265.headers.store import ActiveSets, SpsPpsStore
from proxy.units import Unit


@dataclass(slots=True, eq=False)
class Segment:
    nal_header: NalHeader
    parameters: ActiveSets
    header: SliceHeader  # its own, or that of the last independent segment before it
    address: int  # of its first coding tree block, in tile scan
    dependent: bool = False
    entry_point_offsets: tuple[int, ...] = ()
    rbsp: bytes = b""
    data_start: int = 0  # the byte of `rbsp` at which the slice data begins
    received: bytes | None = None  # the unit as it came, while that is what the decoder should get
    cut: bool = False  # its tail may be missing
    gap_after: bool = False  # further segments may be missing
    header_guessed: bool = False  # `header` is a guess
    opens_stream: bool = False  # no earlier picture could take the place of what is dropped from it

    def to_unit(self) -> bytes:
        if self.received is not None:
            return self.received
        return escape(self.nal_header.to_bytes() + self._write_header() + self.rbsp[self.data_start :].rstrip(b"\0"))

    def _write_header(self) -> bytes:
        sps, pps = self.parameters.sps, self.parameters.pps
        bits = BitWriter()
        bits.flag(self.address == 0)  # first_slice_segment_in_pic_flag
        if self.nal_header.nal_unit_type in nal.IRAP:
            bits.flag(False)  # no_output_of_prior_pics_flag
        bits.ue(pps.id)
        if self.address:
            if pps.dependent_slice_segments_enabled_flag:
                bits.flag(self.dependent)
            bits.u((sps.size_in_ctbs - 1).bit_length(), int(self.parameters.scan.to_raster[self.address]))
        if not self.dependent:
            _copy_slice_header(bits, self.header)
        if pps.tiles_enabled_flag or pps.entropy_coding_sync_enabled_flag:
            _write_entry_points(bits, self.entry_point_offsets)
        if pps.slice_segment_header_extension_present_flag:
            bits.ue(0)
        bits.trailing_bits()
        return bits.to_bytes()


def _copy_slice_header(bits: BitWriter, header: SliceHeader) -> None:
    """With pic_output_flag set, since a picture that the decoder withholds cannot be repaired."""
    position = header.start
    if not header.pic_output_flag:
        bits.copy(header.rbsp, position, header.pic_output_flag_position)
        bits.flag(True)
        position = header.pic_output_flag_position + 1
    bits.copy(header.rbsp, position, header.end)


def _write_entry_points(bits: BitWriter, offsets: tuple[int, ...]) -> None:
    bits.ue(len(offsets))
    if offsets:
        length = max(max(offsets) - 1, 1).bit_length()
        bits.ue(length - 1)
        for offset in offsets:
            bits.u(length, offset - 1)


def parse_segment(unit: Unit, nal_header: NalHeader, sets: SpsPpsStore, parent: SliceHeader | None) -> Segment | None:
    """None if its parameter sets are unknown, or if it is dependent and there is no `parent`."""
    bits = BitReader(unescape(unit.data))
    bits.u(8 * nal.HEADER_BYTES)
    first_slice_segment_in_pic_flag = bits.flag()
    if nal_header.nal_unit_type in nal.IRAP:
        bits.flag()  # no_output_of_prior_pics_flag
    parameters = sets.activate(bits.ue(63))
    if parameters is None:
        return None
    dependent, address = False, 0
    if not first_slice_segment_in_pic_flag:
        dependent = parameters.pps.dependent_slice_segments_enabled_flag and bits.flag()
        address = int(parameters.scan.from_raster[read_index(bits, parameters.sps.size_in_ctbs)])
        if not address:
            raise BitstreamError("a picture's later slice starts at its first block")
    header = parent if dependent else read_slice_header(bits, nal_header.nal_unit_type, parameters)
    if header is None:
        return None
    offsets = _read_end(bits, parameters)
    received = unit.data if header.pic_output_flag else None
    return Segment(
        nal_header, parameters, header, address, dependent, offsets, bits.data, bits.position // 8, received, unit.cut
    )


def _read_end(bits: BitReader, parameters: ActiveSets) -> tuple[int, ...]:
    """The entry points, and what follows them up to the slice data."""
    pps, offsets = parameters.pps, []
    if pps.tiles_enabled_flag or pps.entropy_coding_sync_enabled_flag:
        if count := bits.ue(parameters.sps.height_in_ctbs * pps.num_tile_columns):
            length = bits.ue(31) + 1
            offsets = [bits.u(length) + 1 for _ in range(count)]
    if pps.slice_segment_header_extension_present_flag:
        bits.u(8 * bits.ue(256))
    if not bits.flag() or bits.u(-bits.position % 8):
        raise BitstreamError("a slice segment header does not end in its alignment bits")
    return tuple(offsets)
