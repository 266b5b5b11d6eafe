"""Bounds the work of inventing by what has been received. A few bytes can claim that many large pictures were lost.

Bytes pay for macroblocks, and time pays for pictures. Bytes count only towards pictures of the size that they came
with, so a long stream of small pictures cannot pay for a header that says 8K.
"""

from proxy.codecs.sequence import Sequence
from proxy.snapshot import Flat

# A still scene at 100 bytes a picture, without its key pictures, pays for 1080p that is two fifths lost.
MACROBLOCKS_A_BYTE = 32
FREE_MACROBLOCKS = 1 << 16  # for each new size: two pictures of 4K, and less than one of 8K
MAX_PICTURES = 240  # in a second, and saved up: the longest outage that is back-filled, at the highest usual rate
_PICTURES_A_PICTURE = 4  # a file has no clock, so what is received stands for the time that it took
_LEAST_MACROBLOCKS = 128  # a picture has a cost however small it is


class Allowance(Flat):
    def __init__(self) -> None:
        self._size = 0  # of a picture, in macroblocks
        self._macroblocks = FREE_MACROBLOCKS
        self._pictures = float(MAX_PICTURES)
        self._new_bytes = 0
        self._now: float | None = None

    def note_bytes(self, count: int) -> None:
        self._new_bytes += count

    def note_picture(self, sequence: Sequence, arrival: float, received: bool) -> None:
        size = max(_LEAST_MACROBLOCKS, sequence.coded_width * sequence.coded_height // 256)
        if size > self._size:
            self._macroblocks = min(self._macroblocks, FREE_MACROBLOCKS)
        earned, self._size, self._new_bytes = MACROBLOCKS_A_BYTE * self._new_bytes, size, 0
        self._macroblocks = min(self._macroblocks + earned, FREE_MACROBLOCKS + 2 * MAX_PICTURES * size)
        elapsed_s, self._now = 0.0 if self._now is None else max(0.0, arrival - self._now), arrival
        self._pictures = min(self._pictures + MAX_PICTURES * elapsed_s + _PICTURES_A_PICTURE * received, MAX_PICTURES)

    def covers(self, macroblocks: int) -> bool:
        return macroblocks <= self._macroblocks

    @property
    def covers_a_picture(self) -> bool:
        return self.covers(self._size)

    def spend(self, macroblocks: int) -> None:
        self._macroblocks -= macroblocks

    def grant(self, pictures: int) -> int:
        """How many of these wholly lost pictures may be made."""
        granted = max(0, min(pictures, int(self._pictures), self._macroblocks // max(self._size, 1)))
        self._pictures -= granted
        self.spend(granted * self._size)
        return granted
