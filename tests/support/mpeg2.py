"""MPEG-2 streams, and a small stand-in for the repair loop."""

from functools import cache

import av
import numpy as np

from conceal.picture import Syntax
from proxy.codecs.bits import START_CODE, BitWriter
from proxy.codecs.mpeg2.decoder import Mpeg2Decoder
from proxy.codecs.mpeg2.headers import syntax
from proxy.codecs.mpeg2.headers.syntax import BOTTOM_FIELD, TOP_FIELD, Coding, I, Matrices, P, SequenceHeader
from proxy.codecs.mpeg2.parser import Mpeg2Parser
from proxy.codecs.mpeg2.stand_in.writer import StandIns
from proxy.units import Unit
from tests.support.video import TICKS, decode, encode, moving_texture, packets_lost, planes_of

WIDTH, HEIGHT = 176, 128
INTERLACED = SequenceHeader(WIDTH, HEIGHT, 1, None, mpeg2=True, progressive_sequence=False)


@cache
def stream(count=13, codec="mpeg2video", pixel_format="yuv420p", size=(WIDTH, HEIGHT), step=(2, 1), **options):
    """(timestamp, bytes) for each picture in coding order."""
    frames = moving_texture(count, *size, step)
    if "ilme" in options.get("flags", ""):
        fields = [frame.to_ndarray() for frame in moving_texture(2 * count, *size, step)]
        for top, bottom in zip(fields[::2], fields[1::2], strict=True):
            top[1::2] = bottom[1::2]
        frames = [av.VideoFrame.from_ndarray(image, "yuv420p") for image in fields[::2]]
    settings = {"g": "6", "bf": "2", "qmin": "4", "qmax": "8", "sc_threshold": "1000000000", **options}
    return encode(frames, codec=codec, pixel_format=pixel_format, options=settings)


def picture_header(coding, temporal_reference):
    data = bytearray(syntax.write_picture(coding, True))
    data[4], data[5] = temporal_reference >> 2, data[5] | temporal_reference % 4 << 6
    return bytes(data)


def slice_of(row, text):
    bits = BitWriter()
    bits.u(14, row + 1 << 6 | 0b000100)
    bits.u(len(text := text.replace(" ", "")), int(text, 2))
    return bits.to_bytes()


@cache
def field_stream(count=6, seed=0, **settings):
    """Field pictures, which libavcodec cannot make: two I fields, then P fields that move by (2, 1) field samples."""
    planes, rows, pictures = planes_of(moving_texture(1, WIDTH, HEIGHT, seed=seed)[0]), range(HEIGHT // 32), []
    motion = Syntax.blank(WIDTH, HEIGHT // 2)
    motion.vectors_qpel[0], motion.distances[0] = (8, 4), 2
    for index in range(2 * count):
        frame, bottom = divmod(index, 2)
        structure = BOTTOM_FIELD if bottom else TOP_FIELD
        coding = Coding(P if frame else I, (2, 2), picture_structure=structure, **settings)
        coding = coding._replace(frame_pred_frame_dct=0, progressive_frame=0)
        writer, samples = StandIns(INTERLACED, coding), tuple(plane[bottom::2] for plane in planes)
        slices = [
            writer.moving(row, 0, 11, motion, 2) if frame else writer.painted(row, 0, 11, samples, Matrices())
            for row in rows
        ]
        start = b"" if index else syntax.write_sequence(INTERLACED)
        pictures.append((index * TICKS // 2, START_CODE.join([start + picture_header(coding, frame), *slices])))
    return pictures


def truth_of(pictures):
    """libavcodec's planes, in display order."""
    return decode([(stamp, data + bytes(64)) for stamp, data in pictures], "mpeg2video")


def deliver(pictures, lost=lambda picture, code: False, stamped=True):
    """Units, less those for whose picture index and start code `lost` holds. As in a transport stream, what follows
    a gap has no timestamp until the next picture."""
    units, gap = [], 0
    for index, (timestamp, data) in enumerate(pictures):
        for unit in data.split(START_CODE)[1:]:
            if lost(index, unit[0]):
                gap, timestamp = gap + 1, None
            else:
                units.append(Unit(unit, timestamp if stamped else None, gap=packets_lost(gap)))
                gap = 0
    return units


def pictures_of(units, parser=None):
    parser = parser or Mpeg2Parser()
    return list(dict.fromkeys([picture for unit in units for picture in parser.accept(unit)] + parser.finish()))


def play(units, truth=None):
    """Each frame's planes by its number. Holes are painted from `truth`, as a perfect method would."""
    decoder, frames, parts = Mpeg2Decoder(), {}, []
    for picture in pictures_of(units):
        parts.append(picture)
        planes, failed, _ = decoder.decode(
            picture, picture.complete() if picture.read().lost.any() else picture.received()
        )
        assert not failed
        if planes is None:
            continue
        for part in parts if truth else ():
            rows = slice(part.coding.picture_structure == BOTTOM_FIELD, None, 1 + part.coding.is_field)
            for plane, true in zip(planes, truth[picture.poc // 2], strict=True):
                lost = part.read().lost
                mask = np.kron(lost, np.ones(np.array(plane[rows].shape) // lost.shape, bool))
                np.copyto(plane[rows], true[rows], where=mask)
        frames[picture.poc // 2], parts = tuple(plane.copy() for plane in planes), []
    return frames
