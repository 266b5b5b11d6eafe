"""Keeps guessed vectors from misleading later pictures through temporal vector prediction (TMVP).

A vector that is predicted from a guess is wrong by the guess's error, and so is every vector that is merged with it
or predicted from it. So a picture that arrives whole falls into regions, one for each co-located block that it draws
on, each with one unknown offset. `conceal.offsets` finds those. The co-located blocks are changed by them, and a
decoder that is seeded with the result derives the better vectors by itself.
"""

from typing import NamedTuple

import numpy as np

from conceal.offsets import find_offsets
from proxy.codecs.h265.reader.motion import LONG_TERM_MASK, VECTOR_MASK
from proxy.codecs.h265.reader.slices import PictureSegments

_X, _Y, _DISTANCE = range(3)  # of a motion word's four int16
_LEAST_CHANGE = 20.0  # blocks that move by a sample: less is not worth seeding a decoder for


class Guess(NamedTuple):
    """Of a picture whose motion is partly guessed, or derived from such. Maps have an entry for each 16x16 block."""

    age: np.ndarray  # through how many pictures a guess has come here, from 1; 0 where there is no doubt
    known: np.ndarray  # the last motion in each place that was not in doubt; see reader.temporal


def guess_after(picture: PictureSegments, collocated: Guess | None) -> Guess | None:
    """For a picture that has just been decoded. None if its motion is sure, or has not been read as the decoder's."""
    if picture.stored is None or picture.stored.field is None:
        return None
    syntax, _, motion, origins = picture.read()
    age, known = syntax.lost.astype(np.int64), motion
    if collocated is not None:
        moves = (motion[..., 0] | motion[..., 1]) != 0
        inherited = _ages(collocated)[origins] * moves
        age = np.where(syntax.lost, 1, inherited + (inherited > 0))
        known = np.where((moves & (age == 0))[..., None], motion, collocated.known)
    return Guess(age, known) if age.any() else None


def steer(picture: PictureSegments, collocated: PictureSegments, guess: Guess) -> bool:
    """Whether the motion stored for `collocated` has been revised, and `picture` read again with it."""
    syntax, _, motion, origins = picture.read()
    stored, distance, ages = collocated.stored, abs(picture.references.poc - collocated.references.poc), _ages(guess)
    assert stored is not None and stored.field is not None
    regions = origins * ((ages[origins] > 0) & ~syntax.lost)
    offsets = find_offsets(regions, ages, *(_speeds(each, distance) for each in (motion, stored.field, guess.known)))
    if np.log2(1 + abs(offsets).sum(axis=1) / 4)[regions].sum() < _LEAST_CHANGE:
        return False
    stored.field = _moved(stored.field, offsets / distance)
    picture.read_again(stored.field)
    return True


def _ages(collocated: Guess) -> np.ndarray:
    """By origin."""
    return np.concatenate([[0], collocated.age.ravel()])


def _speeds(motion: np.ndarray, unit: int) -> np.ndarray:
    """float32 [row, column, (x, y)]: quarter samples in `unit` of POC, by the first list in use; NaN with none."""
    words = np.where(motion[..., 0] != 0, motion[..., 0], motion[..., 1])
    words *= words & LONG_TERM_MASK == 0
    parts = words[..., None].view(np.int16).astype(np.float32)
    with np.errstate(invalid="ignore", divide="ignore"):
        return parts[..., :_DISTANCE] * (unit / parts[..., _DISTANCE, None])


def _moved(motion: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """With `offsets[origin]` added to its speeds. An intra block that must move takes another's reference."""
    result = motion.copy()
    blocks, offsets = result.reshape(-1, 2), offsets[1:]
    moved = np.flatnonzero(offsets.any(axis=1))
    intra = moved[~blocks[moved].any(axis=1)]
    blocks[intra, 0] = blocks[np.argmax(blocks[:, 0] != 0), 0] & ~VECTOR_MASK
    parts = blocks.view(np.int16).reshape(-1, 2, 4)
    vectors = parts[moved, :, :_DISTANCE] + offsets[moved, None] * parts[moved, :, _DISTANCE, None]
    parts[moved, :, :_DISTANCE] = np.rint(vectors).clip(-0x8000, 0x7FFF)
    return result
