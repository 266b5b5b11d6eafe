"""Uncompressed video as RTP packets (RFC 4175), and the SDP that describes them.

    | RTP header, 12 bytes | extended sequence number | length | F, line number | C, offset | pixel groups ...

Video is always sent as 4:2:2 of 8 or 10 bits, the one sampling that receivers agree on. A packet holds part of one
line, and all packets have one size, so that the kernel can cut many from one buffer. Where a line does not divide
evenly, its last packet repeats a few pixels of the one before.
"""

import random

import numpy as np

from proxy.frame import FieldOrder, Frame, VideoFormat
from proxy.outputs.formats.planes import sampling_of
from proxy.outputs.formats.sdp import PAYLOAD_TYPE, describe
from proxy.units import CLOCK_HZ

MULTICAST_TTL = 1
_MARKER = _SECOND_FIELD = 0x80
_PIXEL_BYTES = 1400  # with all headers, and IPv6's, a packet fits an Ethernet frame
# By H.273's code points, which for these are the same for the matrix and the primaries.
_COLORIMETRIES = {1: "BT709-2", 4: "BT601-5", 5: "BT601-5", 6: "BT601-5", 7: "SMPTE240M", 9: "BT2020", 10: "BT2020"}
_PQ, _HLG = 16, 18
_TRANSFER_SYSTEMS = {8: "LINEAR", _PQ: "PQ", _HLG: "HLG"}  # the default is SDR
_GROUP_OF_40_BITS = np.dtype([("first", ">u2"), ("second", ">u2"), ("last", "u1")])
_HEADER = np.dtype(
    [
        ("version", "u1"),
        ("marker_and_type", "u1"),
        ("sequence", ">u2"),
        ("timestamp", ">u4"),
        ("ssrc", ">u4"),
        ("extended_sequence", ">u2"),
        ("length", ">u2"),
        ("line", ">u2"),
        ("offset", ">u2"),
    ]
)


def _colorimetry(video: VideoFormat) -> str:
    """Receivers choose their matrix by it, so the matrix decides. Only a stream that says nothing is guessed at."""
    named = _COLORIMETRIES.get(video.matrix_coefficients) or _COLORIMETRIES.get(video.colour_primaries)
    if named == "BT2020" and video.transfer_characteristics in (_PQ, _HLG):
        return "BT2100"
    return named or ("BT709-2" if video.height > 576 else "BT601-5")


class Packetiser:
    def __init__(self, video: VideoFormat, as_fields: bool) -> None:
        self._video = video
        self._source_depth = sampling_of(video.pixel_format).bit_depth
        self._depth = 8 if self._source_depth == 8 else 10
        self._as_fields = as_fields and video.field_order is not FieldOrder.PROGRESSIVE
        self._groups = -(-video.width // 2)  # of two pixels, in a line
        self._group_bytes = self._depth // 2
        parts = -(-self._groups // (_PIXEL_BYTES // self._group_bytes))
        self._part_groups = -(-self._groups // parts)
        self._starts = [min(part * self._part_groups, self._groups - self._part_groups) for part in range(parts)]
        self._ssrc, self._first_timestamp = random.getrandbits(32), random.getrandbits(32)
        self._sequence = random.getrandbits(15)

    def description(self, origin: str, host: str, port: int) -> str:
        """The SDP (section 6.1), with SMPTE ST 2110-20's parameters for rate, range, HDR and aspect ratio."""
        video = self._video
        parameters = [
            "sampling=YCbCr-4:2:2",
            f"width={2 * self._groups}",
            f"height={video.height}",
            f"depth={self._depth}",
            f"colorimetry={_colorimetry(video)}",
            f"exactframerate={video.rate}",
            f"RANGE={'FULL' if video.full_range else 'NARROW'}",
        ]
        if transfer := _TRANSFER_SYSTEMS.get(video.transfer_characteristics):
            parameters.append(f"TCS={transfer}")
        if video.sample_aspect:
            parameters.append(f"PAR={video.sample_aspect.numerator}:{video.sample_aspect.denominator}")
        if self._as_fields:
            parameters += ["top-field-first=1"] * (video.field_order is FieldOrder.TOP_FIRST) + ["interlace=1"]
        rate = f"a=framerate:{float(video.rate):.5g}"
        return describe(origin, host, port, MULTICAST_TTL, "raw", "; ".join(parameters), rate)

    def packets(self, frame: Frame) -> np.ndarray:
        """uint8 [packet, byte]."""
        lines = self._pixel_groups(frame)
        if not self._as_fields:
            return self._cut(lines, frame.timestamp, 0)
        first = int(self._video.field_order is FieldOrder.BOTTOM_FIRST)
        later = frame.timestamp + 0.5 / self._video.rate
        fields = self._cut(lines[first::2], frame.timestamp, 0), self._cut(lines[1 - first :: 2], later, _SECOND_FIELD)
        return np.concatenate(fields)

    def _cut(self, lines: np.ndarray, timestamp: float, field_bit: int) -> np.ndarray:
        length = self._part_groups * self._group_bytes
        packets = np.empty((len(lines), len(self._starts), _HEADER.itemsize + length), np.uint8)
        for part, start in enumerate(self._starts):
            packets[:, part, _HEADER.itemsize :] = lines[:, start * self._group_bytes :][:, :length]
        headers = packets[..., : _HEADER.itemsize].view(_HEADER)[..., 0]
        numbers = self._sequence + np.arange(headers.size).reshape(headers.shape)
        self._sequence += headers.size
        headers["version"], headers["marker_and_type"], headers["ssrc"] = 2 << 6, PAYLOAD_TYPE, self._ssrc
        headers["marker_and_type"][-1:, -1] |= _MARKER
        headers["sequence"], headers["extended_sequence"] = numbers & 0xFFFF, numbers >> 16 & 0xFFFF
        headers["timestamp"] = (self._first_timestamp + round(timestamp * CLOCK_HZ)) & 0xFFFFFFFF
        headers["length"], headers["offset"] = length, 2 * np.array(self._starts)
        headers["line"] = np.arange(len(lines))[:, None] | field_bit << 8
        return packets.reshape(-1, packets.shape[-1])

    def _pixel_groups(self, frame: Frame) -> np.ndarray:
        """uint8 [line, byte]: Cb Y0 Cr Y1 for each pair of pixels (section 4.3)."""
        luma, chroma = frame.planes[0], self._chroma(frame)
        if luma.shape[1] % 2:
            luma = np.pad(luma, ((0, 0), (0, 1)), "edge")
        if self._depth == 8:
            pairs = luma.astype("<u2")
            pairs <<= 8
            pairs |= chroma
            return pairs.view(np.uint8)
        if self._source_depth != 10:
            luma, chroma = (plane << (16 - self._source_depth) >> 6 for plane in (luma, chroma))
        cb, y0, cr, y1 = chroma[:, ::2], luma[:, ::2], chroma[:, 1::2], luma[:, 1::2]
        groups = np.empty((len(luma), self._groups), _GROUP_OF_40_BITS)
        groups["first"], groups["second"], groups["last"] = cb << 6 | y0 >> 4, y0 << 12 | cr << 2 | y1 >> 8, y1
        return groups.view(np.uint8)

    def _chroma(self, frame: Frame) -> np.ndarray:
        """Cb and Cr in turn, a sample for each of luma's: the nearest that the frame has."""
        luma, height = frame.planes[0], self._video.height
        if len(frame.planes) == 1:
            return np.full((height, 2 * self._groups), 1 << (self._source_depth - 1), luma.dtype)
        rows, columns = frame.planes[1].shape
        pick = slice(None) if columns == self._groups else np.arange(self._groups) * 2 * columns // luma.shape[1]
        chroma = np.stack([plane[:, pick] for plane in frame.planes[1:]], axis=-1).reshape(rows, -1)
        if rows == height:
            return chroma
        line = np.arange(height)
        if self._video.field_order is FieldOrder.PROGRESSIVE:
            return chroma[line // 2]
        return chroma[np.minimum(line // 4 * 2 + line % 2, rows - 1)]  # chroma rows alternate between the fields
