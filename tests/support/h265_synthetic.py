"""H.265 streams with what x265 cannot make: tiles, dependent segments, long-term and hidden pictures.

They have no residual, so their first picture is flat. `paint_first` gives it a texture inside the decoder.
"""

from dataclasses import replace

import numpy as np

from proxy.codecs.bits import BitReader, BitWriter, escape
from proxy.codecs.h265.headers import nal
from proxy.codecs.h265.headers.nal import NalHeader
from proxy.codecs.h265.headers.slice_header import read_slice_header
from proxy.codecs.h265.headers.store import SpsPpsStore
from proxy.codecs.h265.reader.slices import PictureSegments
from proxy.codecs.h265.references.rps import Rps
from proxy.codecs.h265.stand_in.fill import whole_segments
from proxy.codecs.h265.stand_in.header import invented_header
from proxy.units import Unit

WIDTH, HEIGHT = 128, 96
MAIN_PROFILE_LEVEL_4 = 0x01_60000000_900000000000_78
TEXTURE = np.random.default_rng(0).integers(0, 256, (HEIGHT, WIDTH), np.uint8)


def _unit(kind, *fields):
    """An integer is ue(v), and a string is bits."""
    bits = BitWriter()
    for field in fields:
        bits.u(len(field), int(field, 2)) if isinstance(field, str) else bits.ue(field)
    bits.trailing_bits()
    return escape(NalHeader(kind).to_bytes() + bits.to_bytes())


def _ue(value):
    return f"{value + 1:0{2 * (value + 1).bit_length() - 1}b}"


def sps(log2_min_cb=3, log2_ctb=5, log2_max_tb=4, pcm=False, size=(WIDTH, HEIGHT)):
    return _unit(
        nal.SPS,
        *("00000001", f"{MAIN_PROFILE_LEVEL_4:096b}", 0),
        *(1, *size, "0", 0, 0),  # 8-bit 4:2:0
        *(0, "1", 6, 0, 0),  # four bits of POC, no reordering
        *(log2_min_cb - 3, log2_ctb - log2_min_cb, 0, log2_max_tb - 2, 1, 2),
        "000",  # no scaling lists, AMP or SAO
        *(("1", "01110111", log2_min_cb - 3, 5 - log2_min_cb, "0") if pcm else ("0",)),
        *(0, "1", 0),  # long-term references
        "1000",  # temporal vector prediction
    )


def pps(tiles=None, wavefronts=False):
    return _unit(
        nal.PPS,
        *(0, 0, "11", "010", "01"),  # dependent segments, pic_output_flag, two extra bits, cabac_init_flag
        *(0, 0, 0, "000", 0, 0, "1"),  # chroma offsets in slices
        "111",  # weights, lossless blocks
        f"{tiles is not None:d}{wavefronts:d}",
        *((tiles[0] - 1, tiles[1] - 1, "11") if tiles else ()),
        "1111",  # deblocking is off, and may be overridden
        *("01", 0, "10"),  # list modification, header extensions
    )


class Synthesiser:
    def __init__(self, sps_unit=None, pps_unit=None):
        self.headers = [Unit(sps_unit or sps()), Unit(pps_unit or pps())]
        sets = SpsPpsStore()
        for unit in self.headers:
            sets.add(unit.data[0] >> 1, unit.data, cut=False)
        self.parameters = sets.activate(0)

    def picture(self, poc, entries=(), distance=0, vectors=(0, 0), dependent=False, shown=True, collocated=None):
        """Its units, one for each tile or wavefront row. `vectors` are in whole samples, for all or each 4x4 block.

        With `collocated`, an index into list 0, each unit's vectors are offset by that picture's.
        """
        nal_header, references = NalHeader(nal.TRAIL_R if entries else nal.CRA), Rps(poc, tuple(entries))
        header = invented_header(self.parameters, nal_header.nal_unit_type, references)
        if not shown:
            mask = 0x80 >> header.pic_output_flag_position
            header.rbsp = bytes([header.rbsp[0] ^ mask]) + header.rbsp[1:]
        slices = PictureSegments(self.parameters, Rps.resolve(header, poc, 16, ()))
        syntax = slices.read().syntax
        syntax.distances[0], syntax.vectors_qpel[0] = distance, 4 * np.asarray(vectors)
        segments = whole_segments(slices, nal_header, header)
        if collocated is not None:
            segments = [replace(each, header=self._with_tmvp(header, collocated)) for each in segments]
        segments[1:] = [replace(segment, dependent=dependent) for segment in segments[1:]]
        return [Unit(segment.to_unit(), 3000 * poc) for segment in segments]

    def _with_tmvp(self, header, collocated):
        text, count = "".join(f"{byte:08b}" for byte in header.rbsp), header.num_pic_total_curr
        flag = header.references_end
        after = flag + 2 + 2 * len(_ue(count - 1)) + 2 * (count > 1) + 2  # the lists, up to cabac_init_flag
        text = f"{text[:flag]}1{text[flag + 1 : after]}1{_ue(collocated) * (count > 1)}{text[after:]}"
        bits = BitWriter()
        bits.u(len(text), int(text, 2))
        return read_slice_header(BitReader(bits.to_bytes()), nal.TRAIL_R, self.parameters)

    def first(self):
        return self.headers + self.picture(0)


def paint_first(decoder, picture):
    decoder.decode(picture, picture.received()).planes[0][:] = TEXTURE


def shifted(vectors, source=TEXTURE):
    """What prediction from `source` gives."""
    vectors = np.broadcast_to(vectors, (HEIGHT // 4, WIDTH // 4, 2)).repeat(4, 0).repeat(4, 1)
    y, x = np.indices(source.shape)
    return source[np.clip(y + vectors[..., 1], 0, HEIGHT - 1), np.clip(x + vectors[..., 0], 0, WIDTH - 1)]
