"""What `mendcast send` sends: a recording as it is, a clip's own pictures, or a new encoding."""

import logging
import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from proxy.errors import MendcastError, UsageError
from proxy.inputs.datagram import Datagram
from proxy.loss.coded import CLOCK_HZ, AccessUnit, Carrier, CodedVideo
from proxy.loss.copy import can_copy, copy_video, repeated
from proxy.loss.looping import in_turns
from proxy.loss.packetise import packetise
from proxy.loss.recordings import captured_video, holds_capture, holds_transport_stream
from proxy.loss.rtp import MP2T_TYPE, RtpSource
from proxy.loss.sender import from_zero
from proxy.loss.source import open_video
from proxy.loss.ts_file import transport_stream
from proxy.transport.settings import Lane
from proxy.trial.clip import read_frames
from proxy.trial.encode import encode, encode_clip
from proxy.trial.scenarios import SCENARIOS
from proxy.trial.scene import scene_clip

log = logging.getLogger(__name__)

_DEFAULT_SCENARIO = "camera"
_SCENE_FRAMES = 150


@dataclass(frozen=True)
class Footage:
    path: Path | None = None  # none: the generated scene
    scenario: str | None = None
    flow: str | None = None
    loop: bool = False

    def datagrams(self, rtp: bool) -> Iterator[Datagram]:
        """With times from 0. `rtp` chooses between RTP and a plain transport stream, except for a capture."""
        if self.path and not self.path.is_file():
            raise MendcastError(f"{self.path} is not a file; give a clip, a transport stream or a capture")
        if self.path and holds_capture(self.path):
            if self.scenario:
                raise UsageError("a capture is sent as it is; leave out --scenario")
            return self._turns(partial(_media_of, self.path, self.flow))
        if self.flow:
            raise UsageError("--flow chooses from a capture; leave it out")
        if self.path and not self.scenario and holds_transport_stream(self.path):
            stream = self._turns(partial(transport_stream, self.path))
            return _in_rtp(stream) if rtp else stream
        return self._packetised(rtp)

    def _turns(self, turn: Callable[[], Iterator[Datagram]]) -> Iterator[Datagram]:
        return in_turns(turn) if self.loop else turn()

    def _packetised(self, rtp: bool) -> Iterator[Datagram]:
        with self._video() as video:
            in_ts = video.codec == "mpeg2video" or SCENARIOS[self.scenario or _DEFAULT_SCENARIO].carrier is Carrier.TS
            carrier = Carrier.TS if not rtp else Carrier.TS_IN_RTP if in_ts else Carrier.RTP
            sent = repeated(video, partial(self._again, video)) if self.loop else video
            yield from packetise(sent, carrier, random.getrandbits(32), random.getrandbits(16))

    def _again(self, first: CodedVideo) -> Iterator[AccessUnit]:
        if self.path is None:
            yield from first.pictures
            return
        with self._video() as video:
            yield from video.pictures

    @contextmanager
    def _video(self) -> Iterator[CodedVideo]:
        scenario = SCENARIOS[self.scenario or _DEFAULT_SCENARIO]
        if self.path is None:
            log.info("rendering the scene")
            yield encode_clip(scene_clip(_SCENE_FRAMES), scenario)
            return
        with open_video(self.path) as stream:
            if not self.scenario and can_copy(stream):
                yield copy_video(stream)
                return
        with read_frames(self.path) as (frames, rate):
            yield encode(frames, rate, scenario)


def _media_of(capture: Path, flow: str | None) -> Iterator[Datagram]:
    return from_zero(datagram for datagram in captured_video(capture, flow) if datagram.lane is Lane.MEDIA)


def _in_rtp(datagrams: Iterator[Datagram]) -> Iterator[Datagram]:
    source = RtpSource(MP2T_TYPE, random.getrandbits(32), random.getrandbits(16))
    return (Datagram(each.time, source.packet(each.data, round(each.time * CLOCK_HZ))) for each in datagrams)
