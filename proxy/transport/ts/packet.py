"""The header of a transport stream packet (H.222.0, 2.4.3.2), as one 32-bit number.

sync:8 transport_error:1 unit_start:1 priority:1 pid:13 scrambling:2 has_adaptation:1 has_payload:1 counter:4
"""

TRANSPORT_ERROR = 0x800000
UNIT_START = 0x400000
SCRAMBLED = 0x80
HAS_ADAPTATION = 0x20
HAS_PAYLOAD = 0x10
COUNTER = 0x0F
NULL_PID = 0x1FFF
PAYLOAD_BYTES = 184

_DISCONTINUITY = 0x80
_FIELD_BYTES = ((0x10, 6), (0x08, 6), (0x04, 1))  # flag and size of PCR, OPCR and splice countdown (2.4.3.4)
_VARIABLE_FIELDS = (0x02, 0x01)  # private data and extension, each with its length first


def pid_of(header: int) -> int:
    return header >> 8 & 0x1FFF


def plain_header(pid: int, counter: int) -> int:
    """The header of a packet that only continues a payload."""
    return 0x47 << 24 | pid << 8 | HAS_PAYLOAD | counter & COUNTER


def is_damaged(header: int, body: bytes) -> bool:
    return bool(header & TRANSPORT_ERROR or header & HAS_ADAPTATION and body[0] >= len(body))


def payload_of(header: int, body: bytes) -> bytes:
    return body[1 + body[0] :] if header & HAS_ADAPTATION else body


def signals_discontinuity(header: int, body: bytes) -> bool:
    return bool(header & HAS_ADAPTATION and body[0] and body[1] & _DISCONTINUITY)


def is_stuffed(header: int, body: bytes) -> bool:
    """Whether the adaptation field is longer than its contents, as it is where a PES packet runs out."""
    if not header & HAS_ADAPTATION:
        return False
    length, flags = body[0], body[1]
    if length == 0 or flags == 0:
        return True
    used = 1 + sum(size for flag, size in _FIELD_BYTES if flags & flag)
    for flag in _VARIABLE_FIELDS:
        if flags & flag and used + 1 < len(body):
            used += 1 + body[used + 1]
    return length > used
