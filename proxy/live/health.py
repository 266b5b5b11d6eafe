"""Judges a live stream by its last few seconds.

A reason holds no figure, so that it changes, and is logged, only when the cause does.
"""

import re
import socket
from collections import deque
from collections.abc import Callable
from math import inf
from typing import NamedTuple

from metrics.health import Health, State
from metrics.stream import StreamStats

TROUBLE_AFTER_S = 2.0  # without a frame, or without a packet
_SAMPLE_S = 0.25
_WINDOW_S = 4.0  # longer than an overloaded worker takes to shed its queue again
_OVERLOADED_SHARE = 0.02  # of pictures or of packets
_OVERLOADED_WAIT_S = 0.3  # for the worker, on average; it sheds nothing until much later
_FROZEN_SHARE = 0.5  # of the time
_DAMAGED_SHARE = 0.1  # of packets
_TO_RECOVER = 0.6  # of each limit, so that a stream at the limit does not flap
_ANY_ADDRESS = re.compile(r"(?<=://)(0\.0\.0\.0|\[::\])(?=:)")
_REASONS = {
    State.OVERLOADED: "the proxy cannot keep up, so video is late or dropped; use fewer streams, or more cores",
    State.FROZEN: "loss leaves the picture standing most of the time; mend the link, or send more key frames",
    State.DAMAGED: "so many packets are lost that much of the picture is invented; mend the link, or add FEC or NACK",
}
_COMPILING = "compiling the kernels, which happens once"


class _Counts(NamedTuple):
    seconds: float
    frames: int
    inexact: int
    frozen_seconds: float
    pictures_shed: int
    packets: int
    packets_shed: int
    packets_lost: int
    packets_healed: int
    packets_recovered: int
    waits: int
    waited_seconds: float

    @classmethod
    def of(cls, stats: StreamStats, now: float) -> "_Counts":
        network, repair = stats.network, stats.repair
        clean, frames = repair.frames["clean"], repair.frames.total()
        return cls(
            now,
            frames,
            frames - clean,
            repair.frozen_seconds,
            repair.pictures_shed,
            network.packets_expected,
            network.packets_lost["kernel"] + network.packets_lost["overload"],
            network.packets_lost.total(),
            network.packets_healed,
            network.packets_recovered,
            sum(repair.stage_seconds["queue"].counts),
            repair.stage_seconds["queue"].sum,
        )


class HealthWatch:
    """Keeps `stats.health` up to date."""

    def __init__(self, stats: StreamStats, source: str, listens: bool, has_kernels: Callable[[], bool]) -> None:
        self._stats, self._has_kernels = stats, has_kernels
        address = _ANY_ADDRESS.sub(lambda _: socket.gethostname(), source)
        self._invitation = f"send to {address}" if listens else f"the video is to come from {source}"
        self._samples: deque[_Counts] = deque()
        self._has_shown = False
        self._arriving_since = inf
        stats.health = Health(State.STARTING, f"loading the kernels; {self._invitation}")

    def update(self, now: float, heard_at: float, shown_at: float, input_trouble: str | None) -> None:
        """The times are those of the latest datagram and frame, or -inf. `stats.trouble` must be up to date."""
        if self._samples and now - self._samples[-1].seconds < _SAMPLE_S and self._has_shown == (shown_at > -inf):
            return
        self._has_shown = shown_at > -inf
        self._samples.append(_Counts.of(self._stats, now))
        while now - self._samples[0].seconds > _WINDOW_S and len(self._samples) > 2:
            self._samples.popleft()
        is_arriving = now - heard_at < TROUBLE_AFTER_S
        self._arriving_since = min(self._arriving_since, now) if is_arriving else inf
        video, compiling, trouble = self._video(), not self._has_kernels(), self._stats.trouble
        if now - shown_at < TROUBLE_AFTER_S or is_arriving and video is State.OVERLOADED:
            stand_in = f"{_COMPILING}; meanwhile libavcodec conceals" if compiling else ""
            health = Health(video, _REASONS.get(video, stand_in))
        elif trouble and now - self._arriving_since >= TROUBLE_AFTER_S:
            health = Health(State.UNDECODABLE, trouble)
        elif is_arriving:
            health = Health(State.WAITING, "packets arrive, and a picture should follow")
        elif heard_at > -inf:
            health = Health(State.SILENT, trouble or "")
        elif compiling and not input_trouble:
            health = Health(State.STARTING, f"{_COMPILING}; meanwhile {self._invitation}")
        else:
            health = Health(State.WAITING, input_trouble or f"nothing has arrived yet; {self._invitation}")
        self._stats.health = health

    def _video(self) -> State:
        recent = _Counts._make(now - before for now, before in zip(self._samples[-1], self._samples[0], strict=True))

        def exceeds(state: State, part: float, whole: float, limit: float) -> bool:
            return part > whole * limit * (_TO_RECOVER if self._stats.health.state is state else 1)

        for shed, whole in (recent.pictures_shed, recent.frames), (recent.packets_shed, recent.packets):
            if exceeds(State.OVERLOADED, shed, whole, _OVERLOADED_SHARE):
                return State.OVERLOADED
        if exceeds(State.OVERLOADED, recent.waited_seconds, max(recent.waits, 1), _OVERLOADED_WAIT_S):
            return State.OVERLOADED
        if exceeds(State.FROZEN, recent.frozen_seconds, max(recent.seconds, 1), _FROZEN_SHARE):
            return State.FROZEN
        if not recent.inexact:
            return State.CLEAN
        missing = recent.packets_lost - max(recent.packets_healed, recent.packets_recovered)  # a packet may be both
        return State.DAMAGED if exceeds(State.DAMAGED, missing, recent.packets, _DAMAGED_SHARE) else State.IMPAIRED
