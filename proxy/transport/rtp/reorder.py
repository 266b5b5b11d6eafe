"""Puts one source's packets in order, and decides when a missing one is lost.

A packet in order is delivered at once. One beyond a gap is held until the gap fills or its wait is over. Sequence
numbers are extended past 16 bits here, and are called indices.
"""

from collections.abc import Callable

from proxy.transport.clock import signed_difference
from proxy.transport.flow import Context
from proxy.transport.rtp.packet import Packet

MAX_HELD = 4096  # 200 ms at 200 Mbit/s
HISTORY = 4096  # packets remembered, to tell duplicates and late packets from a restart, and for FEC
_MEMORY_SECONDS = 2.0  # a network keeps no packet longer than this


class ReorderBuffer:
    def __init__(self, context: Context, deliver: Callable[[Packet], None], gap: Callable[[int], None]) -> None:
        self.expected = -1  # the next index to deliver; -1 during the first wait, which finds the earliest packet
        self.first = self.highest = -1
        self.held: dict[int, Packet] = {}  # in order of arrival
        self.lost = 0
        self._context = context
        self._stats = context.stats
        self._deliver = deliver
        self._gap = gap
        # For each recent index its packet, or the time at which it was first missed.
        self._history: list[Packet | float | None] = [None] * HISTORY

    def index_of(self, sequence: int) -> int:
        if self.highest < 0:
            return 0x10000 + sequence
        return self.highest + signed_difference(sequence, self.highest, 16)

    def find(self, index: int) -> Packet | None:
        if index >= self.expected:
            return self.held.get(index)
        packet = self._history[index % HISTORY]
        return packet if isinstance(packet, Packet) and packet.sequence == index & 0xFFFF else None

    @property
    def waiting_since(self) -> float:
        return next(iter(self.held.values())).arrival

    def push_in_order(self, packet: Packet) -> bool:
        """The common case. False if the packet needs `insert`."""
        index = self.expected
        if packet.sequence != index & 0xFFFF or self.held or index < 0:
            return False
        self.highest, self.expected = index, index + 1
        self._history[index % HISTORY] = packet
        self._deliver(packet)
        return True

    def insert(self, packet: Packet, rebuilt: bool = False) -> None:
        """Take a packet at or beyond `expected`."""
        index = self.index_of(packet.sequence)
        if index in self.held:
            self._stats.packets_duplicate += 1
            return
        if rebuilt:
            self.lost += 1
            self._stats.packets_recovered += 1
            self._context.losses.missing_sequences((index,))
        elif index < self.highest:
            self._stats.packets_reordered += 1
            overtaker = next(held for at, held in self.held.items() if at > index)
            self._context.wait.observe(packet.arrival - overtaker.arrival, packet.arrival)
        if self.highest < 0:
            self.first = index
        self.highest = max(self.highest, index)
        self.held[index] = packet
        self._release()
        if len(self.held) > MAX_HELD:
            self.give_up()

    def explain_old(self, packet: Packet) -> bool:
        """Count a packet before `expected` as a duplicate or as late. False if it is neither."""
        index = self.index_of(packet.sequence)
        if self.expected - index > HISTORY:
            return False
        known = self._history[index % HISTORY]
        if isinstance(known, Packet):
            if known.payload != packet.payload or packet.arrival - known.arrival > _MEMORY_SECONDS:
                return False
            self._stats.packets_duplicate += 1
            return True
        if known is None or packet.arrival - known > _MEMORY_SECONDS:
            return False
        self._stats.packets_late += 1
        self._history[index % HISTORY] = packet
        self._context.wait.observe(packet.arrival - known, packet.arrival)
        return True

    def give_up(self) -> None:
        """Stop waiting at the first gap."""
        first, since = min(self.held), self.waiting_since
        missing = range(self.expected, first)
        if self.expected < 0:  # what was sent just before the first packet may yet come, late
            missing = range(first - HISTORY // 64, first)
        else:
            self.lost += len(missing)
            self._context.losses.missing_sequences(missing)
            self._stats.burst_packets.observe(len(missing))
            self._gap(len(missing))
        for index in missing[-HISTORY:]:
            self._history[index % HISTORY] = since
        self.expected = first
        self._release()

    def _release(self) -> None:
        while packet := self.held.pop(self.expected, None):
            self._history[self.expected % HISTORY] = packet
            self.expected += 1
            self._deliver(packet)
