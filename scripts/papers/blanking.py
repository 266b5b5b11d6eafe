"""Loss of any set of macroblocks from an H.264 stream, as experiments with the reference software simulate it.

A picture is read and decoded whole. The chosen macroblocks' samples, vectors and modes are then wiped out and
concealed in the decoder's own memory, so later pictures predict from the repair.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from conceal import Method, Picture
from conceal.motion import clear_lost
from conceal.picture import BLOCKS_PER_MACROBLOCK, MACROBLOCK, NOT_INTRA
from proxy.codecs.bits import START_CODE
from proxy.codecs.h264.parser import H264Parser
from proxy.codecs.registry import decoder_class
from proxy.errors import MendcastError
from proxy.loss.coded import CodedVideo
from proxy.trial.clip import Clip
from proxy.trial.encode import encode_clip
from proxy.trial.scenarios import SCENARIOS
from proxy.trial.score import psnr
from proxy.units import Unit

# x264 set up like the reference software: a fixed QP, every partition, and decisions by rate and distortion.
_LIKE_REFERENCE = "ipratio=1:bframes=0:ref=1:weightp=0:partitions=all:subme=7:psy=0:trellis=0"


def encode_h264(clip: Clip, qp: int, parameters: str) -> CodedVideo:
    return encode_clip(clip, replace(SCENARIOS["camera"], parameters=f"qp={qp}:{_LIKE_REFERENCE}:{parameters}"))


def decode(video: CodedVideo) -> Iterator[Picture]:
    """Each picture as soon as it is decoded, with its syntax. Its planes are the decoder's reference."""
    parser, decoder = H264Parser(), decoder_class("h264")()
    for coded in video.pictures:
        units = [Unit(data.rstrip(b"\0"), coded.pts) for data in coded.data.split(START_CODE)[1:]]
        *_, picture = (picture for unit in units for picture in parser.accept(unit))
        syntax, planes = picture.read(), decoder.decode(picture, picture.received()).planes
        if planes is None or syntax.lost.any():
            raise MendcastError("a picture that lost nothing could not be read; please report this clip")
        yield Picture(planes, picture.poc, syntax, picture.intra)


def blanked(picture: Picture, lost: np.ndarray) -> Picture:
    """The same planes with these macroblocks wiped out, and a copy of the syntax without them."""
    syntax = replace(picture.syntax, **{name: array.copy() for name, array in vars(picture.syntax).items()})
    syntax.lost[:] = lost
    clear_lost(syntax)
    syntax.intra_modes[lost.repeat(BLOCKS_PER_MACROBLOCK, 0).repeat(BLOCKS_PER_MACROBLOCK, 1)] = NOT_INTRA
    for plane in picture.planes:
        side = MACROBLOCK * len(plane) // len(picture.planes[0])
        plane[lost.repeat(side, 0).repeat(side, 1)] = 0
    return replace(picture, source=syntax)


def repaired_copy(picture: Picture, lost: np.ndarray, method: Method, neighbours: Sequence[Picture]) -> Picture:
    damaged = blanked(replace(picture, planes=tuple(plane.copy() for plane in picture.planes)), lost)
    method.conceal(damaged, neighbours)
    return damaged


def mean_psnr_db(clip: Clip, pictures: Sequence[Picture], first: int = 0) -> float:
    """Of luma against the source, for pictures that start at the clip's frame `first`."""
    pairs = zip(clip.frames[first:], pictures, strict=True)
    return float(np.mean([psnr(source[0], shown.planes[0][: clip.height, : clip.width]) for source, shown in pairs]))
