"""Writes the stand-ins for one picture's holes."""

from dataclasses import replace

import numpy as np

from conceal.picture import Syntax
from proxy.codecs.bits import escape
from proxy.codecs.h264.headers.slice_header import B, I, P, SliceHeader
from proxy.codecs.h264.reader.cabac_init import INITIAL_CONTEXTS
from proxy.codecs.h264.references.lists import ReferenceLists
from proxy.codecs.h264.stand_in.data import STATE, write_data
from proxy.codecs.h264.stand_in.header import write_header
from proxy.codecs.h264.stand_in.motion import MOTION, scale_motion
from proxy.codecs.h264.stand_in.phrases import Style, phrases

_BYTES_PER_MACROBLOCK = 64  # eight of the longest vector differences take under 40
_NO_SAMPLES = np.zeros((0, 0), np.uint16)


class StandInWriter:
    def __init__(self, syntax: Syntax, poc: int, samples: tuple[np.ndarray, ...] | None) -> None:
        """Intra stand-ins say `samples`, if given; they are then a field's."""
        self._syntax = syntax
        self._poc = poc
        self._samples = samples
        self._motion = np.zeros([2 * size for size in syntax.lost.shape], MOTION)

    def write(self, sibling: SliceHeader, lists: ReferenceLists, first: int, end: int) -> bytes:
        """The unit for the macroblocks from address `first` up to `end`.

        It keeps its sibling's type and lists: libavcodec remembers one set of lists for a picture, its last slice's,
        and maps the references of direct prediction through those.
        """
        list_count = sibling.list_count if lists[0] else 0
        header = replace(sibling, first_mb_in_slice=first >> sibling.mbaff, slice_type=(I, P, B)[list_count])
        pcm = _NO_SAMPLES
        if list_count:
            self._scale_motion(header, self._poc - lists[0][0].poc, first, end)
        else:
            header.slice_qp = 0  # keeps the next slice from deblocking its edge against flat grey
            if self._samples is not None and not header.mbaff:
                pcm = _macroblock_samples(self._samples, header, first, end)
        return escape(self._write_slice(header, end, pcm))

    def _scale_motion(self, header: SliceHeader, distance: int, first: int, end: int) -> None:
        per_row, blocks = header.pps.sps.width_in_mbs << header.mbaff, 2 << header.mbaff
        rows = (first // per_row * blocks, -(-end // per_row) * blocks)
        scale_motion(self._syntax.vectors_qpel, self._syntax.distances, distance, *rows, self._motion)

    def _write_slice(self, header: SliceHeader, end: int, pcm: np.ndarray) -> bytes:
        sps, cabac, lists = header.pps.sps, header.pps.entropy_coding_mode_flag, header.list_count
        style = Style(cabac, lists, pcm.size > 0, header.num_ref_idx_active[0] > 1, sps.chroma_format_idc)
        bits, state = write_header(header), np.zeros(1, STATE)
        head, (whole_bytes, spare_bits) = bits.to_bytes(), divmod(bits.position, 8)
        state["pending"], state["pending_bits"] = head[-1] >> 8 - spare_bits, spare_bits
        state["cabac"], state["mbaff"], state["inter"] = cabac, header.mbaff, lists > 0
        state["first_address"], state["end_address"] = header.first_mb_address, end
        state["width_in_mbs"], state["pcm_bits"] = sps.width_in_mbs, sps.bit_depth_luma * style.pcm
        if cabac:
            state["contexts"] = INITIAL_CONTEXTS[header.cabac_init_idc + 1 if lists else 0, max(header.slice_qp, 0)]
        out = np.empty(_BYTES_PER_MACROBLOCK * (end - header.first_mb_address) + pcm.nbytes, np.uint8)
        return head[:whole_bytes] + out[: write_data(state, out, phrases(style), self._motion, pcm)].tobytes()


def warm_up_stand_ins() -> None:
    syntax, motion = Syntax.blank(16, 16), np.zeros((2, 2), MOTION)
    scale_motion(syntax.vectors_qpel, syntax.distances, 1, 0, 2, motion)
    style = Style(False, 0, False, False, 1)
    write_data(np.zeros(1, STATE), np.zeros(1, np.uint8), phrases(style), motion, _NO_SAMPLES)


def _macroblock_samples(planes: tuple[np.ndarray, ...], header: SliceHeader, first: int, end: int) -> np.ndarray:
    """A row for each macroblock, in the order of pcm_sample_luma and pcm_sample_chroma."""
    sps = header.pps.sps
    rows, columns = np.divmod(np.arange(first, end), sps.width_in_mbs)
    tiles = [
        plane.reshape(header.height_in_mbs, -1, sps.width_in_mbs, plane.shape[1] // sps.width_in_mbs)[rows, :, columns]
        for plane in planes[: 3 if sps.chroma_format_idc else 1]
    ]
    samples = np.concatenate([tile.reshape(end - first, -1) for tile in tiles], axis=1, dtype=np.uint16)
    return np.minimum(samples, (1 << sps.bit_depth_luma) - 1)
