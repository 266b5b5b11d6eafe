"""Mutated streams. NUMBA_BOUNDSCHECK=1 catches stray accesses."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from proxy.codecs.errors import BitstreamError
from proxy.codecs.h265.decoder import H265Decoder
from proxy.codecs.h265.parser import H265Parser
from proxy.codecs.h265.references.rps import RpsEntry
from tests.support import h265_synthetic as synthetic
from tests.support.fuzz import fuzz
from tests.support.h265 import SLICED, coded, flat, planes_from, units_of
from tests.support.video import packets_lost

LARGEST_DECODED = 1 << 18  # samples; a mutated size would only make the run slow


def seed_streams():
    tools = "amp=1:rect=1:tskip=1:max-merge=5:tu-inter-depth=3:weightb=1:ref=4:keyint=5:crf=30:aq-mode=1"
    streams = [
        flat(units_of(coded(params, 8, (72, 64), pixel_format)))
        for params, pixel_format in ((tools, "yuv420p"), (SLICED, "yuv420p10le"), ("cu-lossless=1:rd=3", "yuv422p"))
    ]
    source = synthetic.Synthesiser(synthetic.sps(log2_ctb=4, pcm=True), synthetic.pps(tiles=(3, 2)))
    entries = ([RpsEntry(poc - 1, True), RpsEntry(0, True, long_term=True)] for poc in range(2, 6))
    later = [source.picture(poc, listed, 1, (9, 3), dependent=poc % 2 == 0) for poc, listed in enumerate(entries, 2)]
    return [*streams, flat([source.first(), source.picture(1, [RpsEntry(0, True)], 1), *later])]


def mutate(unit, rng):
    data = bytearray(unit.data)
    position = rng.randrange(len(data) if rng.random() < 0.5 else min(len(data), rng.choice((8, 40))))
    kind = rng.randrange(6)
    if kind == 0:
        return replace(unit, data=unit.data[:position], cut=rng.random() < 0.8)
    if kind == 1:
        data[position:] = rng.randbytes(rng.randrange(600))
    elif kind == 2:
        data[position:] = bytes([rng.choice((0, 255))]) * rng.randrange(600)
    else:
        data[position] ^= 1 << rng.randrange(8)
    return replace(unit, data=bytes(data), gap=packets_lost(rng.randrange(2)))


def finish(decoder, picture, rng):
    """Returns whether it gave a frame."""
    sequence = picture.sequence
    if sequence.coded_width * sequence.coded_height > LARGEST_DECODED:
        return False
    syntax = picture.read()
    if syntax.lost.any():
        noise = np.random.default_rng(rng.randrange(1000))
        syntax.vectors_qpel[:] = noise.integers(-(2**15), 2**15, syntax.vectors_qpel.shape)
        syntax.distances[:] = noise.choice([0, 0, 1, -2, 2**15 - 1, -(2**15)], syntax.distances.shape)
    planes = planes_from(decoder, picture)
    assert planes is None or planes[0].shape == (sequence.coded_height, sequence.coded_width)
    return planes is not None


def run(streams, rng):
    parser = H265Parser()
    share = rng.choice((0.05, 0.2, 0.5))
    pictures = []
    for unit in rng.choice(streams) + rng.choice(streams) * rng.randrange(2):
        if rng.random() < share / 3:
            continue
        unit = mutate(unit, rng) if rng.random() < share else unit
        parser.ends_picture(unit)
        with suppress(BitstreamError):
            pictures += parser.accept(unit)
    decoder = H265Decoder()
    return [finish(decoder, picture, rng) for picture in dict.fromkeys(pictures)]


def test_mutated_streams_raise_only_bitstream_errors_and_mostly_decode():
    streams, outcomes = seed_streams(), []
    H265Parser.warm_up()
    fuzz(lambda rng: outcomes.extend(run(streams, rng)), 200)
    assert sum(outcomes) > 0.9 * len(outcomes) > 0
