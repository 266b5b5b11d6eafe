"""The DPB's account of its references."""

import pytest

from metrics.repair import RepairStats
from proxy.codecs.registry import decoder_class
from proxy.config.settings import StreamSettings
from proxy.frame import FrameState
from proxy.repair.decoded import Painted, Unpainted
from proxy.repair.loop import RepairLoop
from proxy.units import Start, Unit
from tests.support.h264 import deliver, field_stream
from tests.support.pipeline import clip
from tests.support.video import packets_lost, same, split_units


def start(codec="h264"):
    frames = []
    loop = RepairLoop(StreamSettings(), RepairStats(), frames.append)
    loop.push([Start(codec)])
    return loop, frames


def test_a_damaged_reference_is_unpainted_then_provisional_then_final():
    pictures, _ = clip("bframes=1:b-adapt=0:slices=4")
    loop, _ = start()
    units = iter(deliver(pictures, lost={(1, 2)}))
    while not (frame := loop._source.dpb.latest) or frame.state is FrameState.CLEAN:
        loop.take(next(units))
    assert isinstance(frame.samples, Unpainted)
    stand_ins = frame.memory[0].copy()
    assert (frame.planes[0] != stand_ins).any() and frame.samples is Painted.PROVISIONAL
    shown = frame.frozen(None)
    loop.push(units)
    assert frame.samples is Painted.FINAL
    assert shown.planes[0] is not frame.planes[0]


@pytest.mark.parametrize(("codec", "params", "most"), [("h264", "bframes=0:ref=3", 4), ("h265", "bframes=0:ref=3", 5)])
def test_it_holds_the_references_and_what_they_were_decoded_from(codec, params, most):
    pictures, clean = clip(params, codec=codec)
    loop, _ = start(codec)
    decoder, checked = decoder_class(codec)(), 0
    for timestamp, data in pictures:
        loop.push([Unit(unit, timestamp) for unit in split_units(data)])
        stores = list(loop._source.dpb._references.values())
        assert len(stores) <= most
        if stores:
            (part,), frame = stores[-1]
            assert same(decoder.decode(part.coded, part.slices).planes, clean[checked])
            assert same(frame.planes, clean[checked]) and part.exact
            checked += 1
    assert checked == len(pictures) - 1 and len(stores) >= 3


def test_what_predicts_from_a_damaged_second_field_is_not_clean():
    loop, frames = start()
    loop.push(deliver(field_stream(), lost={(5, 1)}))
    loop.finish()
    assert [frame.state for frame in frames] == ["clean", "clean", "concealed", *["inherited"] * 3]


def test_a_gap_on_an_empty_unit_reaches_the_parser():
    pictures, _ = clip()
    loop, _ = start()
    loop.push([*deliver(pictures[:2]), Unit(b"", gap=packets_lost(7)), Unit(b"\x09\x30", gap=packets_lost(1))])
    assert loop._source.assembler._parser._gap == packets_lost(8)
