"""When to stop waiting for a picture's last packet.

No later packet shows its loss until the next picture comes, a frame period on. But silence alone is not loss. So a
tail is given up only on a link that has just lost other packets, from a sender that has marked every picture's end,
after several times its longest pause within a picture. One false alarm ends this for the source.
A key picture's many packets pause where a small picture's few never do, so pauses are told apart by their place.
"""

from enum import Enum, auto
from math import inf

from proxy.transport.rtp.packet import Packet

_PICTURES_TO_LEARN = 30
_LOSSY_FOR_SECONDS = 10.0
_SHORTEST_SECONDS = 0.005
_PAUSES = 3
_ASKING_SHARE = 2 / 3  # of that wait, after which the tail is asked for: a false alarm costs just one packet
_PLACE_CLASSES = 8
_FORGETTING = 0.998  # for each picture: a pause is half forgotten in about ten seconds


class _TimerState(Enum):
    ARMED = auto()
    EXPIRED = auto()  # the tail was given up; a gap must follow, or it was a false alarm
    AFTER_GAP = auto()
    DISABLED = auto()


_ARMED, _EXPIRED, _AFTER_GAP, _DISABLED = _TimerState  # tested at each packet, and slow to look up in their class


class TailLossTimer:
    def __init__(self) -> None:
        self._last: Packet | None = None
        self._state = _ARMED
        self._lossy_until = -inf
        self._place = 0  # of the last packet in its picture
        self._longest_pauses = [0.0] * _PLACE_CLASSES  # by the bit length of the place of the packet that ended one
        self._marked_in_a_row = 0

    @property
    def overdue_at(self) -> float | None:
        """When to ask for the tail."""
        last = self._open_end()
        return last.arrival + _ASKING_SHARE * self._wait() if last else None

    def deadline(self, reorder_wait: float) -> float | None:
        """When to give it up."""
        last = self._open_end()
        if last is None or self._state is not _ARMED or last.arrival > self._lossy_until:
            return None
        return last.arrival + max(reorder_wait, self._wait())

    def give_up(self) -> None:
        self._state = _EXPIRED

    def gap(self) -> None:
        """The next packet follows a loss, or was itself lost and sent again."""
        if self._state is not _DISABLED:
            self._state = _AFTER_GAP

    def observe(self, packet: Packet) -> None:
        """Take the next packet in sequence."""
        last, self._last = self._last, packet
        self._place = self._place + 1 if last is not None and packet.timestamp == last.timestamp else 0
        if self._state is _AFTER_GAP:
            self._state, self._lossy_until = _ARMED, packet.arrival + _LOSSY_FOR_SECONDS
        elif self._state is _EXPIRED:
            self._state = _DISABLED
        elif last is not None:
            if self._place:
                kind = min(self._place.bit_length(), _PLACE_CLASSES - 1)
                self._longest_pauses[kind] = max(self._longest_pauses[kind], packet.arrival - last.arrival)
            else:
                self._marked_in_a_row = self._marked_in_a_row + 1 if last.marker else 0
                self._longest_pauses = [pause * _FORGETTING for pause in self._longest_pauses]

    def _open_end(self) -> Packet | None:
        """The last packet, if the sender can be trusted to have more of its picture."""
        last = self._last
        return last if last and not last.marker and self._marked_in_a_row >= _PICTURES_TO_LEARN else None

    def _wait(self) -> float:
        return max(_SHORTEST_SECONDS, _PAUSES * max(self._longest_pauses[: (self._place + 1).bit_length() + 1]))
