"""One repair, stage by stage. The fitting script stops between the stages; `Auto` runs them all."""

import numpy as np

from conceal.auto import amounts, border, network
from conceal.auto.around import new_pool
from conceal.auto.candidates import propose
from conceal.auto.evidence import gather
from conceal.auto.interlace import mark_combed
from conceal.auto.motion import MotionAnalysis
from conceal.auto.obmc import PICK, blend, commit, new_blended, pick
from conceal.auto.record import record
from conceal.auto.site import FIRST, SITE, Term
from conceal.auto.touch import new_terms, touch_up
from conceal.bands import in_bands
from conceal.drift import doubt
from conceal.kernels.blocks import new_block
from conceal.kernels.lanes import LANES
from conceal.kernels.memory import aligned
from conceal.kernels.planes import with_fields

_LEAST_BAND_SITES = 80  # fewer take no longer than waking a thread


class Repair:
    """Motion vector recovery: candidates for each site, the evidence for them, and their weights."""

    def __init__(self, motion: MotionAnalysis) -> None:
        self.motion = motion
        self.positions = np.ascontiguousarray(np.argwhere(motion.cells["site"]))
        self.sites = aligned((len(self.positions),), SITE)
        self.sites["row"], self.sites["column"] = self.positions.T
        around = bool(motion.picture.planes)  # an estimate takes one candidate, and weighs none
        known = motion.job, motion.lost, motion.cells, motion.fields, around
        in_bands(lambda band: propose(*known, self.sites[band], new_pool()), len(self.sites), _LEAST_BAND_SITES)

    def gather_evidence(self) -> None:
        job, lumas, sites = self.motion.job, self.motion.planes[0], self.sites
        in_bands(lambda band: gather(job, lumas, sites[band], new_block(), new_block()), len(sites), _LEAST_BAND_SITES)

    def weigh(self, model: dict[str, np.ndarray]) -> np.ndarray:
        """After `gather_evidence`. The predictions to blend, as PICK records [site, heaviest first]."""
        motion, plan = self.motion, self.motion.plan
        picks = np.zeros((len(self.sites), plan.luma_picks), PICK)

        def weigh_band(band: slice) -> None:
            network.weigh(self.sites[band], len(motion.references), model)
            pick(self.sites[band], motion.second_time, plan.least_weight, not plan.is_finest, picks[band])

        in_bands(weigh_band, len(self.sites), _LEAST_BAND_SITES)
        if motion.picture.interlaced:
            mark_combed(motion.planes[0], motion.size, self.positions, picks)
        return picks

    def heaviest_vectors(self, picks: np.ndarray) -> np.ndarray:
        best = picks[:, 0]
        times = np.where(best["reference"], self.motion.second_time, 1)
        return np.stack([best["x"], best["y"]], axis=1) / times[:, None]

    def record(self, vectors: np.ndarray) -> None:
        """Leave one vector for each site in the picture's syntax."""
        motion = self.motion
        field = np.zeros((*motion.cells.shape, 2), np.float32)
        field[self.sites["row"], self.sites["column"]] = vectors
        sides = motion.references[: 1 + (motion.second_time < 0)]
        record(motion.picture.syntax, motion.size, field, [motion.picture.time - other.time for other in sides])


class Compensation:
    """Paints a repair's picks: motion compensation, then the touch-up. The buffers hold one plane at a time."""

    def __init__(self, repair: Repair, picks: np.ndarray) -> None:
        self.motion = motion = repair.motion
        self.sites, self.positions, self.picks = repair.sites, repair.positions, picks
        self._references = motion.planes[:, FIRST:]
        if motion.picture.interlaced:
            self._references = with_fields(self._references)
        self.blended = new_blended(motion.cells.shape, motion.size)
        self.ends = np.empty((*motion.lost.shape, 2), np.int64)
        self.edges, self.tones = np.empty(self.ends.shape, border.EDGE), np.zeros(1, border.TONE)
        border.find_ends(motion.lost, self.ends)

    def predict(self, plane: int) -> None:
        motion, planes = self.motion, self.motion.planes[plane]
        grid, most = (motion.cells.shape, motion.size, self.positions), motion.plan.chroma_picks if plane else LANES

        sharp = plane == 0 and not motion.plan.is_rough

        def blend_band(band: slice) -> None:
            rows, blocks = (self._row_of(band.start), self._row_of(band.stop)), (new_block(), new_block())
            blend(self._references[plane], sharp, *grid, rows, self.picks, most, self.blended, *blocks)

        in_bands(blend_band, len(self.sites), _LEAST_BAND_SITES)
        commit(planes, motion.lost, self.blended)

    def _row_of(self, site: int) -> int:
        """The cell row at which a band that starts with this site starts. The outer bands take in the margins."""
        if site == len(self.sites):
            return len(self.motion.cells) + 1
        return int(self.sites["row"][site]) if site else -1

    def inspect(self, plane: int) -> None:
        border.inspect(self.motion.planes[plane], self.motion.lost, self.ends, self.blended, self.edges, self.tones)

    def touch_inputs(self) -> np.ndarray:
        """After luma is inspected."""
        motion = self.motion
        grid = motion.lost, motion.size, motion.cells, self.sites
        return amounts.inputs_for(motion.planes[0], *grid, self.ends, self.edges, self.tones)

    def paint(self, model: dict[str, np.ndarray]) -> int:
        """Predict and touch up all planes. Returns how many macroblocks are mostly spatial interpolation."""
        motion = self.motion
        if not motion.wants_touch_up:
            for plane in range(len(motion.planes)):
                self.predict(plane)
            return 0
        self.predict(0)
        self.inspect(0)
        inputs = self.touch_inputs()
        doubt.after_repair(motion.picture, motion.references, amounts.expected_errors(inputs, model))
        chosen = amounts.choose(inputs, motion.second_time, motion.lost, motion.plan.least_touch, model)
        if motion.picture.interlaced:  # a blur would mix the fields
            chosen.amounts[..., Term.SOFT] *= 1 - self.picks["by_field"][:, 0].mean()
        self._touch_up(0, chosen.amounts, chosen.luma)
        for plane in range(1, len(motion.planes)):
            self.predict(plane)
            if chosen.chroma.any():
                self.inspect(plane)
                self._touch_up(plane, chosen.amounts, chosen.chroma)
        return int(np.count_nonzero(chosen.amounts[..., Term.SPATIAL] > 0.5))

    def _touch_up(self, plane: int, chosen: np.ndarray, wanted: np.ndarray) -> None:
        planes, lost = self.motion.planes[plane], self.motion.lost
        touch_up(planes, lost, wanted, self.ends, self.edges, self.tones, chosen, self.blended, new_terms())
        commit(planes, wanted, self.blended)
