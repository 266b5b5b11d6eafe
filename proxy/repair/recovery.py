"""Recovery points: after an intra refresh that lost nothing, pictures no longer use what came before it."""

from proxy.codecs.picture import CodedPicture, Dependency
from proxy.snapshot import Flat

_MAX_REFRESHES = 256  # under way at once


class Recovery(Flat):
    def __init__(self) -> None:
        self._epoch: int | None = None
        self._refreshes: list[int] = []  # frames to go, for each recovery point under way
        self._recovered_poc: int | None = None  # pictures from here on do not really use earlier ones

    @property
    def is_under_way(self) -> bool:
        """Whether a refresh has begun, and lost nothing so far."""
        return bool(self._refreshes)

    def forget(self) -> None:
        self._refreshes, self._recovered_poc = [], None

    def that_matter(self, coded: CodedPicture, damaged: bool) -> tuple[Dependency, ...]:
        """Take the next picture in coding order, and return those of its dependencies."""
        if coded.epoch != self._epoch:
            self._epoch, self._recovered_poc = coded.epoch, None
        self._refresh(coded, damaged)
        if self._recovered_poc is None or coded.poc < self._recovered_poc:
            return coded.dependencies
        return tuple(each for each in coded.dependencies if each.poc >= self._recovered_poc)

    def _refresh(self, coded: CodedPicture, damaged: bool) -> None:
        if damaged and coded.is_reference:
            self._refreshes.clear()
        elif not coded.second_field:
            self._refreshes = [frames - coded.is_reference for frames in self._refreshes]
            if coded.recovery_frames is not None and not damaged and len(self._refreshes) < _MAX_REFRESHES:
                self._refreshes.append(coded.recovery_frames)
            if 0 in self._refreshes:
                self._recovered_poc = coded.poc
                self._refreshes = [frames for frames in self._refreshes if frames > 0]
