"""libavcodec's H.264 decoder, made to return each frame at once and in coding order.

With the largest reorder depth it holds every frame back. A packet of nothing but an end-of-sequence unit then
releases the frame and leaves the references as they are.
"""

from collections.abc import Iterable

import av
import numpy as np
from av.codec.context import Flags2

from proxy.codecs.bits import START_CODE
from proxy.codecs.decoder import open_decoder, plane_views
from proxy.codecs.h264.parameters import Pps, Sps

END_OF_SEQUENCE = b"\0" + START_CODE + b"\x0a"
MAX_HELD_FRAMES = 16
_PADDING = bytes(64)  # libavcodec reads this far past a packet, and PyAV adds nothing


class Decoder:
    def __init__(self, native_concealment: bool) -> None:
        self._context = open_decoder("h264", native_concealment)
        self._context.reorder_depth = MAX_HELD_FRAMES
        self._context.open()
        self._sps: dict[int, Sps] = {}  # what libavcodec was last given
        self._pps: dict[int, Pps] = {}
        self._frames: list[av.VideoFrame] = []
        self.failed = False  # since the last `take_frame`

    def has(self, pps: Pps) -> bool:
        return self._pps.get(pps.pic_parameter_set_id) is pps

    def parameter_units(self, sets: Iterable[Pps]) -> list[bytes]:
        """Those that libavcodec lacks, for the caller to feed next."""
        units = []
        for pps in sets:
            if self._sps.get(pps.sps.seq_parameter_set_id) is not pps.sps:
                self._sps[pps.sps.seq_parameter_set_id] = pps.sps
                self._pps.clear()
                units.append(pps.sps.data)
            if not self.has(pps):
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

    def take_frame(self, drain: bool) -> tuple[np.ndarray, ...] | None:
        """The frame just fed. Bad data can make libavcodec start several; `drain` leaves it none of them."""
        for _ in range(MAX_HELD_FRAMES if drain else not self._frames):
            if not self._send(END_OF_SEQUENCE):
                break
        frames, self._frames = self._frames, []
        self.failed = self.failed or len(frames) != 1  # is_corrupt is set for any second slice when concealment is off
        return plane_views(frames[-1]) if frames else None

    def _send(self, data: bytes) -> bool:
        try:
            frames = self._context.decode(av.Packet(data + _PADDING))
        except av.FFmpegError:
            self.failed = self.failed or data is not END_OF_SEQUENCE
            return False
        self._frames += frames
        return bool(frames)
