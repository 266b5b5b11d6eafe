"""The jitter buffer: puts one source's packets in order.

A packet in order is delivered at once. One beyond a gap is held until the gap fills or is given up. Sequence numbers
are extended past 16 bits here, and are then called indices.
"""

from collections.abc import Callable
from enum import Enum, auto

from proxy.transport.clock import signed_difference
from proxy.transport.flow import Context
from proxy.transport.rtp.journal import Journal
from proxy.transport.rtp.packet import Packet

MAX_HELD_PACKETS = 4096  # 200 ms at 200 Mbit/s
MAX_HELD_BYTES = 16 << 20
HISTORY = 4096  # packets remembered, to tell duplicates and late packets from a restart
_MEMORY_SECONDS = 2.0  # a network keeps no packet longer than this
_FINGERPRINT_BYTES = 16
_LATE_AT_START = 64  # packets sent before the first that count as late if they come


class BufferState(Enum):
    EMPTY = auto()
    PREBUFFERING = auto()  # the first wait, which finds the earliest packet; `first` and `highest` are known
    RUNNING = auto()  # so is `expected`


def _fingerprint(packet: Packet) -> int:
    """Tells a duplicate from a packet that only has the same number, even within one picture."""
    return packet.timestamp ^ hash(packet.payload[-_FINGERPRINT_BYTES:])


class JitterBuffer:
    def __init__(
        self,
        context: Context,
        journal: Journal,
        deliver: Callable[[int, Packet], None],
        gap: Callable[[range, float], None],
    ) -> None:
        self.state = BufferState.EMPTY
        self.first = self.highest = self.expected = -1  # indices; `expected` is the next to deliver
        self.held: dict[int, Packet] = {}  # in order of arrival
        self.lost = 0
        self._context = context
        self._stats = context.stats
        self._journal = journal
        self._deliver = deliver
        self._gap = gap
        self._held_bytes = 0
        # For each recent index: fingerprint, arrival and timestamp; if it never came, only when it was missed.
        self._history: list[tuple[int | None, float, int | None]] = [(None, float("-inf"), None)] * HISTORY

    def index_of(self, sequence: int) -> int:
        if self.state is BufferState.EMPTY:
            return 0x10000 + sequence
        return self.highest + signed_difference(sequence, self.highest, 16)

    @property
    def waiting_since(self) -> float:
        return next(iter(self.held.values())).arrival

    @property
    def oldest_wanted(self) -> int:
        return min(self.expected, next(iter(self._journal.missing), self.expected))

    def wants(self, index: int) -> bool:
        """Whether a packet that has not come would still be of use."""
        return index >= self.expected or index in self._journal.missing

    def lacks(self, index: int) -> bool:
        """Whether a packet has not come, and would still be of use."""
        return self.wants(index) and index not in self.held

    def remembers(self, index: int) -> bool:
        return index in self.held or max(self.first, self.expected - HISTORY) <= index < self.expected

    def timestamp_of(self, index: int) -> int | None:
        """None unless the packet has come, and is remembered."""
        if held := self.held.get(index):
            return held.timestamp
        return self._history[index % HISTORY][2] if self.remembers(index) else None

    def arrival_of(self, index: int) -> float | None:
        if held := self.held.get(index):
            return held.arrival
        return None if self.timestamp_of(index) is None else self._history[index % HISTORY][1]

    def push_in_order(self, packet: Packet) -> bool:
        """The common case. False if the packet is not simply the next."""
        index = self.expected
        if packet.sequence != index & 0xFFFF or self.held or self.state is not BufferState.RUNNING:
            return False
        self.highest, self.expected = index, index + 1
        self._history[index % HISTORY] = _fingerprint(packet), packet.arrival, packet.timestamp
        self._stats.packets_expected += 1
        self._deliver(index, packet)
        return True

    def insert(self, packet: Packet, is_resent: bool = False) -> None:
        """Take a packet from the network, at or beyond `expected`."""
        index = self.index_of(packet.sequence)
        if index in self.held:
            self._stats.packets_duplicate += 1
            return
        if is_resent:  # so its first copy was lost
            self.lost += 1
            self._stats.packets_healed += index in self._journal.missing  # a tail
            self._context.losses.missing_sequences((packet.sequence,))
        else:
            self._stats.packets_expected += 1
        if index < self.highest:
            self._stats.packets_reordered += not is_resent
            overtaker = next(held for at, held in self.held.items() if at > index)
            self._context.wait.observe(packet.arrival - overtaker.arrival, packet.arrival)
        self.fill(packet)

    def insert_rebuilt(self, packet: Packet) -> None:
        self._stats.packets_recovered += 1
        if (index := self.index_of(packet.sequence)) < self.expected:
            self._heal(index, packet)
            return
        self.lost += 1
        self._context.losses.missing_sequences((packet.sequence,))
        self.fill(packet)

    def fill(self, packet: Packet) -> None:
        """Put a packet into an empty place at or beyond `expected`, and count nothing."""
        index = self.index_of(packet.sequence)
        if self.state is BufferState.EMPTY:
            self.state, self.first = BufferState.PREBUFFERING, index
        self.highest = max(self.highest, index)
        self.held[index] = packet
        self._held_bytes += len(packet.data)
        self._release()
        while len(self.held) > MAX_HELD_PACKETS or self._held_bytes > MAX_HELD_BYTES:
            self.give_up()

    def explain_old(self, packet: Packet) -> bool:
        """Count a packet before `expected` as a duplicate or as late, and heal with it. False if it is neither."""
        index = self.index_of(packet.sequence)
        fingerprint, time, _ = self._history[index % HISTORY]
        if index in self._journal.missing:
            fingerprint, time = None, self._journal.missing[index]
        elif self.expected - index > HISTORY or packet.arrival - time > _MEMORY_SECONDS:
            return False
        if fingerprint is None:
            self._stats.packets_late += 1
            self._heal(index, packet)
            self._context.wait.observe(packet.arrival - time, packet.arrival)
            self._context.heal.observe(packet.arrival - time)
            return True
        is_duplicate = fingerprint == _fingerprint(packet)
        self._stats.packets_duplicate += is_duplicate
        return is_duplicate

    def give_up(self) -> None:
        """Stop waiting at the first gap."""
        resume, since = min(self.held), self.waiting_since
        if self.state is BufferState.PREBUFFERING:
            self.state, self.first, missing = BufferState.RUNNING, resume, range(resume - _LATE_AT_START, resume)
        else:
            missing = range(self.expected, resume)
            self.lost += len(missing)
            self._context.losses.missing_sequences(missing)
            self._stats.burst_packets.observe(len(missing))
            self._context.wait.note_in_vain()
            self._gap(missing, since)
        for index in missing[-HISTORY:]:
            self._history[index % HISTORY] = None, since, None
        self.expected = resume
        self._release()

    def _heal(self, index: int, packet: Packet) -> None:
        self._stats.packets_healed += self._journal.fill(index, packet)
        if self.expected - index <= HISTORY and index not in self._journal.missing:
            self._history[index % HISTORY] = _fingerprint(packet), packet.arrival, packet.timestamp

    def _release(self) -> None:
        while packet := self.held.pop(self.expected, None):
            self._history[self.expected % HISTORY] = _fingerprint(packet), packet.arrival, packet.timestamp
            self._held_bytes -= len(packet.data)
            self.expected += 1
            self._deliver(self.expected - 1, packet)
