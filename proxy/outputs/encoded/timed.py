"""Moves subtitles or metadata from the sender's clock to the output's, by the frame that each packet belongs to."""

from collections import deque
from math import inf

from proxy.frame import Frame
from proxy.outputs.content_package import AudioFrame
from proxy.units import CLOCK_HZ, METADATA, Audio, Track

_MOST_PACKETS = 1024  # ten seconds at 100 a second
# A stamp further than this from the video's is on another clock, as teletext's often is: its packet is shown at once.
_FURTHEST_SECONDS = 10.0
_LATE_METADATA_SECONDS = 1.0  # after its frame, for which it keeps its time: video may be sent that much earlier
_DVB_SUBTITLE_PREFIX, _END_MARKER = b"\x20\x00", b"\xff"  # ETSI EN 300 743, 7.1; muxers take only what lies between


class TimedQueue:
    def __init__(self, track: Track) -> None:
        self._framed = track.codec == "dvb_subtitle"
        self._most_late = _LATE_METADATA_SECONDS if track.codec in METADATA else 0.0
        self._start = inf  # of the first frame
        self._packets: deque[Audio] = deque(maxlen=_MOST_PACKETS)

    def add(self, packet: Audio) -> None:
        self._packets.append(packet)

    def take(self, frame: Frame) -> tuple[AudioFrame, ...]:
        """The packets that are due before the frame's end."""
        due, self._start = [], min(self._start, frame.timestamp)
        while self._packets and (ahead := _seconds_ahead(self._packets[0], frame)) < 1 / frame.format.rate:
            data = self._packets.popleft().data
            if self._framed:
                data = data.removeprefix(_DVB_SUBTITLE_PREFIX).removesuffix(_END_MARKER)
            if data:
                timestamp = frame.timestamp + (ahead if ahead >= -self._most_late else 0.0)
                due.append(AudioFrame(data, max(timestamp, self._start)))
        return tuple(due)


def _seconds_ahead(packet: Audio, frame: Frame) -> float:
    if packet.timestamp is None or frame.source_timestamp is None:
        return 0.0
    ahead = (packet.timestamp - frame.source_timestamp) / CLOCK_HZ
    return ahead if ahead < _FURTHEST_SECONDS else 0.0
