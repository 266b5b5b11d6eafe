"""libavcodec's H.264 decoder, made to return each frame at once and in coding order.

With the largest reorder depth it holds every frame back. A packet of nothing but an end-of-sequence unit then
releases the frame and leaves the references as they are.
"""

from collections.abc import Iterable

import av
import numpy as np
from av.codec.context import Flags2

from proxy.codecs.base import Sequence
from proxy.codecs.bits import START_CODE
from proxy.codecs.decoder import open_decoder, padded_packet, plane_views
from proxy.codecs.h264.parameters import Pps, Sps

END_OF_SEQUENCE = b"\0" + START_CODE + b"\x0a"
MAX_HELD_FRAMES = 16


class Decoder:
    def __init__(self, native_concealment: bool, threads: int = 1) -> None:
        self._context = open_decoder("h264", native_concealment, threads=threads)
        self._context.reorder_depth = MAX_HELD_FRAMES
        self._context.open()
        self._sps: dict[int, Sps] = {}  # what libavcodec was last given
        self._pps: dict[int, Pps] = {}
        self._serial = 0  # tags a frame's packets
        self._frame: av.VideoFrame | None = None
        self.failed = False  # for the caller to clear

    def parameter_units(self, sets: Iterable[Pps]) -> list[bytes]:
        """Those that libavcodec lacks, for the caller to feed next."""
        units = []
        for pps in sets:
            if self._sps.get(pps.sps.seq_parameter_set_id) is not pps.sps:
                self._sps[pps.sps.seq_parameter_set_id] = pps.sps
                self._pps.clear()
                units.append(pps.sps.data)
            if self._pps.get(pps.pic_parameter_set_id) is not pps:
                self._pps[pps.pic_parameter_set_id] = pps
                units.append(pps.data)
        return units

    def feed(self, units: list[bytes], partial: bool) -> None:
        """A whole frame or field; or, if `partial`, some slices of one, which ends with its last macroblock."""
        if partial:
            self._context.flags2 |= Flags2.chunks.value
        self._send(START_CODE.join([b"\0", *units]))
        if partial:
            self._context.flags2 &= ~Flags2.chunks.value

    def take_planes(self, sequence: Sequence) -> tuple[np.ndarray, ...] | None:
        """The frame just fed. Bad data can make libavcodec start others, which are thrown away."""
        for _ in range(MAX_HELD_FRAMES):
            if self._frame is not None or not self._send(END_OF_SEQUENCE):
                break
        frame, self._frame = self._frame, None
        self._serial += 1
        if frame is not None and _as_described(frame, sequence):  # is_corrupt is no guide: any second slice sets it
            return plane_views(frame)
        self.failed = True
        return None

    def _send(self, data: bytes) -> bool:
        """Whether any frame came out."""
        packet = padded_packet(data)
        packet.pts = self._serial
        try:
            frames = self._context.decode(packet)
        except av.FFmpegError:
            self.failed = True
            return False
        for frame in frames:
            if frame.pts == self._serial:
                self._frame = frame
        return bool(frames)


def _as_described(frame: av.VideoFrame, sequence: Sequence) -> bool:
    """Not so if libavcodec has refused a new SPS and kept the old one."""
    described = (sequence.coded_width, sequence.coded_height, sequence.pixel_format)
    return (frame.width, frame.height, frame.format.name.replace("yuvj", "yuv")) == described
