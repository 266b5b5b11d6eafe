from random import Random

import numpy as np
import pytest

from conceal.auto import network
from conceal.auto.repair import Compensation, Repair
from proxy.trial.scene import scene_clip
from scripts.fit_auto import fusing, touching, weighing
from scripts.fit_auto.descent import new_network
from scripts.fit_auto.situations import Situation
from scripts.fit_auto.stages import Fit
from scripts.fit_auto.takes import make_take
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


def test_fitting_lowers_the_error_of_the_real_kernels(situations):
    errors = []
    for steps in (1, 150):
        rng = np.random.default_rng(0)
        model = weighing.fit([weighing.sample_hole(situation, 8, rng) for situation in situations], steps, rng)
        examples = touching.join([touching.examples_of(situation, 8, model, rng) for situation in situations])
        model |= touching.fit(examples, steps, rng)
        errors.append(np.mean([error_with(model, situation) for situation in situations]))
    assert errors[1] < errors[0] / 2


def test_a_fusion_network_learns_when_an_alternative_is_right():
    rng = np.random.default_rng(0)
    signs = rng.random((2000, fusing.SIGNS), np.float32) + 3
    bands = rng.normal(size=(2000, fusing.GAINS + 1, 32)).astype(np.float32)
    bands[:, -1] = bands[:, 0] * (signs[:, :1] > 3.5)
    examples = fusing.Examples(signs, bands @ bands.transpose(0, 2, 1))
    models = new_network("forward", fusing.WIDTHS["forward"], rng), fusing.fit("forward", [examples], 200, rng)
    before, after = (fusing.loss_and_gradient(model, "forward", examples)[0].sum() for model in models)
    assert after < before / 5


def test_the_same_seed_gives_the_same_weights_in_the_packaged_shapes():
    clip, models = scene_clip(20, 176, 144), []
    for _ in range(2):
        random = Random(1)
        models.append(Fit([make_take(clip, [clip], random) for _ in range(4)], 3, 1).run())
    np.testing.assert_equal(*models)
    shapes = ({name: array.shape for name, array in model.items()} for model in (models[0], network.stored()))
    assert next(shapes) == next(shapes)
