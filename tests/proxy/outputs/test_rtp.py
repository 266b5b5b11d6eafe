import contextlib
import itertools
import re
import socket
import struct
from fractions import Fraction

import numpy as np
import pytest

from metrics.output import OutputStats
from proxy.frame import FieldOrder, VideoFormat
from proxy.outputs.formats.rfc4175 import Packetiser
from proxy.outputs.group import OutputGroup
from tests.support.frames import noise_frame, wait_until, write_all
from tests.support.programs import running
from tests.support.tools import free_port, require

FFMPEG = (
    "ffmpeg -v error -protocol_whitelist file,udp,rtp -localaddr 127.0.0.1 -probesize 32 -i out.sdp"
    " -fps_mode passthrough -pix_fmt {pixel_format} -flush_packets 1 -f rawvideo out.yuv"
)
GSTREAMER = (
    "gst-launch-1.0 -q udpsrc address=127.0.0.1 port={port} caps={caps} ! rtpvrawdepay"
    " ! videoconvert dither=none chroma-mode=none matrix-mode=none ! video/x-raw,format={gst_format}"
    " ! filesink buffer-mode=unbuffered location=out.yuv"
)


def as_422(frame):
    luma, *chroma = frame.planes
    return luma.tobytes() + b"".join(np.repeat(plane, len(luma) // len(plane), 0).tobytes() for plane in chroma)


def caps_of(description):
    parameters = description.partition("a=fmtp:96 ")[2].splitlines()[0].split("; ")
    typed = [parameter.replace("=", "=(string)") for parameter in parameters]
    return ",".join(["application/x-rtp,media=video,clock-rate=90000,encoding-name=RAW", *typed])


@pytest.mark.parametrize(
    "receiver, video, option",
    [
        pytest.param(FFMPEG, VideoFormat(1432, 16), "", id="ffmpeg, lines that do not divide evenly"),
        pytest.param(FFMPEG, VideoFormat(64, 96, "yuv422p10le"), "", id="ffmpeg, 10 bits"),
        pytest.param(
            FFMPEG, VideoFormat(64, 48, "yuv422p", field_order=FieldOrder.TOP_FIRST), "&fields=1", id="fields"
        ),
        pytest.param(GSTREAMER, VideoFormat(1432, 16), "", id="gstreamer, lines that do not divide evenly"),
        pytest.param(GSTREAMER, VideoFormat(64, 96, "yuv420p10le"), "", id="gstreamer, 10 bits"),
    ],
)
def test_a_real_receiver_gets_the_right_pixels(tmp_path, receiver, video, option):
    require(receiver.split()[0])
    port, deep = free_port() & ~1, "10" in video.pixel_format
    frames = [noise_frame(index, video) for index in range(3)]
    size, received = len(as_422(frames[0])), tmp_path / "out.yuv"
    group = OutputGroup([f"rtp://127.0.0.1:{port}?sdp={tmp_path}/out.sdp{option}"], OutputStats(), live=False)
    group.send(frames[0])
    command = receiver.format(
        port=port,
        caps=caps_of((tmp_path / "out.sdp").read_text()),
        pixel_format="yuv422p10le" if deep else "yuv422p",
        gst_format="I422_10LE" if deep else "Y42B",
    )
    numbers = itertools.count(1)

    def pictures():
        index = next(numbers)
        group.send(noise_frame(index % 3, video, timestamp=index / 30))
        data = received.read_bytes() if received.exists() else b""
        return {data[start : start + size] for start in range(0, len(data), size)}

    with contextlib.closing(group), running(command.split(), cwd=tmp_path):
        wait_until(lambda: pictures() >= set(map(as_422, frames)), 10)


@pytest.mark.parametrize("segmenting", [True, False])
def test_packets_are_numbered_stamped_and_marked(segmenting, monkeypatch):
    if not segmenting:
        monkeypatch.setattr("proxy.system.datagrams._UDP_SEGMENT", 9999)  # which the kernel refuses
    with socket.socket(type=socket.SOCK_DGRAM) as receiver:
        receiver.bind(("127.0.0.1", 0))
        receiver.settimeout(30)
        write_all([f"rtp://127.0.0.1:{receiver.getsockname()[1]}"], map(noise_frame, range(2)), live=True)
        headers = np.array([struct.unpack_from(">BBHIIHHHH", receiver.recv(2000)) for _ in range(96)])
    _, marker_and_type, sequence, timestamp, _, _, length, line, _ = headers.T
    assert list(np.flatnonzero(marker_and_type & 0x80)) == [47, 95]
    assert set(np.diff(sequence)) == {1} and set(length) == {128}
    assert list((timestamp - timestamp[0]) % 2**32) == [0] * 48 + [3000] * 48
    assert list(line) == [*range(48)] * 2


@pytest.mark.parametrize("pixel_format", ["gray", "gray12le", "yuv411p", "yuv420p9le", "yuv444p", "yuv444p16le"])
def test_other_formats_and_odd_sizes_keep_their_luma(pixel_format):
    frame = noise_frame(0, VideoFormat(35, 17, pixel_format))
    payload = Packetiser(frame.format, False).packets(frame)[:, 20:]
    depth = 8 if frame.planes[0].itemsize == 1 else 10
    samples = np.unpackbits(payload, axis=1).reshape(17, 72, depth) @ (1 << np.arange(depth)[::-1])
    scale = 2.0 ** (depth - int(frame.planes[0].max()).bit_length())
    assert np.array_equal(samples[:, 1::2][:, :35], np.floor(frame.planes[0] * scale))
    if pixel_format.startswith("gray"):
        assert set(samples[:, ::2].flat) == {1 << depth - 1}


def test_interlaced_chroma_stays_in_its_own_field():
    frame = noise_frame(0, VideoFormat(16, 8, field_order=FieldOrder.TOP_FIRST))
    blue = Packetiser(frame.format, False).packets(frame)[:, 20::4]
    assert np.array_equal(blue, frame.planes[1][[0, 1, 0, 1, 2, 3, 2, 3]])


def test_the_sdp_says_what_the_video_is():
    video = VideoFormat(720, 480, "yuv420p", Fraction(30000, 1001), Fraction(10, 11), FieldOrder.TOP_FIRST, True)
    description = Packetiser(video, True).description("192.0.2.1", "239.1.2.3", 5006)
    for part in ("c=IN IP4 239.1.2.3/1", "exactframerate=30000/1001", "RANGE=FULL", "PAR=10:11", "top-field-first"):
        assert part in description


@pytest.mark.parametrize(
    ("height", "colour", "expected"),
    [
        (480, (1, 1, 1), "colorimetry=BT709-2"),
        (720, (5, 6, 5), "colorimetry=BT601-5"),
        (720, (1, 1, 6), "colorimetry=BT601-5"),
        (480, (1, 2, 2), "colorimetry=BT709-2"),
        (720, (9, 14, 9), "colorimetry=BT2020"),
        (720, (9, 18, 9), "colorimetry=BT2100; .* TCS=HLG"),
        (720, (2, 2, 2), "colorimetry=BT709-2"),
        (576, (2, 2, 2), "colorimetry=BT601-5"),
    ],
)
def test_the_sdp_has_the_streams_own_colours(height, colour, expected):
    video = VideoFormat(64, height, "yuv420p", Fraction(25), None, FieldOrder.PROGRESSIVE, False, *colour)
    assert re.search(expected, Packetiser(video, False).description("127.0.0.1", "127.0.0.1", 5006))
