import asyncio
import re

import pytest

from proxy import FrameState, UsageError, open_stream
from tests.support.listening import until
from tests.support.packets import rtp_stream
from tests.support.pipeline import clip, send, without
from tests.support.tools import ROOT, free_port
from tests.support.video import TICKS, same


def port_of(stream):
    return int(stream.address.rpartition(":")[2])


async def test_frames_come_with_their_timestamps_and_masks():
    pictures, clean = clip("bframes=0:keyint=12")
    async with open_stream("rtp://127.0.0.1:0", buffer_frames=24) as stream:
        await asyncio.to_thread(send, {port_of(stream): without(rtp_stream(pictures), 5 * TICKS)})
        frames = [await anext(stream) for _ in clean]
        stream.stop()
        assert [frame async for frame in stream] == []
    assert [frame.timestamp for frame in frames] == pytest.approx([index / 30 for index in range(24)])
    assert [index for index, frame in enumerate(frames) if frame.concealed.any()] == [5]
    assert frames[5].state is FrameState.LOST and same(frames[-1].planes, clean[-1])


async def test_a_slow_reader_loses_the_oldest_frames():
    pictures, clean = clip()
    async with open_stream("rtp://127.0.0.1:0", buffer_frames=2) as stream:
        await asyncio.to_thread(send, {port_of(stream): rtp_stream(pictures)}, 4)
        await until(lambda: stream.frames_dropped >= 22)
        stream.stop()
        frames = [frame async for frame in stream]
    assert all(same(frame.planes, planes) for frame, planes in zip(frames, clean[-2:], strict=True))


@pytest.mark.parametrize(
    "options", [{"metod": "atm"}, {"method": "best"}, {"buffer_frames": 0}, {"buffer_frames": "8"}]
)
async def test_a_wrong_option_is_a_usage_error(options):
    with pytest.raises(UsageError):
        async with open_stream("rtp://127.0.0.1:0", **options):
            pass


async def test_the_example_in_the_manual(capsys):
    port = free_port()
    example = re.search(r"```python\n(.*?)```", (ROOT / "docs/python-api.md").read_text(), re.DOTALL)[1]
    names = {"__name__": "example"}
    exec(example.replace("0.0.0.0:5004", f"127.0.0.1:{port}"), names)
    watching = asyncio.create_task(names["watch"]())
    printed = ""
    while "lost" not in printed and not watching.done():
        await asyncio.to_thread(send, {port: without(rtp_stream(clip()[0], ssrc=len(printed) + 1), 5 * TICKS)})
        printed += capsys.readouterr().out
    watching.cancel()
    await asyncio.wait([watching])
    assert "lost: 100% of 176x144 painted" in printed


async def test_two_streams_at_once_one_named_by_a_path(tmp_path):
    pictures, clean = clip()
    port = free_port()
    (tmp_path / "a.sdp").write_text(f"v=0\nc=IN IP4 127.0.0.1\nm=video {port} RTP/AVP 96\na=rtpmap:96 H264/90000\n")

    async def first_frame(source):
        async with open_stream(source, buffer_frames=24) as stream:
            await asyncio.to_thread(send, {port_of(stream): rtp_stream(pictures)}, 4)
            async for frame in stream:
                return frame

    frames = await asyncio.gather(first_frame(tmp_path / "a.sdp"), first_frame("rtp://127.0.0.1:0"))
    assert all(same(frame.planes, clean[0]) for frame in frames)
