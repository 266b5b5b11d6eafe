"""Coded packages into a container, through libavformat. The first package, a key frame's, settles the tracks."""

import io
import logging
from collections.abc import Mapping
from fractions import Fraction
from itertools import cycle
from typing import IO, Any

import av

from proxy.outputs.content_package import AudioFrame, ContentPackage, TrackData
from proxy.outputs.encoded.containers import Container
from proxy.outputs.encoded.lanes import Lane, track_lane
from proxy.outputs.encoded.templates import add_copy
from proxy.outputs.formats.planes import Chunk
from proxy.units import CLOCK_HZ, METADATA, Track

log = logging.getLogger(__name__)

_TICK = Fraction(1, CLOCK_HZ)
# Packages come in order, so libavformat need not wait for a track that has nothing to say.
_NO_WAITING = {"flush_packets": "1", "max_interleave_delta": "1"}
_PIDS = range(0x100, 0x1000)
_BUFFER_BYTES = 1 << 16
_DVB_PRIVATE_TYPE = (
    b"\x06"  # as which DVB lists AC-3; ATSC has stream types for it, and receivers know only their own way
)


class ContainerWriter:
    """Writes to a file object, or to a URL. `options` and `muxer` take the place of the container's own."""

    def __init__(
        self,
        container: Container,
        target: IO[bytes] | str,
        options: Mapping[str, str] | None = None,
        muxer: str | None = None,
        buffer_bytes: int = _BUFFER_BYTES,
    ) -> None:
        self._container, self._target, self._buffer_bytes = container, target, buffer_bytes
        self._muxer = muxer or container.muxer
        self._options = {**_NO_WAITING, **container.options, **(options or {})}
        self._output: Any = None
        self._lanes: dict[Track | None, Lane] = {}  # None is the video's
        self._left_out: set[Track] = set()
        self._origin: float | None = None  # a reader who joins late still starts at zero
        self._table_version = 0
        self._pids: dict[Track | None, int] = {}
        self._new_pids = (pid for pid in cycle(_PIDS) if pid not in self._pids.values())  # receivers remember old ones

    def write(self, package: ContentPackage) -> None:
        picture, tracks = package.picture, self._held(package.tracks)
        assert picture is not None
        if self._output is None or self._container.follows_tracks and self._outdated(tracks):
            self._begin(package, tracks)
        sounds = [(sound, lane) for data in tracks if (lane := self._lane(data, tracks)) for sound in lane.take(data)]
        sounds.sort(key=lambda entry: entry[0].timestamp)
        # libavformat holds a packet until it has a later one, so the picture goes before the sound that follows it.
        early = sum(sound.timestamp < picture.decode_time for sound, _ in sounds)
        self._mux_sounds(sounds[:early])
        origin = self._origin or 0.0
        packet = self._lanes[None].packet(picture.data, picture.timestamp - origin, picture.decode_time - origin)
        packet.is_keyframe, packet.duration = picture.key, round(1 / (package.frame.format.rate * packet.time_base))
        self._output.mux_one(packet)
        self._mux_sounds(sounds[early:])

    def close(self) -> None:
        if self._output is None:
            return
        try:
            self._mux_sounds([(sound, lane) for lane in self._lanes.values() for sound in lane.flush()])
        finally:
            output, self._output = self._output, None
            output.close()

    def _held(self, tracks: tuple[TrackData, ...]) -> list[TrackData]:
        held = self._container.tracks_held([data.track for data in tracks])
        return [data for data in tracks if data.track in held]

    def _outdated(self, tracks: list[TrackData]) -> bool:
        same = self._lanes.keys() == {None, *(data.track for data in tracks)}
        return not (same and all(self._lanes[data.track].suits(data) for data in tracks))

    def _begin(self, package: ContentPackage, tracks: list[TrackData]) -> None:
        assert package.picture is not None
        options = self._options
        entries = [data.track.table_entry for data in tracks if data.track.codec not in METADATA]
        flags = "+system_b" * any(entry.startswith(_DVB_PRIVATE_TYPE) for entry in entries)
        if self._origin is None:
            self._origin = package.picture.decode_time if self._container.follows_tracks else package.frame.timestamp
        else:  # a transport stream goes on, with new tables
            self.close()
            self._table_version = (self._table_version + 1) % 32
            flags += "+initial_discontinuity"
        if self._container.follows_tracks:
            options = options | {"tables_version": str(self._table_version), "mpegts_flags": flags or "0"}
        if package.picture.template.codec_context.has_b_frames:
            # An MP4 fragment that ends before a picture's B pictures makes libavformat lose the track's true end.
            options = {name: value for name, value in options.items() if name != "frag_duration"}
        self._output = av.open(
            self._target, "w", self._muxer, container_options=options, buffer_size=self._buffer_bytes
        )
        video = add_copy(self._output, package.picture.template)
        video.time_base = _TICK
        if video.codec_context.codec.canonical_name == "hevc" and self._muxer in ("mp4", "mov"):
            video.codec_context.codec_tag = "hvc1"  # the only one that Apple's players take
        self._lanes = {
            None: Lane(video),
            **{data.track: track_lane(self._output, self._container, data) for data in tracks},
        }
        if self._container.follows_tracks:
            self._pids = {track: self._pids.get(track) or next(self._new_pids) for track in self._lanes}
            for track, lane in self._lanes.items():
                lane.stream.id = self._pids[track]
        self._output.start_encoding()

    def _lane(self, data: TrackData, present: list[TrackData]) -> Lane | None:
        """A track that comes after the header can only take the place of one like it that has gone."""
        if data.track not in self._lanes:
            gone = [track for track in self._lanes if track and all(track != each.track for each in present)]
            if former := next((track for track in gone if self._lanes[track].suits(data)), None):
                self._lanes[data.track] = self._lanes.pop(former)
        if (lane := self._lanes.get(data.track)) and lane.suits(data):
            return lane
        if data.track not in self._left_out:
            self._left_out.add(data.track)
            log.warning("leaving out %s: %s keeps the tracks that it began with", data.track, self._container.title)
        return None

    def _mux_sounds(self, sounds: list[tuple[AudioFrame, Lane]]) -> None:
        for sound, lane in sounds:
            timestamp = sound.timestamp - (self._origin or 0.0)
            self._output.mux_one(lane.packet(sound.data, timestamp, timestamp))


class Collector(io.RawIOBase):
    """Keeps each of libavformat's writes apart."""

    def __init__(self) -> None:
        self._writes: list[bytes] = []

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self._writes.append(data)
        return len(data)

    def take(self) -> list[bytes]:
        writes, self._writes = self._writes, []
        return writes


class ContainerMuxer:
    """One reader's bytes, for pipes and sockets. No write of libavformat's is longer than `buffer_bytes`."""

    def __init__(self, container: Container, buffer_bytes: int = _BUFFER_BYTES) -> None:
        self._collector = Collector()
        self._writer = ContainerWriter(container, self._collector, buffer_bytes=buffer_bytes)  # type: ignore[arg-type]

    def mux(self, package: ContentPackage) -> list[Chunk]:
        self._writer.write(package)
        return [*self._collector.take()]

    def trailer(self) -> bytes:
        self._writer.close()
        return b"".join(self._collector.take())

    def corrected_header(self) -> bytes:
        return b""
