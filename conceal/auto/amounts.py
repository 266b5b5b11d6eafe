"""How much of each correction a lost macroblock gets: the second network's inputs, and its outputs."""

from typing import NamedTuple

import numpy as np

from conceal.auto import network
from conceal.auto.border import NO_EDGE, RESIDUAL
from conceal.auto.candidates import compress, nearness
from conceal.auto.search import grey_level
from conceal.auto.site import CURRENT, FACTS, OUTCOMES, Cue, Outcome, Term
from conceal.jit import kernel
from conceal.kernels.lanes import LANES
from conceal.parts import inline
from conceal.picture import MACROBLOCK

NETWORK = "touch"
INPUTS = FACTS + OUTCOMES + len(Cue)
_EDGE_CUES = (  # by side
    (Cue.ABOVE_MISS.value, Cue.ABOVE_OFFSET.value, Cue.ABOVE_CONTRAST.value, Cue.ABOVE_NEARNESS.value),
    (Cue.BELOW_MISS.value, Cue.BELOW_OFFSET.value, Cue.BELOW_CONTRAST.value, Cue.BELOW_NEARNESS.value),
)
_SPATIAL_FLOOR = 0.02  # a smaller share of spatial interpolation only greys the picture
_SPATIAL_SIZE = 20.0
_CUT_MISS = 15.0  # grey levels, beyond the contrast along the holes' edges: missing those by twice this is a scene cut
_CHROMA_CALM = 3.0  # chroma changes about this much less than luma


def inputs_for(
    lumas: np.ndarray,
    lost: np.ndarray,
    size: int,
    cells: np.ndarray,
    sites: np.ndarray,
    ends: np.ndarray,
    edges: np.ndarray,
    tones: np.ndarray,
) -> np.ndarray:
    """float32 [batch, input, lane], for the lost macroblocks in raster order."""
    inputs = np.zeros((-(-np.count_nonzero(lost) // LANES), INPUTS, LANES), np.float32)
    indices = np.cumsum(cells["site"]).reshape(cells.shape) - 1
    _gather(lumas, lost, size, indices, sites, ends, edges, tones, inputs)
    return inputs


def scales(inputs: np.ndarray, second_time: float) -> np.ndarray:
    """What the network's outputs are multiplied by, as [batch, term, lane].

    It is 0 where nothing moves and everything matches, so that a still picture stays exact.
    """
    outcome = inputs[:, FACTS:]
    motion = outcome[:, Outcome.DISPERSION] + outcome[:, Outcome.SPEED] + outcome[:, Outcome.BILATERAL]
    doubt = np.clip(4 * (motion + inputs[:, Cue.ABOVE_MISS] + inputs[:, Cue.BELOW_MISS]) - 0.2, 0, 1)
    result = np.repeat(doubt[:, None], len(Term), axis=1)
    time = 1 + outcome[:, Outcome.SECOND_SHARE] * (second_time - 1)
    result[:, Term.TREND] *= 0 if second_time == 1 else np.clip(time / (second_time - 1), -4, 4)
    return result


class Chosen(NamedTuple):
    amounts: np.ndarray  # float32 [macroblock row, column, term], padded to sixteen terms
    luma: np.ndarray  # bool [macroblock row, column]: worth touching up
    chroma: np.ndarray


def choose(
    inputs: np.ndarray, second_time: float, lost: np.ndarray, least_touch: float, model: dict[str, np.ndarray]
) -> Chosen:
    """A macroblock is left alone unless some term would change it by more than about `least_touch` grey levels."""
    outputs = network.regress(inputs, model, NETWORK)[:, : len(Term)]
    outputs[:, Term.SPATIAL] = (outputs[:, Term.SPATIAL] * (1 + _SPATIAL_FLOOR) - _SPATIAL_FLOOR).clip(0, 1)
    outputs = outputs.clip(-2, 2) * scales(inputs, second_time)
    miss, contrast = _expand(inputs[:, Cue.MISS]), _expand(inputs[:, Cue.CONTRAST])
    cut = (miss / (_CUT_MISS + contrast) - 1).clip(0, 1)  # the network has seen few cuts, and hedges
    outputs *= 1 - cut[:, None]
    outputs[:, Term.SPATIAL] += cut
    effect = (abs(outputs) * _sizes(inputs)).max(axis=1).ravel()
    count = np.count_nonzero(lost)
    chosen = Chosen(np.zeros((*lost.shape, LANES), np.float32), np.zeros_like(lost), np.zeros_like(lost))
    chosen.amounts[lost, : len(Term)] = outputs.transpose(0, 2, 1).reshape(-1, len(Term))[:count]
    chosen.luma[lost], chosen.chroma[lost] = effect[:count] > least_touch, effect[:count] > _CHROMA_CALM * least_touch
    return chosen


def expected_errors(inputs: np.ndarray, model: dict[str, np.ndarray]) -> np.ndarray:
    """The squared error that the repair adds to each lost macroblock's samples, by a linear fit to its logarithm."""
    compressed = np.einsum("bil,i->bl", inputs, model["error"][:-1]) + model["error"][-1]
    return np.square(_expand(compressed.clip(0, 2.5))).ravel()


def _sizes(inputs: np.ndarray) -> np.ndarray:
    """Roughly how large each term is, in grey levels, as [batch, term, lane]."""
    texture = _expand(inputs[:, FACTS:][:, Outcome.TEXTURE])
    edges = sum(_expand(inputs[:, miss]) * inputs[:, near] ** 2 for miss, _, _, near in _EDGE_CUES) / 2
    sizes = {Term.SOFT: texture / 2, Term.SHADE: edges}
    sizes[Term.TONE], sizes[Term.TREND] = _expand(inputs[:, Cue.TONE_OFFSET]), _expand(inputs[:, Cue.TREND_OFFSET])
    sizes[Term.SPATIAL] = np.full_like(texture, _SPATIAL_SIZE)
    return np.stack([sizes[term] for term in Term], axis=1)


def _expand(compressed: np.ndarray) -> np.ndarray:
    return (np.exp2(4 * compressed) - 1) / 4


@kernel
def _gather(
    lumas: np.ndarray,
    lost: np.ndarray,
    size: int,
    indices: np.ndarray,
    sites: np.ndarray,
    ends: np.ndarray,
    edges: np.ndarray,
    tones: np.ndarray,
    inputs: np.ndarray,
) -> None:
    tone, level, count, across = tones[0], grey_level(lumas[CURRENT]), 0, max(MACROBLOCK // size, 1)
    for row in range(lost.shape[0]):
        for column in range(lost.shape[1]):
            if not lost[row, column]:
                continue
            own, count = inputs[count // LANES, :, count % LANES], count + 1
            for y in range(across):
                for x in range(across):
                    site = sites[indices[row * MACROBLOCK // size + y, column * MACROBLOCK // size + x]]
                    _add_share(site.facts, 1 / across**2, own)
                    _add_share(site.outcome, 1 / across**2, own[FACTS:])
            for side, (miss, offset, contrast, near) in enumerate(_EDGE_CUES):
                end = ends[row, column, side]
                if end != NO_EDGE:
                    edge = edges[end, column, side]
                    own[miss], own[offset] = compress(edge.miss / level), compress(abs(edge.means[RESIDUAL]) / level)
                    own[contrast], own[near] = compress(edge.contrast / level), nearness(abs(end - row) * MACROBLOCK)
            own[Cue.MISS.value], own[Cue.CONTRAST.value] = compress(tone.miss / level), compress(tone.contrast / level)
            own[Cue.TONE_OFFSET.value] = compress(abs(tone.border.offset / level))
            own[Cue.TONE_GAIN.value] = compress(abs(64.0 * tone.border.gain))
            own[Cue.TREND_OFFSET.value] = compress(abs(tone.trend.offset / level))
            own[Cue.TREND_GAIN.value] = compress(abs(64.0 * tone.trend.gain))


@inline
def _add_share(values: np.ndarray, share: float, sums: np.ndarray) -> None:
    for index in range(len(values)):
        sums[index] += values[index] * share
