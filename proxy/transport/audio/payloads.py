"""RTP payloads to the form that a transport stream would carry, which is what the outputs read."""

from proxy.codecs.bits import BitReader
from proxy.codecs.errors import BitstreamError
from proxy.transport.rtp.packet import Packet
from proxy.transport.settings import AudioDescription

_AAC_RATES_HZ = (96000, 88200, 64000, 48000, 44100, 32000, 24000, 22050, 16000, 12000, 11025, 8000, 7350)
_AAC_LC, _WITH_SBR = 2, (5, 29)  # audio object types
_AAC_SAMPLES = 1024
_ADTS_BYTES, _LONGEST_ADTS = 7, 0x1FFF


class Payload:
    """G.711 (RFC 3551, 4.5.14): a byte for each sample."""

    def __init__(self, description: AudioDescription) -> None:
        self._description = description

    def read(self, packet: Packet) -> tuple[bytes, float]:
        """The audio, and how many seconds it lasts if that is known. Raises BitstreamError."""
        return packet.payload, len(packet.payload) / (self._description.clock_hz * self._description.channels)


class MpegAudioPayload(Payload):
    """RFC 2250, 3.5."""

    def read(self, packet: Packet) -> tuple[bytes, float]:
        return packet.payload[4:], 0.0


class AacPayload(Payload):
    """RFC 3640, 3.2: the length of the AU headers in bits, the headers, then the frames or a part of one."""

    def __init__(self, description: AudioDescription) -> None:
        super().__init__(description)
        self._object_type, self._rate_index, self._channels = _core_of(description)
        self._fragments: tuple[int, bytes] = 0, b""  # their timestamp, and what has come

    def read(self, packet: Packet) -> tuple[bytes, float]:
        size_bits, index_bits = self._description.au_header_bits
        header_bits = int.from_bytes(packet.payload[:2])
        headers, data = BitReader(packet.payload[2:]), packet.payload[2 + (header_bits + 7) // 8 :]
        sizes = [
            headers.u(size_bits + index_bits) >> index_bits for _ in range(header_bits // (size_bits + index_bits))
        ]
        if not sizes or max(sizes) > _LONGEST_ADTS - _ADTS_BYTES or len(sizes) > 1 and sum(sizes) > len(data):
            raise BitstreamError("the AU headers do not fit the packet")
        if sizes[0] > len(data):
            data = (self._fragments[1] if self._fragments[0] == packet.timestamp else b"") + data
            self._fragments = packet.timestamp, data if len(data) < sizes[0] else b""
            if len(data) != sizes[0]:
                return b"", 0.0
        frames, at = [], 0
        for size in sizes:
            frames += [self._adts_header(size), data[at : at + size]]
            at += size
        return b"".join(frames), len(sizes) * _AAC_SAMPLES / _AAC_RATES_HZ[self._rate_index]

    def _adts_header(self, size: int) -> bytes:
        """ISO/IEC 13818-7, 6.2: no CRC, a variable rate, one block."""
        fixed = 0xFFF1 << 12 | (self._object_type - 1) << 10 | self._rate_index << 6 | self._channels << 2
        return (fixed << 28 | (_ADTS_BYTES + size) << 13 | 0x7FF << 2).to_bytes(_ADTS_BYTES)


def _core_of(description: AudioDescription) -> tuple[int, int, int]:
    """From the AudioSpecificConfig, or else the rtpmap. ADTS names only the core of HE-AAC; decoders find the rest."""
    bits = int.from_bytes(description.config[:2])
    object_type, rate_index, channels = bits >> 11, bits >> 7 & 15, bits >> 3 & 15
    if object_type in (1, 2, 3, 4, *_WITH_SBR) and rate_index < len(_AAC_RATES_HZ) and 1 <= channels <= 7:
        return _AAC_LC if object_type in _WITH_SBR else object_type, rate_index, channels
    nearest = min(_AAC_RATES_HZ, key=lambda rate: abs(rate - description.clock_hz))
    return _AAC_LC, _AAC_RATES_HZ.index(nearest), min(description.channels, 7)


PAYLOADS = {"pcm_alaw": Payload, "pcm_mulaw": Payload, "mp2": MpegAudioPayload, "aac": AacPayload}
