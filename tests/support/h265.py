"""Generated H.265 streams, and a repair loop that knows the truth."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from proxy.codecs.h265.decoder import H265Decoder
from proxy.codecs.h265.headers import nal
from proxy.codecs.h265.parser import H265Parser
from proxy.units import Unit
from tests.support.video import encode, moving_texture, packets_lost, same, split_units

SLICED = "ctu=16:slices=3:pools=2"  # x265 makes slices only with wavefronts, and those only with a thread pool
UNFILTERED = "no-deblock=1:no-sao=1"


@cache
def coded(params="", count=10, size=(136, 104), pixel_format="yuv420p", preset="fast"):
    """(timestamp, bytes) for each picture. The default size leaves coding blocks of 8x8 at two edges."""
    frames = moving_texture(count, *size)
    return encode(frames, f"info=0:pools=none:{params}", "libx265", pixel_format, {"preset": preset})


def units_of(pictures):
    """A list of units for each picture."""
    return [[Unit(data, timestamp) for data in split_units(unit)] for timestamp, unit in pictures]


def is_slice(unit):
    return unit.data[0] >> 1 in nal.SLICES


def without(pictures, is_lost):
    """All units but those for which `is_lost(picture index, slice index)` holds, with the gaps marked."""
    units, lost = [], 0
    for index, picture in enumerate(pictures):
        others = sum(not is_slice(unit) for unit in picture)
        for position, unit in enumerate(picture, -others):
            if position >= 0 and is_lost(index, position):
                lost += 1
            else:
                units.append(replace(unit, gap=packets_lost(lost)))
                lost = 0
    return units


def flat(pictures):
    return [unit for picture in pictures for unit in picture]


def accept_all(parser, units):
    """The pictures, in coding order."""
    return list(dict.fromkeys(picture for unit in units for picture in parser.accept(unit)))


def planes_from(decoder, picture):
    """With stand-ins, if it needs any."""
    return decoder.decode(picture, picture.complete() if picture.read().lost.any() else picture.received()).planes


@dataclass
class Decoded:
    picture: object
    planes: tuple


def play(units, truth=None, true_motion=True):
    """Decode by (epoch, POC). With `truth`, from an earlier call, what is lost gets its true motion and samples."""
    decoder, result = H265Decoder(), {}
    for picture in accept_all(H265Parser(), units):
        key, syntax = (picture.epoch, picture.poc), picture.read()
        damaged = syntax.lost.any()
        if damaged and truth and true_motion:
            copy_lost_motion(truth[key].picture.read(), syntax)
        planes = planes_from(decoder, picture)
        assert planes is not None, key
        result[key] = Decoded(picture, tuple(plane.copy() for plane in planes))
        if damaged and truth:
            for plane, true_plane in zip(planes, truth[key].planes, strict=True):
                plane[:] = true_plane
    return result


def copy_lost_motion(source, syntax):
    blocks = syntax.lost.repeat(4, 0).repeat(4, 1)
    syntax.vectors_qpel[:, blocks] = source.vectors_qpel[:, blocks]
    syntax.distances[:, blocks] = source.distances[:, blocks]
    syntax.intra_modes[blocks] = source.intra_modes[blocks]


def wrong_pictures(result, truth):
    """Those that arrived whole and yet differ."""
    whole = (key for key, decoded in result.items() if not decoded.picture.read().lost.any())
    return [key for key in whole if not same(result[key].planes, truth[key].planes)]


def received_luma(decoded, margin=0):
    """A mask of the samples that arrived, less those within `margin` of a lost one."""
    height, width = decoded.planes[0].shape
    lost = np.pad(decoded.picture.read().lost.repeat(16, 0).repeat(16, 1)[:height, :width], margin)
    shifts = (0, margin, 2 * margin)
    return ~np.any([lost[y : y + height, x : x + width] for y in shifts for x in shifts], axis=0)
