"""Everything that is known of one damaged picture's motion, as motion vector fields on the cell grid."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from conceal.auto import camera, flow
from conceal.auto.grid import survey
from conceal.auto.plan import FINEST_CELL, RepairPlan
from conceal.auto.search import measure
from conceal.auto.site import CURRENT, FIRST, JOB, Fact, MvField
from conceal.kernels.blocks import new_block
from conceal.kernels.planes import describe
from conceal.picture import BLOCKS_PER_MACROBLOCK, NOT_INTRA, Picture

_ENOUGH_RECEIVED = 0.15  # of a picture, to fit the camera's motion to
_CUT_MOVING_SHARE = 0.5  # of what was received: with less, the picture may be a scene cut
_SPARSE_ROWS = 5  # far from the hole, one row of cells in this many is enough for the camera's motion
_SPANNING_SHARE = 0.9  # of a later picture whose vectors cover the very time that was lost


def choose_references(picture: Picture, neighbours: Sequence[Picture]) -> list[Picture]:
    """The nearest picture on each side in time; failing that, the nearest two."""
    past = [other for other in neighbours if other.time < picture.time]
    future = [other for other in neighbours if other.time > picture.time]
    return [past[0], future[0]] if past and future else (past or future)[:2]


def _has_vectors(picture: Picture) -> bool:
    return picture.damaged or not picture.intra


def _compress(value: float) -> float:
    return float(np.log2(1 + 4 * value)) / 4


class _Sources(NamedTuple):
    """The pictures whose vectors make the fields of the same names."""

    past: Picture | None
    later: Picture | None
    other: Picture | None


class MotionAnalysis:
    def __init__(self, picture: Picture, neighbours: Sequence[Picture], later: Picture | None, plan: RepairPlan):
        """Without planes in `picture`, only vectors are used. There must be a neighbour at another time."""
        self.picture, self.plan, self.size = picture, plan, plan.size
        self.references = choose_references(picture, neighbours)
        self.gap = picture.time - self.references[0].time
        self.second_time = (picture.time - self.references[-1].time) / self.gap
        if plan.parses_others and not picture.intra:
            picture.read_rest()
        self.lost = np.ascontiguousarray(picture.syntax.lost)
        self.cells = survey(self.lost, plan.size)
        self._rows = np.logical_or(self.cells["near"].any(axis=1), plan.is_finest)
        self._rows[1::_SPARSE_ROWS] = True
        self.fields = np.zeros((len(MvField), *self.cells.shape), flow.FLOW)
        self.job = np.zeros(1, JOB)
        pictures = [picture, self.references[0], self.references[-1]] if picture.planes else []
        self.planes = describe(pictures).T.copy()  # [plane, (CURRENT, FIRST, SECOND)]
        self._facts = self.job["facts"][0]
        self._project(picture, MvField.OWN)
        self._expect(self._sources(neighbours, later))
        self._observe()
        self._describe(later)

    @property
    def wants_touch_up(self) -> bool:
        return not self.plan.is_rough or bool(self._facts[Fact.MOVING_SHARE] < _CUT_MOVING_SHARE)

    def _project(self, source: Picture | None, field: MvField) -> None:
        if source is not None:
            flow.project(source, source.time - self.picture.time, self.gap, self.size, self._rows, self.fields[field])

    def _measure(self, first: int, times: tuple[float, float], seeds: MvField, field: MvField) -> None:
        if len(self.planes) and times[0] != times[1]:
            fields = self.fields[seeds], self.fields[field]
            measure(self.planes[0, first:], times, self.lost, self.cells, self.size, *fields, new_block(), new_block())

    def _sources(self, neighbours: Sequence[Picture], later: Picture | None) -> _Sources:
        """Each picture whose vectors are used has to be parsed, so few are."""
        time = self.picture.time
        usable = [other for other in (later, self.picture.partner, *neighbours) if other and _has_vectors(other)]
        coming = [other for other in usable if other is later or other.time > time]
        past = [other for other in usable if other not in coming and self.plan.parses_others]
        fresh = bool(past) and past[0].time >= self.references[0].time and not past[0].intra
        others = coming[1:] + past[fresh:] if self.plan.is_finest or not (fresh or coming) else []
        return _Sources(past[0] if fresh else None, next(iter(coming), None), next(iter(others), None))

    def _expect(self, sources: _Sources) -> None:
        """What other pictures lead one to expect."""
        time, fields = self.picture.time, self.fields
        for source in sources:
            if source and not source.intra:
                source.read_rest()
        self._project(sources.past, MvField.PAST)
        self._project(sources.later, MvField.LATER)
        self._project(sources.other, MvField.OTHER)
        if sources.later:
            flow.imply(sources.later, sources.later.time - time, self.gap, self.size, fields[MvField.IMPLIED])
        has_later = flow.fill(fields[MvField.LATER])
        has_other = flow.fill(fields[MvField.OTHER])
        seeds = MvField.LATER if has_later else MvField.OTHER
        if not (has_later or has_other):
            fields[seeds] = fields[MvField.OWN]
            flow.fill(fields[seeds])
        if sources.past is None or self.plan.is_finest:
            self._measure(FIRST, (1.0, self.second_time), seeds, MvField.PAST)
        if not flow.fill(fields[MvField.PAST]):
            fields[MvField.PAST] = fields[seeds]
        if not has_other:
            fields[MvField.OTHER] = fields[MvField.PAST]
        spanning = has_later and sources.later and (self.second_time < 0 or sources.later.time < time)
        share = _SPANNING_SHARE if spanning else 0.5 * has_later
        flow.mix(fields[MvField.PAST], fields[MvField.LATER], share, fields[MvField.EXPECTED])
        self.job["has_later"] = has_later
        self._facts[[Fact.LATER_SHARE, Fact.PAST_MEASURED]] = share, sources.past is None

    def _observe(self) -> None:
        """What the picture's own received part shows, and how that departs from the expectation."""
        own, expected = self.fields[MvField.OWN], self.fields[MvField.EXPECTED]
        received = 1 - np.count_nonzero(self.lost) / self.lost.size
        self._facts[Fact.RECEIVED_SHARE] = received
        self._facts[Fact.MOVING_SHARE] = self._moving_share()
        self._measure(CURRENT, (0.0, 1.0), MvField.EXPECTED, MvField.OWN)
        seen = np.empty_like(own)
        flow.overlay(own, self.fields[MvField.IMPLIED], seen)
        camera.fit(seen, expected, self.job["update"][0])
        camera.fit(seen, self.fields[MvField.PAST], self.job["past_update"][0])
        camera.fit(own if received > _ENOUGH_RECEIVED else expected, None, self.job["camera"][0])
        self._facts[Fact.PAST_ERROR] = _compress(self.job["past_update"]["error"][0, 0])
        self._facts[Fact.STILL_SHARE] = self.job["camera"]["still"][0, 0]
        if self.job["has_later"][0]:
            change = np.zeros(1, camera.AFFINE)
            camera.fit(self.fields[MvField.LATER], self.fields[MvField.PAST], change)
            self._facts[Fact.LATER_ERROR] = _compress(change["error"][0])
        if not flow.fill(own):
            own["x"], own["y"] = expected["x"], expected["y"]

    def _moving_share(self) -> float:
        """Of the macroblocks that were received and read, those that are not intra."""
        syntax, centres = self.picture.syntax, np.s_[..., 2::BLOCKS_PER_MACROBLOCK, 2::BLOCKS_PER_MACROBLOCK]
        first, second = syntax.distances[centres]
        moving = int(np.count_nonzero((first | second)[~self.lost]))
        return moving / max(moving + int(np.count_nonzero(syntax.intra_modes[centres][~self.lost] != NOT_INTRA)), 1)

    def _describe(self, later: Picture | None) -> None:
        self.job["size"], self.job["second_time"] = self.size, self.second_time
        facts = self._facts
        facts[Fact.SIZE] = np.log2(self.size / FINEST_CELL) / 2
        facts[Fact.INTRA] = self.picture.intra
        facts[Fact.HINDSIGHT] = later is not None
        facts[Fact.TWO_SIDED] = self.second_time < 0
        facts[Fact.SECOND_TIME] = np.clip(np.log2(abs(self.second_time)), -2, 2) / 2
        facts[Fact.UPDATE_ERROR] = _compress(self.job["update"]["error"][0, 0])
        facts[Fact.CAMERA_ERROR] = _compress(self.job["camera"]["error"][0, 0])
