import asyncio
import socket
import threading

import pytest
from mendcast import FrameState, MendcastError, UsageError, open_stream

from proxy.inputs.capture import write_capture
from tests.support.listening import until
from tests.support.packets import rtp_stream
from tests.support.pipeline import clip, send, without
from tests.support.tools import free_port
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


@pytest.fixture
def capture(tmp_path):
    write_capture(tmp_path / "flight.pcap", without(rtp_stream(clip("bframes=0:keyint=12")[0]), 5 * TICKS))
    return tmp_path / "flight.pcap"


def own_threads():
    return [thread for thread in threading.enumerate() if thread.name == "mendcast" and not thread.join(10)]


def test_a_live_input_is_read_with_a_plain_loop_and_stopped_from_another_thread():
    pictures, clean = clip()
    with open_stream("rtp://127.0.0.1:0", buffer_frames=24, mask=True) as stream:
        send({port_of(stream): rtp_stream(pictures)}, 4)
        frames = [next(stream) for _ in clean]
        threading.Timer(0.05, stream.stop).start()
        assert list(stream) == []
    assert all(same(frame.planes, planes) for frame, planes in zip(frames, clean, strict=True))
    with socket.socket(type=socket.SOCK_DGRAM) as again:
        again.bind(("127.0.0.1", port_of(stream)))


async def test_a_file_gives_every_frame_either_way_however_small_the_buffer(capture):
    with open_stream(capture, buffer_frames=1) as stream:
        plain = list(stream)
    async with open_stream(str(capture), buffer_frames=1) as stream:
        awaited = [frame async for frame in stream]
    assert len(plain) == 24 and plain[5].state is FrameState.LOST and stream.frames_dropped == 0
    assert all(same(ours.planes, theirs.planes) for ours, theirs in zip(plain, awaited, strict=True))


def test_leaving_a_file_early_ends_its_thread(tmp_path):
    (tmp_path / "long.264").write_bytes(b"".join(data for _, data in clip()[0]) * 200)
    with pytest.raises(KeyError), open_stream(tmp_path / "long.264", buffer_frames=1) as stream:
        raise KeyError(next(stream))
    assert stream.stats.repair.frames.total() < 2400 and not any(thread.is_alive() for thread in own_threads())


async def test_a_wait_that_times_out_loses_no_frame():
    pictures, clean = clip()
    async with open_stream("rtp://127.0.0.1:0", buffer_frames=24) as stream:
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(anext(stream), 0.01)
        send({port_of(stream): rtp_stream(pictures)}, 4)  # blocks this event loop, which the stream does not need
        assert same((await anext(stream)).planes, clean[0])


def test_a_failure_is_raised_on_entering(tmp_path):
    (tmp_path / "notes.txt").write_text("no video")
    with socket.socket(type=socket.SOCK_DGRAM) as taken:
        taken.bind(("127.0.0.1", 0))
        busy = f"rtp://127.0.0.1:{taken.getsockname()[1]}"
        for input, cause in (busy, "in use"), (tmp_path / "notes.txt", "no video"), (tmp_path / "a.ts", "cannot read"):
            with pytest.raises(MendcastError, match=cause), open_stream(input):
                pytest.fail("entered")


def test_a_stream_is_entered_once_and_before_it_is_read(capture):
    stream = open_stream(capture)
    with pytest.raises(UsageError, match="enter the stream"):
        next(stream)
    with stream, pytest.raises(UsageError, match="entered once"), stream:
        pass


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_session_description_is_live_whatever_its_name(encoding, tmp_path):
    port = free_port()
    (tmp_path / "camera.txt").write_text(f"v=0\nc=IN IP4 127.0.0.1\nm=video {port} RTP/AVP 96\n", encoding)
    with open_stream(tmp_path / "camera.txt") as stream:
        assert port_of(stream) == port
