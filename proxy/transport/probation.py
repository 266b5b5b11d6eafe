"""Probation (RFC 3550, A.1): datagrams that are not of the current stream wait here until they show what they are.

All senders share one bounded queue. A sender that turns out to carry video is a candidate; if it is chosen, its
datagrams are taken out again, so that the start of a stream is never lost.
"""

from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

from proxy.transport.detect import SUPPORTED, describe_payload, payload_format, stream_codec, unsupported_stream
from proxy.transport.flow import Context
from proxy.transport.rtp.packet import Packet, are_near, parse
from proxy.transport.settings import Address
from proxy.transport.splitter import START_CODE
from proxy.transport.ts.framer import SYNC, find_sync

HOLD_SECONDS = 3.0  # longer than a candidate ever waits for the current stream to fall silent
MAX_HELD_DATAGRAMS = 16384
MAX_HELD_BYTES = 16 << 20
MAX_SENDERS = 64
_SAMPLE_PAYLOADS = 16
_SAMPLE_BYTES = 2048
_TS_RULED_OUT_BYTES = 1100  # enough for the run of sync bytes that a transport stream would have shown


class SenderKey(NamedTuple):
    source: Address | None
    ssrc: int | None = None  # None for anything but RTP
    payload_type: int | None = None


@dataclass(eq=False)
class Sender:
    key: SenderKey
    first_seen: float
    last_seen: float = 0.0
    encoding: str | None = None  # "ts" or a codec, once known
    packet: Packet | None = None  # RTP: the latest
    sequential: bool = False  # RTP: two of its packets were numbered alike, so it is not noise
    payloads: deque[bytes] = field(default_factory=lambda: deque(maxlen=_SAMPLE_PAYLOADS))
    tail: bytes = b""  # not RTP: the latest bytes
    unsupported: str | None = None


class HeldDatagram(NamedTuple):
    time: float
    data: bytes
    sender: Sender
    counted: bool


class Probation:
    def __init__(self, context: Context) -> None:
        self.candidates: list[Sender] = []
        self._stats = context.stats
        self._description = context.settings.description
        self._senders: dict[SenderKey, Sender] = {}  # the least recently heard first
        self._held: deque[HeldDatagram] = deque()
        self._held_bytes = 0

    @property
    def deadline(self) -> float | None:
        return self._held[0].time + HOLD_SECONDS if self._held else None

    def trouble_since(self, time: float) -> str | None:
        present = [sender for sender in self._senders.values() if sender.last_seen > time]
        for sender in sorted(present, key=lambda sender: -(sender.key.payload_type or 0)):
            if sender.sequential and sender.key.payload_type is not None:
                return describe_payload(sender.key.payload_type, sender.payloads)
            if sender.unsupported:
                return f"the input is {sender.unsupported}, which is not supported; {SUPPORTED} in RTP or MPEG-TS"
        if present:
            return "the input is not RTP, MPEG-TS, or an elementary stream with its parameter sets; check the sender"
        return None

    def knows(self, key: SenderKey) -> bool:
        return key in self._senders

    def admit(self, data: bytes, now: float, source: Address | None) -> None:
        packet = parse(data, now)
        sender = self._sender(SenderKey(source, packet.ssrc, packet.payload_type) if packet else SenderKey(source), now)
        if packet:
            self._probe_rtp(sender, packet)
            if bare := self._senders.get(SenderKey(source)):  # it may be a piece of that sender's byte stream
                bare.tail = b"" if sender.sequential else (bare.tail + data)[-8 * _SAMPLE_BYTES :]
        elif sender.encoding is None:
            self._probe_bytes(sender, data)
        if sender.encoding and sender not in self.candidates:
            self.candidates.append(sender)
        is_noise = not (packet or sender.encoding or data[0] == SYNC or START_CODE in data)
        self._stats.packets_malformed += is_noise
        self._held.append(HeldDatagram(now, data, sender, is_noise))
        self._held_bytes += len(data)
        while len(self._held) > MAX_HELD_DATAGRAMS or self._held_bytes > MAX_HELD_BYTES:
            self._discard_oldest()

    def take(self, sender: Sender, since: float) -> list[HeldDatagram]:
        """Remove a candidate, and return its datagrams from `since` on."""

        def is_wanted(held: HeldDatagram) -> bool:
            if held.time < since or held.sender.key.source != sender.key.source:
                return False
            if sender.packet:  # other payload types may have used up sequence numbers
                return held.sender.key.ssrc == sender.key.ssrc
            # One in four pieces of a byte stream looks like an RTP packet, from a source that is never seen again.
            return not held.sender.sequential

        taken = [held for held in self._held if is_wanted(held)]
        self._held = deque(held for held in self._held if not is_wanted(held))
        self._held_bytes -= sum(len(held.data) for held in taken)
        self._forget(sender)
        return taken

    def expire(self, now: float) -> None:
        while self._held and now >= self._held[0].time + HOLD_SECONDS:
            self._discard_oldest()
        self.candidates = [sender for sender in self.candidates if now < sender.last_seen + HOLD_SECONDS]

    def _discard_oldest(self) -> None:
        held = self._held.popleft()
        self._held_bytes -= len(held.data)
        self.count_unused(held)

    def count_unused(self, held: HeldDatagram) -> None:
        if held.sender.encoding or held.sender.sequential:
            self._stats.packets_ignored["other_source"] += not held.counted
        else:
            self._stats.packets_malformed += not held.counted

    def _sender(self, key: SenderKey, now: float) -> Sender:
        sender = self._senders.pop(key, None)
        if sender is None or now - sender.last_seen > HOLD_SECONDS and sender.encoding:
            sender = Sender(key, now)
        if len(self._senders) >= MAX_SENDERS:  # noise makes room first
            known = self._senders.values()
            self._forget(next((s for s in known if not (s.encoding or s.sequential)), next(iter(known))))
        self._senders[key], sender.last_seen = sender, now
        return sender

    def _forget(self, sender: Sender) -> None:
        self._senders.pop(sender.key, None)
        if sender in self.candidates:
            self.candidates.remove(sender)

    def _probe_rtp(self, sender: Sender, packet: Packet) -> None:
        if sender.packet and are_near(packet, sender.packet):
            sender.sequential = True
        sender.packet = packet
        if sender.encoding is None and packet.payload:
            sender.payloads.append(packet.payload[:_SAMPLE_BYTES])
            if sender.sequential:
                described = self._description
                declared = described.encoding if described and described.payload_type == packet.payload_type else None
                sender.encoding = payload_format(packet.payload_type, sender.payloads, declared)

    def _probe_bytes(self, sender: Sender, data: bytes) -> None:
        sample = sender.tail + data
        sender.tail = sample[-_SAMPLE_BYTES:]
        if find_sync(sample):
            sender.encoding = "ts"
        elif START_CODE in sample:
            sender.unsupported = sender.unsupported or unsupported_stream(sample)
            opens_with_start_code = sample.startswith((START_CODE, b"\0" + START_CODE))
            if not sender.unsupported and (opens_with_start_code or len(sample) >= _TS_RULED_OUT_BYTES):
                sender.encoding = stream_codec(sample)
