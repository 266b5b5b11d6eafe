"""An H.264 stream over RTP, three slices a picture. trace.txt takes one slice of picture 7, and all of picture 12."""

import socket
import struct
import time
from pathlib import Path

from tests.support.video import decode, encode, moving_texture, split_units

HERE = Path(__file__).parent
FRAMES = 20
_PICTURES = encode(moving_texture(FRAMES), "bframes=0:slices=3:keyint=16")
SENT = decode(_PICTURES)


def send(port):
    sequence = 0
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for timestamp, data in _PICTURES:
            units = split_units(data)
            for left, unit in zip(reversed(range(len(units))), units, strict=True):
                header = struct.pack("!BBHII", 0x80, 96 | (left == 0) << 7, sequence, timestamp, 1)
                sender.sendto(header + unit, ("127.0.0.1", port))
                sequence += 1
            time.sleep(1 / 30)
