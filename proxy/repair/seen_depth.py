"""The reorder depth that a stream has been seen to need, whatever it declares.

One flipped bit can put a picture far out of order, so a depth is forgotten unless it is needed again. Each time that
proves wrong it costs a frame, and so depths are then kept for longer.
"""

from proxy.snapshot import Flat

_FIRST_MEMORY_FRAMES = 64
_BACK_OFF = 16
_MAX_MEMORY_FRAMES = 1 << 14  # about ten minutes


class SeenDepth(Flat):
    def __init__(self) -> None:
        self._frames = 0
        self._kept_until: dict[int, int] = {}  # by depth
        self._memory: dict[int, int] = {}
        self.depth = 0

    def note(self, depth: int) -> None:
        """The next frame in coding order is displayed before so many that came earlier."""
        self._frames += 1
        if depth:
            memory = self._memory.get(depth, _FIRST_MEMORY_FRAMES)
            if (
                depth > self.depth
                and self._frames - self._kept_until.get(depth, -_MAX_MEMORY_FRAMES) < _MAX_MEMORY_FRAMES
            ):
                memory = min(memory * _BACK_OFF, _MAX_MEMORY_FRAMES)
            elif depth > self.depth:
                memory = _FIRST_MEMORY_FRAMES
            self._memory[depth], self._kept_until[depth] = memory, self._frames + memory
        self.depth = max((each for each, until in self._kept_until.items() if until > self._frames), default=0)
