"""What holds for every pair of a temporal and a spatial method."""

import numpy as np
import pytest

from conceal import Effort, Picture, Syntax, create
from conceal.registry import SPATIAL, TEMPORAL, names
from conceal.warm_up import warm_up
from tests.support.pictures import lose, lost_samples, picture_of, set_motion, vectors_of, waves

LAYOUTS = [  # height, width, chroma subsampling (down, across), bit depth
    (64, 80, (2, 2), 8),
    (49, 66, (2, 2), 10),
    (35, 47, (1, 2), 8),
    (40, 33, (1, 1), 14),
    (16, 16, None, 8),
    (6, 70, (2, 2), 8),
]
GUARD = 3


def random_picture(layout, time, seed, hidden=0):
    """Views into larger arrays, wild vectors and modes, and `hidden` in the lost samples."""
    height, width, chroma, bit_depth = layout
    rng = np.random.default_rng(seed)
    shapes = [(height, width)] + ([(-(-height // chroma[0]), -(-width // chroma[1]))] * 2 if chroma else [])
    sample = np.uint8 if bit_depth == 8 else np.uint16
    frames = [rng.integers(0, 1 << bit_depth, np.add(shape, 2 * GUARD)).astype(sample) for shape in shapes]
    syntax = Syntax.blank(width, height)
    syntax.vectors_qpel[:] = rng.integers(-32768, 32768, syntax.vectors_qpel.shape) >> rng.choice([0, 10])
    syntax.distances[:] = rng.integers(-2, 3, syntax.distances.shape)
    syntax.intra_modes[:] = rng.integers(-1, 10, syntax.intra_modes.shape)
    picture = Picture(tuple(frame[GUARD:-GUARD, GUARD:-GUARD] for frame in frames), time, syntax, bit_depth=bit_depth)
    if hidden:
        lose(picture, rng.random(syntax.lost.shape) < (0.3, 0.8, 1)[seed % 3])
        for plane in picture.planes:
            plane[lost_samples(picture, plane)] = hidden
    return picture


@pytest.mark.parametrize("name", ["copy", *names(TEMPORAL), *names(SPATIAL)])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_all_of_any_hole_is_painted_and_nothing_else(name, layout):
    for seed in range(6):
        neighbours = [] if name in names(SPATIAL) else [random_picture(layout, time, time) for time in (9, 13)]
        first, second, before = (random_picture(layout, 10, seed, hidden) for hidden in (1, 250, 1))
        for picture in (first, second):
            assert sum(create(name).conceal(picture, neighbours).values()) == picture.syntax.lost.sum()
        for one, other, old in zip(first.planes, second.planes, before.planes, strict=True):
            assert np.array_equal(one, other)
            assert one.max() < 1 << layout[3]
            np.copyto(old, one, where=lost_samples(first, one))
            assert np.array_equal(one.base, old.base)


def scene(where, intra=False, time=1):
    picture = picture_of(waves(48, 48, 2), time=time, intra=intra)
    if not intra:
        set_motion(picture, (8, 0), distance=time)
    return lose(picture, where), [picture_of(waves(48, 48))]


def test_which_half_paints_which_picture():
    method = create("iema+weighted")
    assert method.conceal(*scene(1)) == {"iema": 3}
    assert method.conceal(*scene(1), Effort.MINIMAL) == {"atm": 3}
    assert method.conceal(*scene(1, intra=True)) == {"weighted": 3}
    assert method.conceal(*scene(np.s_[:], intra=True)) == {"iema": 9}
    assert method.conceal(scene(1)[0], []) == {"weighted": 3}
    assert method.conceal(*scene(np.s_[:0])) == {}


def test_copy_takes_the_nearest_picture_for_an_intra_picture_too():
    picture, (nearest,) = scene(1, intra=True)
    assert create("copy").conceal(picture, [nearest, picture_of(waves(48, 48, 9), time=3)]) == {"copy": 3}
    assert np.array_equal(picture.planes[0][16:32], nearest.planes[0][16:32])


@pytest.mark.parametrize("name", ["copy", *names(SPATIAL)])
def test_with_nothing_to_go_on_the_picture_is_grey(name):
    picture = lose(picture_of(np.zeros((20, 20), np.uint16), bit_depth=10), np.s_[:])
    create(name).conceal(picture, [])
    assert (picture.planes[0] == 512).all()


def test_vectors_are_scaled_to_the_nearest_picture_on_each_side():
    picture = picture_of(waves(48, 48), time=10)
    set_motion(picture, (24, -12), distance=6)
    past, future = picture_of(waves(48, 48, -2, 1), time=8), picture_of(waves(48, 48, 4, -2), time=14)
    create("atm").conceal(lose(picture, (1, 1)), [past, future])
    assert (vectors_of(picture, 1, 1, slot=0) == (8, -4)).all() and (picture.syntax.distances[0, 4:8, 4:8] == 2).all()
    assert (vectors_of(picture, 1, 1, slot=1) == (-16, 8)).all() and (picture.syntax.distances[1, 4:8, 4:8] == -4).all()
    assert np.array_equal(picture.planes[0], waves(48, 48))


@pytest.mark.parametrize("name", names(TEMPORAL))
def test_estimating_needs_no_samples_and_does_not_change_the_repair(name):
    (picture, neighbours), (plain, _) = scene(1), scene(1)
    planes, picture.planes = picture.planes, ()
    create(name).estimate(picture, neighbours)
    assert (vectors_of(picture, 1, 1) == ((0, 0) if name == "zero" else (8, 0))).all()
    picture.planes = planes
    for each in (picture, plain):
        create(name).conceal(each, neighbours)
    assert np.array_equal(picture.planes[0], plain.planes[0])


@pytest.mark.parametrize("name", ["atm", "mbma+predictors", "ofa", "iema", "mavg"])
def test_nothing_is_left_to_compile_after_warming_up(name):
    from numba.core import event

    method = create(name)
    warm_up(method)
    with event.install_recorder("numba:compiler_lock") as recorder:
        for layout in LAYOUTS:
            for neighbours in ([], [random_picture(layout, 9, 0)]):
                method.conceal(random_picture(layout, 10, 0, hidden=1), neighbours)
    assert not recorder.buffer
