from random import Random

import numpy as np
import pytest

from conceal.auto import network
from conceal.auto.repair import Compensation, Repair
from scripts.fit_auto import touching, weighing
from scripts.fit_auto.situations import Situation
from tests.support.scenes import lose, panning


@pytest.fixture(scope="module")
def situations():
    """Motion that changes in the damaged picture, so that some candidates are wrong."""
    random, result = Random(1), []
    for seed in range(6):
        before = (random.uniform(-2, 2), random.uniform(-2, 2))
        picture = panning(2, seed=seed, chroma=None)
        truth = lose(picture, np.s_[2:4])[0]
        neighbours = [panning(time, before, seed=seed, chroma=None) for time in (0, -2)]
        result.append(Situation(picture, neighbours, None, truth, other_error=float(truth.size)))
    return result


def error_with(model, situation):
    repair = Repair(situation.motion(8))
    repair.gather_evidence()
    Compensation(repair, repair.weigh(model)).paint(model)
    return np.square(situation.hole_errors(repair.motion.picture.planes[0])).mean()


def test_fitting_lowers_the_error_of_the_real_kernels_and_gives_the_packaged_shapes(situations):
    errors = []
    for steps in (1, 150):
        rng = np.random.default_rng(0)
        model = weighing.fit([weighing.sample_hole(situation, 8, rng) for situation in situations], steps, rng)
        examples = touching.join([touching.examples_of(situation, 8, model, rng) for situation in situations])
        model |= touching.fit(examples, steps, rng)
        errors.append(np.mean([error_with(model, situation) for situation in situations]))
    assert errors[1] < errors[0] / 2
    packaged = {name: array.shape for name, array in network.stored().items()}
    assert {name: array.shape for name, array in model.items()} == packaged
