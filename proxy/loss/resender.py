"""Keeps the last second of RTP, and says what to send again. It does no I/O, and is told the time."""

from collections import Counter, deque
from collections.abc import Iterable
from dataclasses import dataclass
from math import inf

KEPT_S = 1.0
MAX_KEPT_BYTES = 16 << 20  # a second at 130 Mbit/s
MAX_KEPT_PACKETS = 32768  # half of the sequence numbers
RESEND_SHARE = 0.5  # of the bytes sent in the last second: room for an outage of 300 ms, and none for a flood
_REPEAT_S = 0.01  # a second request this soon is the same request


@dataclass(slots=True)
class _Kept:
    key: tuple[int, int]  # SSRC and sequence number
    data: bytes
    sent_at: float
    resent_at: float = -inf


class Resender:
    def __init__(self) -> None:
        self.requests = Counter(resent=0, gone=0, limited=0)
        self._kept: deque[_Kept] = deque()
        self._by_key: dict[tuple[int, int], _Kept] = {}
        self._kept_bytes = 0
        self._resent: deque[tuple[float, int]] = deque()  # time and size, for the last second
        self._resent_bytes = 0

    def keep(self, data: bytes, now: float) -> None:
        """Take any datagram that is sent. Only RTP can be asked for."""
        kept = _Kept((int.from_bytes(data[8:12]), int.from_bytes(data[2:4])), data, now)
        self._kept.append(kept)
        self._by_key[kept.key] = kept
        self._kept_bytes += len(data)
        self._forget(now)

    def answer(self, wanted: Iterable[tuple[int, int]], now: float) -> list[bytes]:
        self._forget(now)
        answers = []
        for key in wanted:
            if (kept := self._by_key.get(key)) is None:
                self.requests["gone"] += 1
            elif now < kept.resent_at + _REPEAT_S or self._resent_bytes >= RESEND_SHARE * self._kept_bytes:
                self.requests["limited"] += 1
            else:
                self.requests["resent"] += 1
                kept.resent_at = now
                self._resent.append((now, len(kept.data)))
                self._resent_bytes += len(kept.data)
                answers.append(kept.data)
        return answers

    def summary(self) -> str:
        resent, gone, limited = self.requests.values()
        text = f"resent {resent} of {self.requests.total()} packets asked for"
        return text + (f" ({gone} not held, {limited} over the rate limit)" if gone or limited else "")

    def _forget(self, now: float) -> None:
        kept = self._kept
        while kept and (
            kept[0].sent_at < now - KEPT_S or self._kept_bytes > MAX_KEPT_BYTES or len(kept) > MAX_KEPT_PACKETS
        ):
            oldest = kept.popleft()
            self._kept_bytes -= len(oldest.data)
            if self._by_key.get(oldest.key) is oldest:
                del self._by_key[oldest.key]
        while self._resent and self._resent[0][0] < now - KEPT_S:
            self._resent_bytes -= self._resent.popleft()[1]
