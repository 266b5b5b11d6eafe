"""Small builders of RTP and transport stream packets, independent of the product's own sender.

`pictures` is always what tests.support.video.encode returns: (timestamp, bytes) in coding order.
"""

import random
import struct
from functools import reduce
from operator import xor

from metrics.network import NetworkStats
from proxy.inputs.datagram import Datagram
from proxy.transport.receiver import Lane, Receiver, ReceiverSettings
from proxy.units import Unit
from tests.support.video import TICKS, split_units

PERIOD = 1 / 30
SSRC = 0x5EED0001
VIDEO_PID, AUDIO_PID, PMT_PID = 0x100, 0x101, 0x1000
STREAM_TYPES = {"h264": 0x1B, "h265": 0x24, "mpeg2": 0x02, "aac": 0x0F}


def rtp(payload, sequence, timestamp=0, marker=False, ssrc=SSRC, payload_type=96):
    return struct.pack("!BBHII", 0x80, marker << 7 | payload_type, sequence % 2**16, timestamp % 2**32, ssrc) + payload


def nack(first, mask=0, ssrc=SSRC):
    """After an empty receiver report."""
    return struct.pack("!BBHI", 0x80, 201, 1, 7) + struct.pack("!BBHIIHH", 0x81, 205, 3, 7, ssrc, first % 2**16, mask)


def fragments(unit, size=400, codec="h264"):
    """The unit as one payload if it fits, or else in fragments."""
    if len(unit) <= size:
        return [unit]
    if codec == "h264":
        header, kind, body = bytes([unit[0] & 0xE0 | 28]), unit[0] & 31, unit[1:]
    else:
        header, kind, body = bytes([unit[0] & 0x81 | 49 << 1, unit[1]]), unit[0] >> 1 & 63, unit[2:]
    parts = chunks(body, size - 3)
    return [header + bytes([(i == 0) << 7 | (i == len(parts) - 1) << 6 | kind]) + p for i, p in enumerate(parts)]


def aggregate(units, codec="h264"):
    return (b"\x78" if codec == "h264" else b"\x60\x01") + b"".join(len(unit).to_bytes(2) + unit for unit in units)


def rtp_stream(pictures, size=400, codec="h264", sequence=65500, start=0.0, payloads=None, source=None, **header):
    """Datagrams, a picture every PERIOD. `payloads` turns a picture's units into payloads, in place of `fragments`."""
    datagrams = []
    for index, (timestamp, data) in enumerate(pictures):
        units = split_units(data)
        parts = payloads(units) if payloads else [part for unit in units for part in fragments(unit, size, codec)]
        for count, part in enumerate(parts, 1):
            packet = rtp(part, sequence + len(datagrams), timestamp, count == len(parts), **header)
            datagrams.append(Datagram(start + index * PERIOD + count * 1e-5, packet, source))
    return datagrams


def parity(packets, offset, is_row):
    def fold(field):
        return reduce(xor, (field(packet.data) for packet in packets))

    size = max(len(packet.data) for packet in packets) - 12
    header = struct.pack("!BBHII", 0x80, fold(lambda d: d[1]) & 0x80 | 96, 0, 0, 0) + packets[0].data[2:4]
    header += struct.pack("!HB3x", fold(lambda d: len(d) - 12), fold(lambda d: d[1]) | 0x80)
    header += struct.pack("!IBBBx", fold(lambda d: int.from_bytes(d[4:8])), is_row << 6, offset, len(packets))
    return header + fold(lambda d: int.from_bytes(d[12:].ljust(size, b"\0"))).to_bytes(size)


def protected(media, columns, rows, with_rows=True):
    """With SMPTE 2022-1 parity packets. Each matrix's columns are spread over the next, as the standard has it."""
    sent, size = [], columns * rows
    for index, datagram in enumerate(media):
        extra = []
        if with_rows and index % columns == columns - 1:
            extra.append(parity(media[index - columns + 1 : index + 1], 1, True))
        if index >= size and index % rows == rows - 1:
            matrix = index // size * size - size
            extra.append(parity(media[matrix + index % size // rows : matrix + size : columns], columns, False))
        sent += [datagram, *(Datagram(datagram.time, data, lane=Lane.FEC) for data in extra)]
    return sent


def chunks(data, size):
    return [data[at : at + size] for at in range(0, len(data), size)]


def crc32(data):
    crc = 0xFFFFFFFF
    for byte in data:
        crc ^= byte << 24
        for _ in range(8):
            crc = crc << 1 ^ (0x104C11DB7 if crc >> 31 else 0)
    return crc.to_bytes(4)


def section(table, identifier, body):
    data = struct.pack("!BHHBH", table, 0xB000 | len(body) + 9, identifier, 0xC1, 0) + body
    return data + crc32(data)


def pat(map_pids):
    return section(0, 1, b"".join(struct.pack("!HH", number, 0xE000 | pid) for number, pid in map_pids.items()))


def pmt(number, streams, descriptors=b""):
    """`streams` gives each PID's codec or stream type."""
    entries = (struct.pack("!BHH", STREAM_TYPES.get(kind, kind), 0xE000 | pid, 0xF000) for pid, kind in streams.items())
    return section(2, number, struct.pack("!HH", 0xFFFF, 0xF000 | len(descriptors)) + descriptors + b"".join(entries))


def pes(data, timestamp, length=0, stream_id=0xE0):
    """`length` None writes the true one. With `timestamp` None, its place holds stuffing."""
    t = (timestamp or 0) % 2**33
    stamp = (1 << 37 | (t >> 30) << 33 | (t >> 15 & 0x7FFF) << 17 | (t & 0x7FFF) << 1 | 0x0100010001).to_bytes(5)
    length = len(data) + 8 if length is None else length
    fields = b"\x80\0\x05" + b"\xff" * 5 if timestamp is None else b"\x80\x80\x05" + stamp
    return b"\0\0\1" + struct.pack("!BH", stream_id, length) + fields + data


class Muxer:
    """Cuts payloads into TS packets, and keeps each PID's counter."""

    def __init__(self):
        self.counters = {}

    def packet(self, pid, payload, start=False, flags=0):
        counter = self.counters[pid] = (self.counters.get(pid, -1) + 1) % 16
        room = 184 - len(payload)
        field = (bytes([room - 1, flags]) + b"\xff" * 182)[:room] if room else b""
        return struct.pack("!BHB", 0x47, start << 14 | pid, (0x30 if room else 0x10) | counter) + field + payload

    def packets(self, pid, data):
        return [self.packet(pid, part, start=index == 0) for index, part in enumerate(chunks(data, 184))]

    def table(self, pid, data):
        return self.packets(pid, b"\0" + data + b"\xff" * (-(len(data) + 1) % 184))

    def tables(self, streams):
        return self.table(0, pat({1: PMT_PID})) + self.table(PMT_PID, pmt(1, streams))


def ts_packets(pictures, codec="h264", pid=VIDEO_PID, length=0, muxer=None):
    muxer, packets = muxer or Muxer(), []
    for index, (timestamp, data) in enumerate(pictures):
        if index % 4 == 0:
            packets += muxer.tables({pid: codec})
        packets += muxer.packets(pid, pes(data, timestamp, length))
    return packets


def paced(payloads, seconds=0.4, start=0.0, source=None):
    """Datagrams spread evenly over `seconds`."""
    return [Datagram(start + seconds * index / len(payloads), data, source) for index, data in enumerate(payloads)]


def ts_stream(pictures, codec="h264", size=7 * 188, in_rtp=False, start=0.0):
    parts = chunks(b"".join(ts_packets(pictures, codec)), size)
    seconds = len(pictures) * PERIOD
    if in_rtp:
        step = 90_000 * seconds / len(parts)
        parts = [rtp(part, 65500 + i, round(i * step), payload_type=33) for i, part in enumerate(parts)]
    return paced(parts, seconds, start)


class Received:
    """What a receiver makes of some datagrams, polled after each and at its deadlines."""

    def __init__(self, datagrams, **settings):
        self.stats = NetworkStats()
        self.receiver = receiver = Receiver(ReceiverSettings(**settings), self.stats)
        self.events = []
        for datagram in datagrams:
            while (deadline := receiver.deadline) is not None and deadline < datagram.time:
                self.events += receiver.poll(deadline)
            receiver.push(datagram.data, datagram.time, datagram.source, datagram.lane)
            self.events += receiver.poll(datagram.time)
        self.events += receiver.flush()
        self.units = [event for event in self.events if isinstance(event, Unit) and not event.provisional]
        self.data = [unit.data for unit in self.units if unit.data]
        self.lost = self.stats.packets_lost.total()


def units_of(pictures):
    return [unit for _, data in pictures for unit in split_units(data)]


def made_up_pictures(count=12, codec="h264", slices=2, size=900, seed=0):
    """Pictures with real headers and random slices: enough for the transport, which decodes nothing."""
    rng = random.Random(seed)

    def body():
        return bytes(rng.choices(range(1, 256), k=rng.randint(size // 2, size)))

    headers, key, other = {
        "h264": ([b"\x67\x64\x00\x1f\xac\xb2", b"\x68\xeb\xc3\xcb"], b"\x65", b"\x41"),
        "h265": ([b"\x40\x01\x0c\x01\xff\xff\x01", b"\x42\x01\x01\x01\x60", b"\x44\x01\xc1"], b"\x26\x01", b"\x02\x01"),
        "mpeg2": ([b"\xb3\x0b\x00\x90\x15\xff\xff\xe0\x18", b"\xb8\x00\x08\x00\x40"], b"\x01", b"\x01"),
    }[codec]
    pictures = []
    for index in range(count):
        is_key = index % 8 == 0
        units = headers * is_key + [b"\0\x01\x0f\xff\xf8"] * (codec == "mpeg2")
        units += [(key if is_key else other) + body() for _ in range(slices)]
        pictures.append((index * TICKS, b"".join(b"\0\0\1" + unit for unit in units)))
    return pictures


def edited(datagrams, edit):
    return [datagram._replace(data=bytes(edit(datagram.data))) for datagram in datagrams]


def without(items, *indices):
    return [item for index, item in enumerate(items) if index not in indices]


def merged(*streams):
    return sorted((datagram for stream in streams for datagram in stream), key=lambda datagram: datagram.time)


def in_order(datagrams, order):
    """The datagrams named by `order`, at the times of the original places."""
    last = len(datagrams) - 1
    return [datagrams[index]._replace(time=datagrams[min(place, last)].time) for place, index in enumerate(order)]
