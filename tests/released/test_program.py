"""A program written against release 0.1.0 (commit 135e274) keeps working.

Nothing in this folder is edited to make it pass, and none of it imports an internal name.
"""

import asyncio
import inspect
import pkgutil
from fractions import Fraction

import numpy as np
import pytest

import conceal
import proxy
from conceal.canvas import Canvas
from conceal.motion import Motion
from tests.released.sender import FRAMES, HERE, SENT, send

# A dataclass's parameters are its fields.
SIGNATURES = {
    "proxy:open_stream": "input, *, buffer_frames=8, **options",
    "proxy:FrameStream.stop": "self",
    "proxy:Frame": "planes, format, timestamp, state, concealed, source_timestamp=None, arrival=0.0, reordered=False",
    "proxy:VideoFormat": "width, height, pixel_format='yuv420p', rate=30, sample_aspect=None, "
    "field_order='progressive', full_range=False",
    "conceal:create": "name",
    "conceal:Picture": "planes, time, source, intra=False, damaged=True, bit_depth=8, interlaced=False, "
    "bottom_field=False, partner=None",
    "conceal:Syntax": "lost, vectors_qpel, distances, intra_modes",
    "conceal:Syntax.blank": "width, height, lost=False",
    "conceal:Method.estimate": "self, picture, neighbours",
    "conceal:Method.conceal": "self, picture, neighbours, effort=2",
    "conceal:Method.revises": "self, picture",
    "conceal:Method.revise": "self, picture, neighbours, later, effort=2",
    "conceal.motion:Motion.assign": "self, row, column, vector_qpel",
}
METHODS = "auto copy atm avg bma dmve ema iema lagrange mavg mbma mean median ofa zero intra-mode predictors weighted"


def test_the_public_names_remain():
    streams = {"FieldOrder", "Frame", "FrameState", "FrameStream", "MendcastError", "UsageError", "VideoFormat"}
    for package, names in (
        (proxy, streams | {"open_stream"}),
        (conceal, {"Effort", "Method", "Picture", "Syntax", "create"}),
    ):
        assert names <= {name for name in package.__all__ if getattr(package, name)}
    assert issubclass(proxy.UsageError, proxy.MendcastError)
    assert [conceal.Effort[name] for name in ("MINIMAL", "REDUCED", "FULL")] == [0, 1, 2]
    for kind, values in (
        (proxy.FrameState, "clean inherited concealed lost held"),
        (proxy.FieldOrder, "progressive top_first bottom_first"),
    ):
        assert [kind[value.upper()] for value in values.split()] == values.split()


@pytest.mark.parametrize("name", SIGNATURES)
def test_old_calls_still_bind(name):
    now = inspect.signature(pkgutil.resolve_name(name)).parameters
    old = inspect.signature(eval(f"lambda {SIGNATURES[name]}: None")).parameters
    for place, was in enumerate(old.values()):
        if was.kind is was.POSITIONAL_OR_KEYWORD:
            assert (list(now)[place], now[was.name].kind) == (was.name, was.kind)
        if was.default is not was.empty:
            assert now[was.name].default == was.default
    for added in (now[key] for key in now.keys() - old.keys()):
        assert added.default is not added.empty or added.kind in (added.VAR_KEYWORD, added.VAR_POSITIONAL)


def damaged_pan():
    """The scene, a picture of it that lacks a row of macroblocks, and its reference."""
    scene = np.random.default_rng(0).integers(0, 256, (144, 180), np.uint8)
    reference = conceal.Picture((scene[:, :176],), time=0, source=conceal.Syntax.blank(176, 144))
    damaged = conceal.Picture((scene[:, 4:].copy(),), time=1, source=lambda: conceal.Syntax.blank(176, 144))
    damaged.planes[0][64:80] = 0
    damaged.syntax.lost[4] = True
    return scene, damaged, reference


def test_an_array_is_repaired():
    scene, damaged, reference = damaged_pan()
    assert conceal.create("dmve").conceal(damaged, [reference], effort=conceal.Effort.FULL) == {"dmve": 11}
    assert np.array_equal(damaged.planes[0][:, :160], scene[:, 4:164])
    assert damaged.syntax.vectors_qpel[0, 16, 0].tolist() == [16, 0] and damaged.syntax.distances[0, 16, 0] == 1


def test_every_method_keeps_its_name():
    assert all(isinstance(conceal.create(name), conceal.Method) for name in [*METHODS.split(), "iema+weighted"])
    with pytest.raises(ValueError):
        conceal.create("best")


def test_a_subclass_of_method_needs_only_conceal():
    class Idle(conceal.Method):
        def conceal(self, picture, neighbours, effort=None):
            return {}

    _, damaged, reference = damaged_pan()
    assert not Idle().revises(damaged) and Idle().revise(damaged, [reference], reference) == {}


def test_an_added_method_finds_what_the_manual_told_it_of():
    _, damaged, reference = damaged_pan()
    assert callable(pkgutil.resolve_name("conceal.jit:kernel"))
    motion = Motion(damaged, reference)
    assert list(motion.lost_macroblocks()) == [(4, column) for column in range(11)] and not motion.known.any()
    motion.assign(4, 0, (16, 0))
    assert motion.vectors_qpel[motion.known].tolist() == [[16, 0]] * 16
    assert np.array_equal(motion.samples, damaged.planes[0]) and np.array_equal(motion.reference, reference.planes[0])
    canvas = Canvas.of(damaged)
    assert canvas.planes[0].dtype == np.uint16 and (canvas.planes[0][64:80] == 128).all()
    assert np.array_equal(canvas.lost, damaged.syntax.lost) and canvas.intra_modes.shape == (36, 44)


async def test_frames_are_read_from_a_stream():
    options = {"method": "copy", "on_damage": "conceal", "budget_ms": 10_000, "reorder_ms": 20, "seed": 1}
    options |= {"source": "127.0.0.1", "fec": False, "rtcp": False, "rtsp_transport": "auto"}
    options |= dict.fromkeys(("program", "sdp", "interface", "rtcp_to"))
    loss = f"trace={HERE / 'trace.txt'}"
    async with proxy.open_stream("rtp://127.0.0.1:0", buffer_frames=FRAMES, loss=loss, **options) as stream:
        await asyncio.to_thread(send, int(stream.address.rpartition(":")[2]))
        frames = [await anext(stream) for _ in range(FRAMES)]
        stream.stop()
        assert [frame async for frame in stream] == []
    assert isinstance(stream, proxy.FrameStream) and stream.frames_dropped == 0 and stream.stats
    assert [frame.timestamp for frame in frames] == pytest.approx([index / 30 for index in range(FRAMES)])
    assert frames[1].source_timestamp - frames[0].source_timestamp == 3000
    assert frames[0].format == proxy.VideoFormat(176, 144, rate=Fraction(30))
    assert {index: frame.state for index, frame in enumerate(frames) if frame.concealed.any()} == {
        7: "concealed",
        12: "lost",
    }
    for index in (*range(7), *range(16, FRAMES)):
        assert frames[index].state is proxy.FrameState.CLEAN and frames[index].concealed.shape == (9, 11)
        assert all(map(np.array_equal, frames[index].planes, SENT[index]))


async def test_a_wrong_option_is_a_usage_error():
    with pytest.raises(proxy.UsageError):
        async with proxy.open_stream("rtp://127.0.0.1:0", method="best"):
            pass
