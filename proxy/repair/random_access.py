"""Joining a stream: which frames are worth showing.

None is before a key picture or the end of an intra refresh. Nor are the leading pictures of an open GOP, which follow
the key picture, are shown before it, and predict from what came earlier still.
"""

from proxy.frame import FrameState
from proxy.repair.decoded import DecodedFrame
from proxy.snapshot import Flat

# Some senders refresh the picture bit by bit and never say so. After this many pictures, show what there is.
MAX_PICTURES_SKIPPED = 150


class RandomAccess(Flat):
    def __init__(self) -> None:
        self._skipped = 0
        self._start_time: int | None = None  # of the first frame worth showing
        self._decodable: set[int] | None = None  # the POCs that a leading picture may use, while one may come

    @property
    def joined(self) -> bool:
        return self._start_time is not None

    def admits(self, frame: DecodedFrame) -> bool:
        """Take the next frame in coding order."""
        if self._start_time is not None:
            return not self._is_undecodable_leading(frame, self._start_time)
        self._skipped += 1
        if frame.coded.is_key or frame.state is FrameState.CLEAN or self._skipped > MAX_PICTURES_SKIPPED:
            self._start_time, self._decodable = frame.time, _pocs(frame)
        return self.joined

    def _is_undecodable_leading(self, frame: DecodedFrame, start_time: int) -> bool:
        coded = frame.coded
        if frame.time >= start_time and not coded.invented:
            self._decodable = None
        if self._decodable is None or frame.time >= start_time:
            return False
        if frame.state is not FrameState.CLEAN and (coded.invented or not self._decodable.issuperset(coded.references)):
            return True
        if len(self._decodable) < MAX_PICTURES_SKIPPED:
            self._decodable |= _pocs(frame)
        return False


def _pocs(frame: DecodedFrame) -> set[int]:
    return {frame.coded.poc, frame.coded.poc + len(frame.pictures) - 1}
