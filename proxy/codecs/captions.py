"""Closed captions in a video stream: ATSC A/53's cc_data, in MPEG-2 user data or in an SEI message (A/72).

"GA94"  user_data_type_code:8  reserved:1 process_cc_data_flag:1 zero:1 cc_count:5  reserved:8  triplets...
"""

from proxy.codecs.bits import unescape

CC_DATA = b"GA94\x03"
PROCESS_CC_DATA, MOST_TRIPLETS = 0x40, 31
MAX_BYTES = 3 * MOST_TRIPLETS * 4  # for one picture


def read_captions(unit: bytes) -> bytes:
    """The whole triplets in a unit that is no slice. Five bytes mark them, so its other syntax need not be read."""
    if CC_DATA not in unit:
        return b""
    found = b""
    for message in unescape(unit).split(CC_DATA)[1:]:
        if message and message[0] & PROCESS_CC_DATA:
            triplets = message[2:][: 3 * (message[0] & MOST_TRIPLETS)]
            found += triplets[: len(triplets) // 3 * 3]
    return found
