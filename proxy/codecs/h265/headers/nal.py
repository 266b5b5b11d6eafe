"""NAL unit types (Table 7-1) and the two-byte header (7.3.1.2)."""

from typing import NamedTuple

from proxy.codecs.errors import BitstreamError

TRAIL_N, TRAIL_R = 0, 1
RADL_N, RADL_R, RASL_N, RASL_R = 6, 7, 8, 9
BLA_W_LP = 16
IDR_W_RADL, IDR_N_LP = 19, 20
CRA = 21
VPS, SPS, PPS = 32, 33, 34
END_OF_SEQUENCE, END_OF_BITSTREAM = 36, 37
PREFIX_SEI = 39

SLICES = frozenset([*range(TRAIL_N, RASL_R + 1), *range(BLA_W_LP, CRA + 1)])
IRAP = frozenset(range(BLA_W_LP, CRA + 1))
IDR = frozenset([IDR_W_RADL, IDR_N_LP])
RASL = frozenset([RASL_N, RASL_R])
LEADING = frozenset([RADL_N, RADL_R, RASL_N, RASL_R])
SUB_LAYER_NON_REFERENCE = frozenset(range(TRAIL_N, RASL_R, 2))

HEADER_BYTES = 2


class NalHeader(NamedTuple):
    nal_unit_type: int
    temporal_id: int = 0
    nuh_layer_id: int = 0

    @classmethod
    def parse(cls, data: bytes) -> "NalHeader":
        if len(data) < HEADER_BYTES or data[0] & 0x80 or not data[1] & 7:
            raise BitstreamError("a NAL unit has no valid header")
        return cls(data[0] >> 1, (data[1] & 7) - 1, (data[0] & 1) << 5 | data[1] >> 3)

    def to_bytes(self) -> bytes:
        return (self.nal_unit_type << 9 | self.nuh_layer_id << 3 | self.temporal_id + 1).to_bytes(HEADER_BYTES)
