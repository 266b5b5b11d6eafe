"""Puts an RTP session's audio on the video's clock.

The two clocks start at random values, and may drift apart. Sender reports tie both to the sender's wall clock (RFC
3550, 6.4.1), but come late, or never, and some cameras' are nonsense. So the quickest recent packets of each are taken
to have been sent as they were made, and the reports are believed only where they come near to that.
"""

from collections import deque

from metrics.network import NetworkStats
from proxy.codecs.errors import BitstreamError
from proxy.transport.audio.payloads import PAYLOADS
from proxy.transport.clock import Unwrapper, signed_difference
from proxy.transport.rtp.packet import is_rtcp, parse
from proxy.transport.settings import AudioDescription
from proxy.units import CLOCK_HZ, Audio, Event, Lineup, Start, Track, Unit

_SENDER_REPORT = 200
_MEMORY_SECONDS = 4.0
_PLAUSIBLE_SECONDS = 1.0  # how far the reports may be from the arrivals
# The offset is corrected only by more than this, since each correction is a click. Arrivals are the less certain.
_SLACK_SECONDS = {True: 0.02, False: 0.08}
_MAX_WAITING = 256  # packets that come before any video


class _Clock:
    """Tells the time of one medium's timestamps: on this machine's clock, and on the sender's."""

    def __init__(self, rate_hz: int) -> None:
        self._rate_hz = rate_hz
        self._transits: deque[tuple[float, float]] = deque()  # arrivals, each with its transit; the least is first
        self._latest = 0
        self._report: tuple[float, int] | None = None  # NTP time, and the timestamp of that instant

    @property
    def transit(self) -> float | None:
        """Arrival minus timestamp, in seconds, of the quickest recent packet."""
        return self._transits[0][1] if self._transits else None

    @property
    def epoch(self) -> float | None:
        """The sender's time at timestamp zero."""
        if self._report is None:
            return None
        time, stamp = self._report
        return time - (self._latest + signed_difference(stamp, self._latest, 32)) / self._rate_hz

    def observe(self, timestamp: int, arrival: float, duration: float = 0.0) -> None:
        transit, self._latest = arrival - duration - timestamp / self._rate_hz, timestamp
        if self._transits and transit > self._transits[0][1] + _MEMORY_SECONDS:  # its clock has jumped back
            self._transits.clear()
        while self._transits and self._transits[-1][1] >= transit:
            self._transits.pop()
        self._transits.append((arrival, transit))
        while self._transits[0][0] < arrival - _MEMORY_SECONDS:
            self._transits.popleft()

    def hear(self, rtcp: bytes) -> None:
        if len(rtcp) >= 20 and rtcp[1] == _SENDER_REPORT:
            self._report = int.from_bytes(rtcp[8:16]) / 2**32, int.from_bytes(rtcp[16:20])

    def restart(self) -> None:
        self._transits.clear()


class AudioSession:
    def __init__(self, description: AudioDescription, stats: NetworkStats, wanted: bool) -> None:
        """Unless it is `wanted`, the track is only announced."""
        self._description, self._stats = description, stats
        pcm = (description.clock_hz, description.channels) if description.codec.startswith("pcm_") else ()
        self._track = Track(0, description.codec, description.language, b"", *pcm)
        self._payload = PAYLOADS[description.codec](description) if wanted and description.codec in PAYLOADS else None
        self._video, self._audio = _Clock(CLOCK_HZ), _Clock(description.clock_hz)
        self._unwrap = Unwrapper(32)
        self._waiting: deque[tuple[bytes, int]] = deque(maxlen=_MAX_WAITING)
        self._offset: float | None = None  # the video's time minus the audio's

    def push(self, data: bytes, now: float) -> None:
        """A datagram of the audio's RTP or RTCP."""
        if is_rtcp(data):
            self._stats.packets_ignored["rtcp"] += 1
            self._audio.hear(data)
            return
        packet = parse(data, now, self._description.payload_type)
        if self._payload is None or packet is None or packet.payload_type != self._description.payload_type:
            self._stats.packets_ignored["other_source"] += 1
            return
        try:
            audio, duration = self._payload.read(packet) if packet.payload else (b"", 0.0)
        except BitstreamError:
            self._stats.packets_malformed += 1
            return
        if audio:
            timestamp = self._unwrap(packet.timestamp)
            self._audio.observe(timestamp, now, duration)
            self._waiting.append((audio, timestamp))

    def hear_video(self, rtcp: bytes) -> None:
        self._video.hear(rtcp)

    def join(self, events: list[Event]) -> list[Event]:
        """The video's events, with the audio that has come. That goes first, so no frame need wait for it."""
        joined: list[Event] = []
        place = 0
        for event in events:
            joined.append(event)
            if isinstance(event, Start):
                event.has_audio, self._offset = self._payload is not None, None
                self._video.restart()
                joined.append(Lineup((self._track,)))
                place = len(joined)
            elif self._payload and isinstance(event, Unit) and event.timestamp is not None:
                self._video.observe(event.timestamp, event.arrival)
        if self._waiting and (offset := self._measured_offset()) is not None:
            track, clock_hz = self._track, self._description.clock_hz
            timed = [(data, round((timestamp / clock_hz + offset) * CLOCK_HZ)) for data, timestamp in self._waiting]
            joined[place:place] = [Audio(track.codec, data, ticks, track) for data, ticks in timed]
            self._waiting.clear()
        return joined

    def _measured_offset(self) -> float | None:
        video, audio = self._video, self._audio
        if video.transit is None or audio.transit is None:
            return None
        offset, reported = audio.transit - video.transit, False
        if video.epoch is not None and audio.epoch is not None:
            if reported := abs(audio.epoch - video.epoch - offset) < _PLAUSIBLE_SECONDS:
                offset = audio.epoch - video.epoch
        if self._offset is None or abs(offset - self._offset) > _SLACK_SECONDS[reported]:
            self._offset = offset
        return self._offset
