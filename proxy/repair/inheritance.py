"""Which pictures still carry earlier damage.

A picture does if any reference in its lists does, whether or not a block uses that one: the answer errs
towards damage and needs no slice data. A recovery point ends it, if nothing is lost until the refresh is over.
"""

from proxy.codecs.base import CodedPicture

_REMEMBERED = 256  # pictures; a long-term reference stays, since each use renews its entry


class Inheritance:
    def __init__(self) -> None:
        self._epoch: int | None = None
        self._exact: dict[int, bool] = {}  # by picture order
        self._refreshes: list[int] = []  # frames to go, for each recovery point under way
        self._recovered_at: int | None = None  # pictures from this order on do not really use earlier ones

    def inherits(self, coded: CodedPicture, damaged: bool) -> bool:
        """Take the next picture in coding order, and say whether it may predict from inexact samples."""
        if coded.epoch != self._epoch:
            self._epoch, self._recovered_at = coded.epoch, None
            if coded.intra:
                self._exact.clear()
        self._refresh(coded, damaged)
        references = coded.references
        if self._recovered_at is not None and coded.order >= self._recovered_at:
            references = tuple(order for order in references if order >= self._recovered_at)
        inherits = not all([self._is_exact(order) for order in references])  # noqa: C419, each call renews an entry
        if coded.is_reference or not coded.second_field:
            self._remember(coded.order, not (damaged or inherits))
        return inherits

    def _refresh(self, coded: CodedPicture, damaged: bool) -> None:
        if damaged and coded.is_reference:
            self._refreshes.clear()
        elif not coded.second_field:
            self._refreshes = [frames - coded.is_reference for frames in self._refreshes]
            if coded.recovery_frames is not None and not damaged and len(self._refreshes) < _REMEMBERED:
                self._refreshes.append(coded.recovery_frames)
            if 0 in self._refreshes:
                self._recovered_at = coded.order
                self._refreshes = [frames for frames in self._refreshes if frames > 0]

    def _is_exact(self, order: int) -> bool:
        if order not in self._exact and order - 1 in self._exact:
            order -= 1  # the second field of a frame picture
        exact = self._exact.get(order, False)
        self._remember(order, exact)
        return exact

    def _remember(self, order: int, exact: bool) -> None:
        self._exact.pop(order, None)
        self._exact[order] = exact
        if len(self._exact) > _REMEMBERED:
            del self._exact[next(iter(self._exact))]
