"""Closed captions in a video stream: ATSC A/53's cc_data, in MPEG-2 user data or in an SEI message (A/72).

    "GA94"  user_data_type_code:8  reserved:1 process_cc_data_flag:1 zero:1 cc_count:5  reserved:8  triplets...

Its first five bytes mark it well enough that the syntax around it, which differs by codec, need not be read.
"""

from proxy.codecs.bits import unescape

CC_DATA = b"GA94\x03"
PROCESS_CC_DATA, MOST_TRIPLETS = 0x40, 31
_MAX_BYTES = 8 * 3 * MOST_TRIPLETS  # for one picture, which as a rule has one message


class CaptionCollector:
    """Keeps the latest run of units with captions, for the picture whose slices follow."""

    def __init__(self) -> None:
        self.data = b""
        self._in_run = False

    def add(self, unit: bytes) -> None:
        """A unit that is no slice, or a slice that cannot be used."""
        earlier, self._in_run = self.data if self._in_run else b"", CC_DATA in unit
        if self._in_run:
            self.data = (earlier + b"".join(map(_triplets, unescape(unit).split(CC_DATA)[1:])))[:_MAX_BYTES]

    def take(self) -> bytes:
        data, self.data = self.data, b""
        return data


def _triplets(message: bytes) -> bytes:
    """The whole ones, as a loss may have cut it."""
    if not (message and message[0] & PROCESS_CC_DATA):
        return b""
    return message[2:][: 3 * min(message[0] & MOST_TRIPLETS, (len(message) - 2) // 3)]
