"""A stream's state in one word, and the reason for it."""

from enum import StrEnum
from typing import NamedTuple


class State(StrEnum):
    CLEAN = "clean"
    IMPAIRED = "impaired"  # some frames are not exact
    DAMAGED = "damaged"
    FROZEN = "frozen"
    OVERLOADED = "overloaded"
    STARTING = "starting"
    WAITING = "waiting"  # for a sender, or for its first picture
    SILENT = "silent"  # the sender has stopped
    UNDECODABLE = "undecodable"
    FAILED = "failed"
    ENDED = "ended"

    @property
    def is_up(self) -> bool:
        return self in (State.CLEAN, State.IMPAIRED)

    @property
    def is_spoilt(self) -> bool:
        """Video arrives, and what comes out is hardly worth watching."""
        return self in (State.DAMAGED, State.FROZEN, State.OVERLOADED)


class Health(NamedTuple):
    state: State = State.STARTING
    reason: str = "loading the kernels"  # and what to do; empty if there is nothing to say

    def __str__(self) -> str:
        return f"{self.state}: {self.reason}" if self.reason else self.state
