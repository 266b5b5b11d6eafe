"""H.264 streams with chosen losses, and the least loop that can drive the parser and the decoder over them."""

from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np

from conceal.picture import Syntax
from proxy.codecs.bits import START_CODE
from proxy.codecs.errors import BitstreamError
from proxy.codecs.h264.decoder import H264Decoder
from proxy.codecs.h264.headers.slice_header import P
from proxy.codecs.h264.inference.invent import blank_header
from proxy.codecs.h264.parser import H264Parser
from proxy.codecs.h264.references.lists import Reference
from proxy.codecs.h264.references.poc import FieldPocs
from proxy.codecs.h264.stand_in.writer import StandInWriter
from proxy.codecs.sequence import Structure
from proxy.units import Unit
from tests.support.video import TICKS, decode, encode, moving_texture, packets_lost, planes_of, same, split_units

WIDTH, HEIGHT = 96, 64
P_ONLY = "bframes=0:ref=2"
PLAIN_B = "bframes=2:b-adapt=0:b-pyramid=none:direct=none:ref=2"
PYRAMID = "bframes=3:b-adapt=0:direct=none:ref=3"


@cache
def stream(params, count=14, pixel_format="yuv420p"):
    """(timestamp, bytes) for each picture in coding poc."""
    return encode(moving_texture(count, WIDTH, HEIGHT), params, pixel_format=pixel_format)


def truth_of(pictures):
    """libavcodec's planes by timestamp."""
    return dict(
        zip(sorted(timestamp for timestamp, _ in pictures if timestamp % TICKS == 0), decode(pictures), strict=True)
    )


def is_slice(data):
    return data[0] & 31 in (1, 5)


def deliver(pictures, lost=(), cut=(), stamped=True):
    """Units. `lost` holds picture indices and (picture, slice) pairs; `cut` holds pairs that keep their first half."""
    units, gap = [], 0
    for index, (timestamp, data) in enumerate(pictures):
        number = -1
        for unit in split_units(data):
            number += is_slice(unit)
            place = (index, number if is_slice(unit) else None)
            if index in lost or place in lost:
                gap += 1
                continue
            kept = unit[: len(unit) // 2] if place in cut else unit
            units.append(Unit(kept, timestamp if stamped else None, gap=packets_lost(gap), cut=place in cut))
            gap = int(place in cut)
    return units


def pictures_of(units, parser=None, advancing=None):
    """Each picture, closed, once the next has begun. `advancing` is a decoder that starts on the open one."""
    parser, current = parser or H264Parser(), None

    def touched():
        for unit in units:
            with suppress(BitstreamError):
                yield from parser.accept(unit)
                if advancing and current is not None and not (unit.cut or unit.gap or current.invented):
                    advancing.advance(current)
        yield from [*parser.finish(), None]

    for picture in touched():
        if current is not None and picture is not current:
            current.closed = True
            yield current
        current = picture


def play(units, truth=None, estimate=None, advance=False):
    """(first picture, planes) for each frame in coding poc. Damaged frames are painted with `truth`."""
    decoder, frames, first, damaged = H264Decoder(), [], None, False
    for picture in pictures_of(units, advancing=decoder if advance else None):
        if not picture.second_field:
            first, damaged = picture, False
        slices = picture.received()
        if picture.read().lost.any():
            damaged = True
            slices = picture.complete(estimate(picture) if estimate else None)
        planes = decoder.decode(picture, slices).planes
        if planes is None:
            continue
        if damaged and truth is not None:
            for plane, true in zip(planes, truth[first.timestamp], strict=True):
                plane[:] = true
        frames.append((first, tuple(plane.copy() for plane in planes)))
    return frames


def wrong_frames(frames, truth):
    return [picture.timestamp // TICKS for picture, planes in frames if not same(planes, truth[picture.timestamp])]


@cache
def field_stream(count=6, cabac=1, seed=0):
    """Field pictures, which x264 cannot make: an I_PCM frame and then moving P fields, by the stand-in writer."""
    coded = stream(f"bff=1:cabac={cabac}:bframes=1:ref=2", 2)
    sets = [unit for unit in split_units(coded[0][1]) if unit[0] & 31 in (7, 8)]
    like = next(pictures_of(deliver(coded))).header
    source = planes_of(moving_texture(1, WIDTH, HEIGHT, seed=seed)[0])
    rng, pictures = np.random.default_rng(seed), []
    for poc in range(2 * count):
        header = replace(blank_header(like, poc // 2, bool(poc % 2)), idr=poc == 0)
        header.pic_order_cnt_lsb = poc % (1 << like.pps.sps.log2_max_pic_order_cnt_lsb)
        syntax, lists = Syntax.blank(WIDTH, HEIGHT // 2), ((), ())
        if poc >= 2:
            header = replace(header, slice_type=P, num_ref_idx_active=(1, 0))
            lists = ((Reference(poc - 2, FieldPocs(0, 0), Structure.TOP_FIELD, False, ()),), ())
            syntax.vectors_qpel[0], syntax.distances[0] = rng.integers(-9, 10, syntax.vectors_qpel.shape[1:]), 2
        writer = StandInWriter(syntax, poc, tuple(plane[poc % 2 :: 2] for plane in source))
        half = header.size_in_mbs // 2
        slices = [writer.write(header, lists, first, first + half) for first in (0, half)]
        pictures.append((poc * TICKS // 2, START_CODE.join([b"\0", *sets * (poc == 0), *slices])))
    return pictures
