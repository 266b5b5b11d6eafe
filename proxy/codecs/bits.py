"""Reading and writing headers bit by bit. Slice data has its own compiled readers."""

import re

from proxy.codecs.errors import BitstreamError

START_CODE = b"\0\0\1"
_NEEDS_ESCAPE = re.compile(rb"\x00\x00(?=[\x00-\x03])")
_WINDOW_BYTES = 32  # most headers fit, and the integer stays small


def unescape(data: bytes) -> bytes:
    """Remove emulation prevention bytes (H.264 7.4.1, H.265 7.4.2)."""
    return data.replace(b"\0\0\3", b"\0\0")


def escape(data: bytes) -> bytes:
    return _NEEDS_ESCAPE.sub(b"\0\0\3", data)


class BitReader:
    """Most significant bit first. Reading past the end raises BitstreamError."""

    __slots__ = ("_held", "_loaded", "_window", "data")

    def __init__(self, data: bytes) -> None:
        self.data = data
        self._window = 0  # the `_held` bits that are loaded and not yet read
        self._held = 0
        self._loaded = 0

    @property
    def position(self) -> int:
        return 8 * self._loaded - self._held

    def _load(self) -> None:
        more = self.data[self._loaded : self._loaded + _WINDOW_BYTES]
        if not more:
            raise BitstreamError(f"a header runs past the end of its {len(self.data)} bytes")
        self._window = self._window << 8 * len(more) | int.from_bytes(more)
        self._held += 8 * len(more)
        self._loaded += len(more)

    def u(self, count: int) -> int:
        while self._held < count:
            self._load()
        self._held -= count
        value = self._window >> self._held
        self._window ^= value << self._held
        return value

    def flag(self) -> bool:
        return self.u(1) == 1

    def ue(self, maximum: int = 2**32 - 2) -> int:
        while not self._window:
            self._load()
        value = self.u(2 * (self._held - self._window.bit_length()) + 1) - 1
        if value > maximum:
            raise BitstreamError(f"a header field is past its limit of {maximum}")
        return value

    def se(self) -> int:
        code = self.ue()
        return (code + 1) >> 1 if code & 1 else -(code >> 1)

    def more_rbsp_data(self) -> bool:
        """Whether anything comes before the stop bit."""
        body = self.data.rstrip(b"\0")
        return bool(body) and self.position < 8 * len(body) - (body[-1] & -body[-1]).bit_length()


class BitWriter:
    __slots__ = ("_value", "position")

    def __init__(self) -> None:
        self._value = 0
        self.position = 0

    def u(self, count: int, value: int) -> None:
        self._value = self._value << count | value & (1 << count) - 1
        self.position += count

    def flag(self, value: bool) -> None:
        self.u(1, value)

    def ue(self, value: int) -> None:
        self.u(2 * (value + 1).bit_length() - 1, value + 1)

    def se(self, value: int) -> None:
        self.ue(2 * value - 1 if value > 0 else -2 * value)

    def copy(self, data: bytes, start: int, end: int) -> None:
        """Append the bits of `data` from `start` up to `end`."""
        self.u(end - start, int.from_bytes(data[start // 8 : (end + 7) // 8]) >> -end % 8)

    def trailing_bits(self) -> None:
        self.u(1, 1)
        self.u(-self.position % 8, 0)

    def to_bytes(self) -> bytes:
        """What was written, padded with zero bits to a whole byte."""
        return (self._value << -self.position % 8).to_bytes((self.position + 7) // 8)
