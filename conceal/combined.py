"""A temporal method and a spatial one, as a single method.

The spatial one paints intra pictures, and pictures with no neighbour. The temporal one paints the rest, and
any picture that is wholly lost, since nothing in it is left to interpolate from.
"""

from collections.abc import Sequence

from conceal.canvas import Canvas
from conceal.kernels.predict import paint
from conceal.loader import DEFAULT_SPATIAL, DEFAULT_TEMPORAL, SPATIAL, TEMPORAL, load
from conceal.method import Effort, Method
from conceal.motion import Motion, clear_lost
from conceal.picture import Picture


class Combined(Method):
    def __init__(self, temporal: str = DEFAULT_TEMPORAL, spatial: str = DEFAULT_SPATIAL) -> None:
        self.temporal, self.spatial = temporal, spatial
        self._paint_spatially = load(SPATIAL, spatial).paint
        # What runs where samples cannot be searched: before decoding, and when time is short.
        self._from_vectors = DEFAULT_TEMPORAL if getattr(load(TEMPORAL, temporal), "READS_SAMPLES", False) else temporal
        self._recover = {name: load(TEMPORAL, name).recover for name in (temporal, self._from_vectors)}

    def estimate(self, picture: Picture, neighbours: Sequence[Picture]) -> bool:
        if picture.damaged and not picture.intra and neighbours:
            self._recover_motion(self._from_vectors, picture, neighbours)
        return False  # whoever names a published method is to see that one

    def conceal(self, picture: Picture, neighbours: Sequence[Picture], effort: Effort = Effort.FULL) -> dict[str, int]:
        count = int(picture.syntax.lost.sum()) if picture.damaged else 0
        if not count:
            return {}
        if not neighbours or self._prefers_spatial(picture):
            clear_lost(picture.syntax)
            canvas = Canvas.of(picture)
            self._paint_spatially(canvas)
            canvas.copy_to(picture)
            return {self.spatial: count}
        name = self._from_vectors if effort == Effort.MINIMAL else self.temporal
        self._recover_motion(name, picture, neighbours)
        paint(picture, neighbours)
        return {name: count}

    def _prefers_spatial(self, picture: Picture) -> bool:
        return picture.intra and not picture.syntax.lost.all()

    def _references(self, picture: Picture, neighbours: Sequence[Picture]) -> list[Picture]:
        """The nearest picture before this one and the nearest after it, as far as there are any."""
        past = [other for other in neighbours if other.time <= picture.time]
        future = [other for other in neighbours if other.time > picture.time]
        return past[:1] + future[:1]

    def _recover_motion(self, name: str, picture: Picture, neighbours: Sequence[Picture]) -> None:
        clear_lost(picture.syntax)
        for slot, reference in enumerate(self._references(picture, neighbours)):
            motion = Motion(picture, reference)
            if not motion.lost.all():
                self._recover[name](motion)
            motion.store(slot)


class Copy(Combined):
    """Shows what the nearest picture has in the same place."""

    def __init__(self) -> None:
        super().__init__("zero", "weighted")

    def conceal(self, picture: Picture, neighbours: Sequence[Picture], effort: Effort = Effort.FULL) -> dict[str, int]:
        painted = super().conceal(picture, neighbours, effort)
        return {"copy" if name == self.temporal else name: count for name, count in painted.items()}

    def _prefers_spatial(self, picture: Picture) -> bool:
        return False

    def _references(self, picture: Picture, neighbours: Sequence[Picture]) -> list[Picture]:
        return [neighbours[0]]
