"""Bases for a method from outside the package that is only temporal, or only spatial. The defaults do the rest."""

from abc import abstractmethod

from conceal.canvas import Canvas
from conceal.combined import Combined
from conceal.motion import Motion


class TemporalMethod(Combined):
    """Recovers motion vectors, from which luma and chroma are painted."""

    reads_samples = False  # true if `recover` uses `motion.samples` or `motion.reference`

    def __init__(self) -> None:
        super().__init__()
        self.temporal = type(self).__name__
        self._recover[self.temporal] = self.recover
        if not self.reads_samples:
            self._from_vectors = self.temporal

    @abstractmethod
    def recover(self, motion: Motion) -> None:
        """Assign vectors to the lost macroblocks. Those left out do not move."""


class SpatialMethod(Combined):
    """Paints intra pictures, and those that have no neighbour."""

    def __init__(self) -> None:
        super().__init__()
        self.spatial = type(self).__name__
        self._paint_spatially = self.paint

    @abstractmethod
    def paint(self, canvas: Canvas) -> None:
        """Fill the lost macroblocks of `canvas.planes`."""
