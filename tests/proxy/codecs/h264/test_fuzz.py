"""Mangled streams through parser and decoder."""

from dataclasses import replace

from proxy.codecs.h264.decoder import H264Decoder
from proxy.codecs.h264.parser import H264Parser
from tests.support.fuzz import fuzz
from tests.support.h264 import P_ONLY, deliver, field_stream, pictures_of, stream
from tests.support.video import packets_lost


def mangle(unit, rng):
    data = bytearray(unit.data)
    kind = rng.randrange(5)
    if kind == 0:
        return replace(unit, data=unit.data[: rng.randint(1, len(data))], cut=rng.random() < 0.7)
    if kind == 1:
        return replace(unit, gap=packets_lost(rng.randrange(40)), timestamp=rng.choice([None, rng.getrandbits(20)]))
    for _ in range(rng.randint(1, 3)):
        data[rng.randrange(min(len(data), rng.choice([4, 12, len(data)])))] ^= 1 << rng.randrange(8)
    return replace(unit, data=bytes(data))


def mangled_units(rng):
    sources = [
        stream(f"{P_ONLY}:slices=4"),
        stream("bframes=3:ref=4:slices=2:keyint=8"),
        stream("cabac=0:direct=temporal"),
        stream("bff=1:slices=2"),
        stream("slices=2", 6, "yuv422p10le"),
        field_stream(cabac=0),
        field_stream(cabac=1),
    ]
    units = [unit for source in rng.sample(sources, rng.randint(1, 2)) for unit in deliver(source)]
    rate = rng.choice([0.03, 0.1, 0.3])
    for _ in range(rng.randrange(4)):
        units.insert(rng.randrange(len(units)), rng.choice(units))
    return [mangle(unit, rng) if rng.random() < rate else unit for unit in units if rng.random() > rate / 2]


def run(rng):
    """The number of frames decoded."""
    native = rng.random() < 0.1
    parser, decoder = H264Parser(), H264Decoder(native, threads=rng.randint(1, 3))
    units, frames = mangled_units(rng), 0
    for picture in pictures_of(units, parser, decoder if rng.random() < 0.5 else None):
        parser.ends_picture(rng.choice(units))
        slices = picture.received()
        if rng.random() < 0.8 and picture.read().lost.any() and not native:
            picture.read().vectors_qpel[:] = rng.randint(-32768, 32767)
            picture.read().distances[:] = rng.randint(-3, 3)
            slices = picture.complete(decoder.preview(picture) if not picture.ends_frame else None)
        if (planes := decoder.decode(picture, slices).planes) is not None:
            assert planes[0].shape == (picture.sequence.coded_height, picture.sequence.coded_width)
            frames += 1
    return frames


def test_mangled_streams_raise_nothing_and_still_give_frames():
    frames = []
    fuzz(lambda rng: frames.append(run(rng)), 150)
    assert sum(frames) > 5 * len(frames)
