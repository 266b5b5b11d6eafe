"""Lines the landmarks up with a picture, by the camera's motion, and chooses two of them for each macroblock."""

from typing import Any, NamedTuple

import numpy as np

from conceal.auto import camera
from conceal.auto.flow import FLOW, length, limit
from conceal.auto.search import descend, grey_level, mismatch
from conceal.drift.doubt import sample
from conceal.drift.follow import load_rows, unlikeness
from conceal.drift.landmarks import Landmark, Landmarks
from conceal.jit import kernel
from conceal.kernels.blocks import fetch_linear, new_block
from conceal.kernels.lanes import LANES, load, shift, splat, total
from conceal.kernels.planes import describe
from conceal.parts import inline
from conceal.picture import MACROBLOCK, Picture

# Where a macroblock's alternative comes from: a landmark, by its number from 1; or 0, the picture itself.
CHOICE = np.dtype(
    [("source", np.int32), *((name, np.float32) for name in ("x", "y", "doubt", "age", "misfit", "shift"))]
)
SUREST, LIKEST = range(2)
_SIGHTS, _FEWEST_SIGHTS = 14, 5  # macroblocks across a picture that are matched; and that must be found in all
_SIGHT_ROWS = 10
_LEAST_TEXTURE = 1.0  # grey levels from one sample to the next, both ways: a flatter block matches anywhere
_UNSURE = 30.0  # grey levels of doubt, where there is no landmark
_AGEING, _DOUBTING = 0.03, 0.5  # a picture of age counts as so much doubt; and that as so much unlikeness


class Recalled(NamedTuple):
    landmarks: Landmarks  # with their poses
    sources: list[Picture]
    choices: np.ndarray  # CHOICE [(SUREST, LIKEST), row, column]


def recall(picture: Picture, landmarks: Landmarks, step: np.ndarray, wanted: np.ndarray) -> Recalled:
    """`step` has the terms of the camera's motion from the picture to the one whose poses the `landmarks` have."""
    marks = [*landmarks.exact, *landmarks.inexact]
    sources = [picture, *(mark.picture for mark in marks)]
    lumas, scratch = describe(sources)[:, 0].copy(), (new_block(), new_block())
    poses, newer = np.zeros(len(sources), camera.AFFINE), np.zeros_like(step)
    for index in range(len(marks), 0, -1):
        known, field = marks[index - 1].pose, np.zeros(wanted.shape, FLOW)
        expected = np.zeros(1, camera.AFFINE)
        expected["terms"] = (newer if known is None else known) + step
        found, sought = _sight(lumas, index, expected, field, *scratch)
        if found >= _FEWEST_SIGHTS:
            camera.fit(field, None, poses[index : index + 1])
        else:
            poses[index] = expected[0]
        poses["error"][index] += 4 * (1 - found / (sought + 1))
        newer = poses["terms"][index]
    choices = np.zeros((2, *wanted.shape), CHOICE)
    doubts = np.zeros((len(sources), *wanted.shape), np.float32)
    for doubt, mark in zip(doubts[1:], marks, strict=True):
        doubt[:] = 0 if mark.doubt is None else mark.doubt
    ages = np.array([0, *(landmarks.number - mark.number for mark in marks)], np.int64)
    _choose(lumas, poses, doubts, ages, wanted, choices, *scratch)
    posed = tuple(Landmark(*mark[:3], pose) for mark, pose in zip(marks, poses["terms"][1:], strict=True))
    count = len(landmarks.exact)
    return Recalled(Landmarks(landmarks.number, posed[:count], posed[count:]), sources, choices)


@inline
def _texture(block: np.ndarray) -> float:
    across, down = splat(0), splat(0)
    for y in range(1, _SIGHT_ROWS):
        across += abs(load(block, y, 0) - shift(load(block, y, 0), 1))
        down += abs(load(block, y, 0) - load(block, y - 1, 0))
    return min(total(across), total(down)) / (LANES * (_SIGHT_ROWS - 1))


@kernel
def _sight(
    lumas: np.ndarray, source: int, expected: np.ndarray, field: np.ndarray, target: np.ndarray, block: np.ndarray
) -> tuple[int, int]:
    """Look for some of the picture's textured macroblocks in a landmark. How many were found, and how many sought."""
    level, spacing, found, sought = grey_level(lumas[0]), max(field.shape[1] // _SIGHTS, 2), 0, 0
    mask, other = splat(1 / (LANES * _SIGHT_ROWS * level)), lumas[source]
    for row in range(spacing // 2, field.shape[0], spacing):
        for column in range(spacing // 2, field.shape[1], spacing):
            top, left = np.float64(row * MACROBLOCK + 3), np.float64(column * MACROBLOCK)
            fetch_linear(lumas[0], top, left, _SIGHT_ROWS, target)
            texture = _texture(target) / level
            if texture < _LEAST_TEXTURE:
                continue
            right, down = camera.evaluate(expected[0], field, row, column)
            y, x = top + np.rint(4 * limit(down)) / 4, left + np.rint(4 * limit(right)) / 4
            moved = mismatch(other, y, x, _SIGHT_ROWS, mask, target, block)
            if mismatch(other, top, left, _SIGHT_ROWS, mask, target, block) <= moved:
                y, x = top, left
            y, x, cost = descend(other, y, x, 1.0, _SIGHT_ROWS, mask, target, block)
            flow, sought = field[row, column], sought + 1
            flow.x, flow.y, flow.trust = x - left, y - top, cost < 1 + texture
            found += cost < 1 + texture
    return found, sought


@inline
def _note(choice: Any, source: int, x: float, y: float, doubt: float, age: int, misfit: float) -> None:
    choice.source, choice.x, choice.y, choice.doubt = source, x, y, doubt
    choice.age, choice.misfit, choice.shift = age, misfit, length(x, y)


@kernel
def _choose(
    lumas: np.ndarray,
    poses: np.ndarray,
    doubts: np.ndarray,
    ages: np.ndarray,
    wanted: np.ndarray,
    choices: np.ndarray,
    target: np.ndarray,
    block: np.ndarray,
) -> None:
    """The last sure look at the place; and of the others, the most like it now, which may show what that one hid."""
    level = grey_level(lumas[0])
    for row in range(wanted.shape[0]):
        for column in range(wanted.shape[1]):
            if not wanted[row, column]:
                continue
            top, left = row * MACROBLOCK, column * MACROBLOCK
            load_rows(lumas[0], top, left, target)
            for kind in range(2):
                best, choice = np.inf, choices[kind, row, column]
                choice.doubt = _UNSURE
                for source in range(1, len(lumas)):
                    x, y = camera.evaluate(poses[source], wanted, row, column)
                    x, y = np.rint(4 * limit(x)) / 4, np.rint(4 * limit(y)) / 4
                    middle_x, middle_y = left + x + MACROBLOCK / 2, top + y + MACROBLOCK / 2
                    inside = 0 <= middle_x <= lumas[0].width and 0 <= middle_y <= lumas[0].height
                    if not inside or (kind == LIKEST and source == choices[SUREST, row, column].source):
                        continue
                    cost = doubt = sample(doubts[source], row, column, y, x) ** 0.5
                    if kind == SUREST:
                        cost += _AGEING * ages[source]
                    else:
                        unlike = unlikeness(lumas[source], top + round(y), left + round(x), target, block)
                        cost = _DOUBTING * doubt + unlike / level
                    if cost < best:
                        best = cost
                        _note(choice, source, x, y, doubt, ages[source], poses[source].error)
