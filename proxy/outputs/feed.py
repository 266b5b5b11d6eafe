"""Outputs that get the same packages at the same time."""

import time
from typing import Protocol

from metrics.output import OutputStats
from proxy.outputs.content_package import ContentPackage
from proxy.outputs.pacing import Pacer


class Output(Protocol):
    @property
    def recording(self) -> bool:
        """Nobody watches it live."""

    @property
    def has_reader(self) -> bool:
        """Whether a package put now is of use."""

    def put(self, package: ContentPackage, due: float = 0.0, direct: bool = False) -> None: ...

    def finish(self) -> None: ...

    def join(self) -> None: ...


class Feed:
    def __init__(self, stats: OutputStats, live: bool) -> None:
        self.outputs: list[Output] = []
        self._stats = stats
        self._pacer = Pacer() if live else None

    @property
    def has_reader(self) -> bool:
        return any(output.has_reader for output in self.outputs)

    def send(self, package: ContentPackage, direct: bool) -> None:
        due, outputs = 0.0, self.outputs
        if self._pacer:
            now = time.monotonic()
            due = self._pacer.due(package.frame, now, package.sound_wait_seconds if package.has_sound else None)
            self._stats.pacing_seconds = due - now
        for output in outputs:
            # Only the last may use this thread, when all the others are already on their way.
            output.put(package, due, direct and output is outputs[-1])
