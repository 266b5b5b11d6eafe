"""libavcodec's H.264 decoder, made to return each frame at once and in coding order.

With the largest reorder depth it holds every frame back. A packet of nothing but an end-of-sequence unit then
releases the frame and leaves the references as they are.
"""

from dataclasses import replace

import av
from av.codec.context import Flags2

from proxy.codecs.bits import START_CODE
from proxy.codecs.decoder import Decoder, DecodeResult
from proxy.codecs.h264.headers.parameter_sets import Pps, Sps
from proxy.codecs.h264.headers.slice_header import I, SliceHeader
from proxy.codecs.h264.picture import H264Picture
from proxy.codecs.h264.stand_in.writer import StandInWriter
from proxy.codecs.libavcodec import open_decoder, padded_packet, plane_views
from proxy.codecs.picture import CodedSlice, Planes
from proxy.codecs.sequence import Sequence

END_OF_SEQUENCE = b"\0" + START_CODE + b"\x0a"
MAX_HELD_FRAMES = 16
# libavcodec takes a slice for each thread, and waits for all of them. With a thread for each core, the cores idle.
_SLICE_THREADS = 12


class H264Decoder(Decoder[H264Picture]):
    def __init__(self, native_concealment: bool = False, threads: int = 1) -> None:
        super().__init__(native_concealment, threads)
        self._context = open_decoder("h264", native_concealment, threads=1 if threads == 1 else _SLICE_THREADS)
        self._context.reorder_depth = MAX_HELD_FRAMES
        self._context.open()
        self._sps: dict[int, Sps] = {}  # what libavcodec was last given
        self._pps: dict[int, Pps] = {}
        self._serial = 0  # tags a frame's packets
        self._frame: av.VideoFrame | None = None
        self._failed = False
        self._fed_slices = 0
        self._fed_up_to = 0  # it has the current picture's slices that start below this address
        self._slices_in_order = True  # false once the stream has used arbitrary slice order

    def advance(self, picture: H264Picture) -> None:
        self._slices_in_order &= picture.slices_in_order
        if self._slices_in_order and not (self._native_concealment or picture.starts_late):
            self._feed(picture, picture.received(), partial=True)

    def decode(self, picture: H264Picture, slices: tuple[CodedSlice, ...]) -> DecodeResult:
        self._slices_in_order &= picture.slices_in_order
        if picture.film_grain and slices != picture.received():
            picture = replace(
                picture, sei=[]
            )  # With grain it would return a copy, and a repair would miss the reference.
        self._feed(picture, slices, partial=self._fed_up_to > 0)
        frame = self._take_frame(picture.sequence) if picture.ends_frame else None
        failed = self._failed or self._fed_slices < len(slices)  # one came after a later one was decoded
        self._failed, self._fed_up_to, self._fed_slices = False, 0, 0
        if frame is None:
            return DecodeResult(None, failed)
        planes = plane_views(frame)
        was_concealed = self._native_concealment and frame.is_corrupt
        return DecodeResult(planes, failed, self._coverage.has_blanks(frame, planes) or was_concealed)

    def preview(self, first: H264Picture) -> Planes | None:
        """What arrived of an intra first field. It needs no reference, so a decoder of its own can show it now."""
        if not (first.intra and first.slices):
            return None
        header, decoder = first.header, H264Decoder()
        partner = SliceHeader(header.pps, header.nal_ref_idc, False, 0, I, header.frame_num, field_pic_flag=True)
        partner.bottom_field_flag = not header.bottom_field_flag
        blank = StandInWriter(first.read(), 0, None).write(partner, ((), ()), 0, header.size_in_mbs)
        decoder.decode(first, first.with_stand_ins(None))
        planes = decoder.decode(replace(first, second_field=True, sei=[]), (CodedSlice(0, blank),)).planes
        return planes and tuple(plane[int(header.bottom_field_flag) :: 2] for plane in planes)

    def _feed(self, picture: H264Picture, slices: tuple[CodedSlice, ...], partial: bool) -> None:
        """What it has not had yet. A `partial` picture ends with its last macroblock."""
        units = [data for address, data in slices if address >= self._fed_up_to]
        if not units:
            return
        headers = self._parameter_units(picture.parameter_sets) + ([] if self._fed_up_to else picture.sei)
        self._serial += not (self._fed_up_to or picture.second_field)  # or a lone field would pass for the next frame
        self._fed_up_to, self._fed_slices = slices[-1].address + 1, self._fed_slices + len(units)
        if partial:
            self._context.flags2 |= Flags2.chunks.value
        self._send(START_CODE.join([b"\0", *headers, *units]))
        if partial:
            self._context.flags2 &= ~Flags2.chunks.value

    def _parameter_units(self, sets: list[Pps]) -> list[bytes]:
        """Those that libavcodec lacks."""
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

    def _take_frame(self, sequence: Sequence) -> av.VideoFrame | None:
        """The frame just fed. Bad data can make libavcodec start others, which are thrown away."""
        for _ in range(MAX_HELD_FRAMES):
            if self._frame is not None or not self._send(END_OF_SEQUENCE):
                break
        frame, self._frame = self._frame, None
        self._serial += 1
        # Its shape is wrong if libavcodec refused a new SPS. Unless it conceals, any second slice sets is_corrupt.
        if frame and (frame.width, frame.height, frame.format.name.replace("yuvj", "yuv")) == sequence.shape:
            return frame
        self._failed = True
        return None

    def _send(self, data: bytes) -> bool:
        """Whether any frame came out."""
        packet = padded_packet(data)
        packet.pts = self._serial
        try:
            frames = self._context.decode(packet)
        except av.FFmpegError:
            self._failed = True
            return False
        for frame in frames:
            if frame.pts == self._serial:
                self._frame = frame
        return bool(frames)
