"""The interface of one sender's stream, whatever carries it."""

from abc import ABC, abstractmethod
from dataclasses import replace

from metrics.network import NetworkStats
from proxy.transport.events import EventQueue
from proxy.transport.heal_window import HealWindow
from proxy.transport.losses import Losses
from proxy.transport.reorder_wait import ReorderWait
from proxy.transport.settings import MediaDescription, ReceiverSettings


class Context:
    """What the stages of a receiver share, and what outlives a sender."""

    def __init__(self, settings: ReceiverSettings, stats: NetworkStats) -> None:
        self.settings = settings
        self.stats = stats
        self.events = EventQueue(stats)
        self.events.frame_rate = settings.description.frame_rate if settings.description else None
        self.events.expects_late = settings.hurries
        self.losses = Losses(stats)
        self.wait = ReorderWait(settings, stats)
        self.heal = HealWindow(settings, stats)

    def describe(self, description: MediaDescription) -> None:
        before, self.settings = self.settings, replace(self.settings, description=description)
        self.events.frame_rate, self.events.expects_late = description.frame_rate, self.settings.hurries
        if self.settings.hurries != before.hurries:
            self.wait, self.heal = ReorderWait(self.settings, self.stats), HealWindow(self.settings, self.stats)


class Stage(ABC):
    """Something that holds data back."""

    @property
    def deadline(self) -> float | None:
        """When `poll` has work to do even if nothing arrives."""
        return None

    @property
    def trouble(self) -> str | None:
        """Why no video comes out."""
        return None

    def poll(self, now: float) -> None:  # noqa: B027
        """Act on whatever is due."""

    @abstractmethod
    def flush(self) -> None:
        """The stream has ended: emit all that is held."""


class Flow(Stage):
    @abstractmethod
    def push(self, data: bytes, now: float) -> bool:
        """Take a datagram from this flow's sender. False if it is not of this stream."""


def earliest(*deadlines: float | None) -> float | None:
    return min((deadline for deadline in deadlines if deadline is not None), default=None)
