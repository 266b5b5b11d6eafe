"""A frame as two fields, and two fields as a frame: concealment can have either, however they were coded."""

import numpy as np

from conceal.picture import Picture, Syntax
from proxy.codecs.picture import Planes


def field_planes(planes: Planes, bottom: bool) -> Planes:
    return tuple(plane[int(bottom) :: 2] for plane in planes)


def as_frame(fields: list[Picture], planes: Planes) -> Picture:
    rows = -(-len(planes[0]) // 16)
    return Picture(
        planes,
        min(field.time for field in fields),
        lambda: _frame_syntax([field.syntax for field in fields], rows),
        intra=fields[0].intra,
        damaged=any(field.damaged for field in fields),
        bit_depth=fields[0].bit_depth,
        interlaced=True,
        intra_spreads=fields[0].intra_spreads,
    )


def as_field(frame: Picture, bottom: bool, second: bool) -> Picture:
    return Picture(
        field_planes(frame.planes, bottom),
        frame.time + second,
        lambda: _field_syntax(frame.syntax),
        intra=frame.intra,
        damaged=frame.damaged,
        bit_depth=frame.bit_depth,
        bottom_field=bottom,
    )


def _frame_syntax(fields: list[Syntax], rows: int) -> Syntax:
    """Each block takes the first field's motion, or the second's where the first has none."""
    first, second = fields
    moving = np.asarray(first.distances.any(axis=0))
    vectors = np.where(moving[None, :, :, None], first.vectors_qpel, second.vectors_qpel)
    vectors[..., 1] *= 2
    blocks = np.arange(4 * rows) // 2
    return Syntax(
        (first.lost | second.lost)[np.arange(rows) // 2],
        vectors.take(blocks, axis=1),
        np.where(moving, first.distances, second.distances).take(blocks, axis=1),
        first.intra_modes[blocks],
    )


def _field_syntax(frame: Syntax) -> Syntax:
    rows = len(frame.lost)
    upper = np.arange(0, rows, 2)
    blocks = np.minimum(2 * np.arange(4 * len(upper)), 4 * rows - 1)
    vectors = frame.vectors_qpel.take(blocks, axis=1)
    vectors[..., 1] //= 2
    lost = frame.lost[upper] | frame.lost[np.minimum(upper + 1, rows - 1)]
    return Syntax(lost, vectors, frame.distances.take(blocks, axis=1), frame.intra_modes[blocks])
