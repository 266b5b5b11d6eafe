"""A receiver, and a sender that answers its NACKs, on a made-up clock."""

import heapq
import struct
from itertools import count

from metrics.network import NetworkStats
from proxy.transport.hold_back import HoldBack
from proxy.transport.receiver import Receiver
from proxy.transport.settings import Asking, ReceiverSettings
from proxy.units import Unit

SENDER = ("192.0.2.1", 4000)


def sequence_of(data):
    return int.from_bytes(data[2:4])


def asked_for(compound):
    while compound:
        size = 4 + 4 * int.from_bytes(compound[2:4])
        packet, compound = compound[:size], compound[size:]
        for first, mask in struct.iter_unpack("!HH", packet[12:]) if packet[:2] == b"\x81\xcd" else ():
            yield from ((first + step) % 65536 for step in range(17) if (mask << 1 | 1) >> step & 1)


def as_rtx(data):
    return data[:1] + bytes([data[1] & 0x80 | 97]) + b"\x12\x34" + data[4:8] + b"RTX!" + data[2:4] + data[12:]


def as_rist(data):
    return data[:11] + bytes([data[11] | 1]) + data[12:]


class Session:
    """`arriving` reaches the receiver. For each request, `answer` turns the packet of `sent` into those that return.

    `passes` has the last word on every packet, as a bottleneck does.
    """

    def __init__(self, sent, arriving, round_trip=0.1, answer=lambda data: [data], passes=None, **settings):
        self.stats = NetworkStats()
        self.requests = []  # time and sequence number
        self.peers = set()  # that feedback went to
        self.hopes = []  # time, and whether healing was expected
        self.batches = []  # time and events
        self.receiver = receiver = Receiver(
            ReceiverSettings(**{"live": True, "asking": Asking.ALWAYS, **settings}), self.stats
        )
        by_number, order = {sequence_of(datagram.data): datagram for datagram in sent}, count()
        queue = sorted((datagram.time, next(order), datagram) for datagram in arriving)
        now = 0.0
        while queue or receiver.deadline is not None and now < sent[-1].time + 3:
            deadline = receiver.deadline
            if queue and (deadline is None or queue[0][0] <= deadline):
                now, _, datagram = heapq.heappop(queue)
                if passes is None or passes(now):
                    receiver.push(datagram.data, now, datagram.source, datagram.lane, datagram.link)
            else:
                now = max(deadline, now + 1e-6)
            self.batches.append((now, receiver.poll(now)))
            self.hopes.append((now, receiver.expects_healing(now)))
            while feedback := receiver.feedback(now):
                self.peers.add(feedback[1])
                for number in asked_for(feedback[0]):
                    self.requests.append((now, number))
                    if (original := by_number.get(number)) and original.time <= now + round_trip / 2:
                        for data in answer(original.data):
                            heapq.heappush(queue, (now + round_trip, next(order), original._replace(data=data)))
        self.batches.append((now, receiver.flush()))

    def times_asked(self, datagram):
        return [time for time, number in self.requests if number == sequence_of(datagram.data)]

    @property
    def units(self):
        """As they stand after every replay."""
        events = HoldBack().take([event for _, batch in self.batches for event in batch])
        return [event.data for event in events if isinstance(event, Unit) and event.data and not event.provisional]
