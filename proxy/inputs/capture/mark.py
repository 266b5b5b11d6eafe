"""How a recording says what each datagram was to its stream: in the Ethernet destination, which it makes up anyway.

    | 02 6d 63, locally administered | links | link | lane |

So the true addresses are kept, though they change with each RTSP session and differ from link to link.
"""

from proxy.inputs.datagram import Datagram
from proxy.transport.settings import Lane

PREFIX = b"\x02mc"
_LANES = (Lane.MEDIA, Lane.FEC, Lane.RTCP, Lane.AUDIO)  # stored by position


def mark_of(datagram: Datagram) -> bytes:
    links = datagram.recorded_links
    return PREFIX + bytes([links, datagram.link, _LANES.index(datagram.lane)]) if links else bytes(6)


def marked(datagram: Datagram, frame: bytes) -> Datagram:
    """For a frame that begins with the prefix."""
    links, link, lane = frame[3:6]
    if link >= links or lane >= len(_LANES):
        return datagram
    return datagram._replace(lane=_LANES[lane], link=link, recorded_links=links)
