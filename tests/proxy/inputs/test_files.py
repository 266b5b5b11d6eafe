"""Transport and elementary streams in files, and files that are neither."""

import os
import random
import threading
import tracemalloc

import pytest

from proxy.errors import MendcastError
from proxy.inputs.files import open_file
from tests.support.packets import Received, chunks, made_up_pictures, ts_packets, units_of

PICTURES = made_up_pictures()
PACKETS = ts_packets(PICTURES)
STREAMS = {
    "ts": b"".join(PACKETS),
    "m2ts": b"".join(b"\x80\0\0\1" + packet for packet in PACKETS),
    "204 bytes": b"".join(packet + bytes(16) for packet in PACKETS),
    "ts cut inside a packet": PACKETS[5][77:] + b"".join(PACKETS),
    "ts between junk": random.Random(0).randbytes(5000) + b"".join(PACKETS) + PACKETS[0][:99],
    "annex b": b"".join(data for _, data in PICTURES),
    "annex b cut inside a unit": b"\x91" * 5000 + b"".join(data for _, data in PICTURES),
}


def read(path):
    with open_file(path) as file:
        return Received(file)


@pytest.mark.parametrize("kind", STREAMS)
def test_streams_are_known_by_content(tmp_path, kind):
    (tmp_path / "input.mp4").write_bytes(STREAMS[kind])
    assert read(tmp_path / "input.mp4").data == units_of(PICTURES)


def test_parameter_sets_in_a_piece_that_looks_like_rtp(tmp_path):
    (tmp_path / "input").write_bytes(b"\0\0\1\x06" + b"\x80" * 1400 + STREAMS["annex b"])
    assert read(tmp_path / "input").data[1:] == units_of(PICTURES)


def test_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=pipe.write_bytes, args=[STREAMS["ts"]])
    writer.start()
    assert read(pipe).data == units_of(PICTURES)
    writer.join()


def test_a_file_is_not_held_in_memory(tmp_path):
    (tmp_path / "long.ts").write_bytes(STREAMS["ts"] * 500)
    tracemalloc.start()
    with open_file(tmp_path / "long.ts") as file:
        total = sum(len(datagram.data) for datagram in file)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == file.size > 4 * peak


@pytest.mark.parametrize(
    "content, words",
    [
        (b"", "is empty"),
        (b"\0\0\0\x20ftypisom" + STREAMS["annex b"], "MP4.*ffmpeg -i FILE -c copy"),
        (b"\x1a\x45\xdf\xa3" + bytes(99), "Matroska"),
        (b"\0\0\1\xba" + bytes(99), "program stream"),
        (b"YUV4MPEG2 W2 H2\n", "raw video"),
        (b"v=0\r\nm=video 5004 RTP/AVP 96\r\n", "session description"),
        (b"snoop\0\0\0" + STREAMS["ts"], "snoop capture.*editcap"),
        (b"PK\3\4" + STREAMS["ts"], "zip archive; unpack"),
        (b"".join(bytes(58) + part for part in chunks(STREAMS["ts"] * 3, 1316)), "58 other bytes"),
        (b"just some words", "holds no video"),
        (b"\x1f\x8b and no more", "is empty"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_files_get_one_line(tmp_path, content, words):
    (tmp_path / "input").write_bytes(content)
    with pytest.raises(MendcastError, match=words):
        open_file(tmp_path / "input")


@pytest.mark.parametrize("name", ["missing", "."])
def test_an_unreadable_path(tmp_path, name):
    with pytest.raises(MendcastError, match="cannot read"):
        open_file(tmp_path / name)
