"""NUT's numbers, strings and packets, under the names that its specification gives them."""

_LONGEST_UNCHECKED = 4096  # a longer packet's header has a checksum of its own


def _crc_of_byte(byte: int) -> int:
    remainder = byte << 24
    for _ in range(8):
        remainder = remainder << 1 ^ (0x104C11DB7 if remainder >> 31 else 0)
    return remainder


_CRC_TABLE = [_crc_of_byte(byte) for byte in range(256)]


def with_checksum(data: bytes) -> bytes:
    remainder = 0
    for byte in data:
        remainder = (remainder & 0xFFFFFF) << 8 ^ _CRC_TABLE[remainder >> 24 ^ byte]
    return data + remainder.to_bytes(4)


def v(*values: int) -> bytes:
    """Unsigned numbers, seven bits a byte; the top bit says that more follow."""
    coded = bytearray()
    for value in values:
        for shift in range((value.bit_length() - 1) // 7 * 7, 0, -7):
            coded.append(0x80 | value >> shift & 0x7F)
        coded.append(value & 0x7F)
    return bytes(coded)


def vb(data: bytes) -> bytes:
    return v(len(data)) + data


def packet(startcode: bytes, body: bytes) -> bytes:
    body = with_checksum(body)
    header = startcode + v(len(body))
    return (with_checksum(header) if len(body) > _LONGEST_UNCHECKED else header) + body
