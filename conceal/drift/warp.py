"""A picture moved along a motion field, by OBMC."""

from dataclasses import replace

import numpy as np

from conceal.auto.grid import survey
from conceal.auto.obmc import PICK, blend, commit, new_blended
from conceal.auto.plan import FINEST_CELL
from conceal.kernels.blocks import new_block
from conceal.kernels.planes import describe
from conceal.picture import Picture


def warp(source: Picture, field: np.ndarray, wanted: np.ndarray) -> Picture:
    """`field` has FLOW records for the finest cells. Only the `wanted` macroblocks are filled in."""
    result = replace(source, planes=tuple(np.zeros(plane.shape, plane.dtype) for plane in source.planes))
    sites = survey(wanted, FINEST_CELL)["site"]
    positions = np.ascontiguousarray(np.argwhere(sites))
    picks = np.zeros((len(positions), 1), PICK)
    picks["x"][:, 0], picks["y"][:, 0], picks["weight"] = field["x"][sites], field["y"][sites], 1
    blended, band = new_blended(field.shape, FINEST_CELL), (-1, len(field) + 1)
    for index, planes in enumerate(describe([result, source]).T.copy()):
        blend(
            planes[1:],
            index == 0,
            field.shape,
            FINEST_CELL,
            positions,
            band,
            picks,
            1,
            blended,
            new_block(),
            new_block(),
        )
        commit(planes, wanted, blended)
    return result
