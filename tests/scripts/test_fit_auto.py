from random import Random

import numpy as np
import pytest

from conceal.auto import network
from conceal.auto.repair import Compensation, Repair
from conceal.drift.fusion import Fusion
from conceal.drift.signs import HINTS, Hint
from proxy.trial.scene import scene_clip
from scripts.fit_auto import fusing, touching, weighing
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
        model = weighing.fit([weighing.sample_hole(situation, 8, {}, rng) for situation in situations], steps, rng)
        examples = touching.join([touching.examples_of(situation, 8, model, rng) for situation in situations])
        model |= touching.fit(examples, steps, rng)
        errors.append(np.mean([error_with(model, situation) for situation in situations]))
    assert errors[1] < errors[0] / 2


def fusion_example(rng):
    """The first alternative is the truth in the macroblocks that a hint marks, and noise elsewhere."""
    picture, *alternatives = (panning(0, size=(64, 64), seed=int(rng.integers(1000))) for _ in range(4))
    marked, hints = rng.random((4, 4)) < 0.5, np.ones((4, 4, HINTS), np.float32)
    hints[..., Hint.REST] = 8 * marked
    truth = tuple(
        np.where(np.kron(marked, np.ones([side // 4 for side in own.shape])), other, own)
        for own, other in zip(picture.planes, alternatives[0].planes, strict=True)
    )
    fusion = Fusion([picture, *alternatives], *np.ones((2, 4, 4), bool), hints)
    return fusion, truth, fusing.example_of(fusion, truth, 4096.0, rng)


def test_a_fusion_network_learns_when_an_alternative_is_right():
    rng = np.random.default_rng(0)
    examples = [fusion_example(rng)[2] for _ in range(12)]
    model = fusing.fit(fusing.new_model("forward", 0, rng), "forward", examples, 200, rng)
    fusion, truth, _ = fusion_example(rng)
    before = [
        np.square(own - true.astype(float)).sum() for own, true in zip(fusion.pictures[0].planes, truth, strict=True)
    ]
    fusion.apply(model, "forward", 0.0)
    after = [
        np.square(own - true.astype(float)).sum() for own, true in zip(fusion.pictures[0].planes, truth, strict=True)
    ]
    assert np.all(np.divide(after, before) < 0.2)


def test_the_gradient_of_each_layer_is_the_slope_of_the_loss():
    rng = np.random.default_rng(0)
    model, (_, _, example) = fusing.new_model("forward", 0, rng), fusion_example(rng)
    signs = example.signs.astype(np.float32)
    for name, gradient in fusing.loss_and_gradient(model, "forward", signs, example)[1].items():
        step = gradient * (0.01 / np.linalg.norm(gradient))
        up, down = (
            fusing.loss_and_gradient(model | {name: model[name] + each}, "forward", signs, example)[0]
            for each in (step, -step)
        )
        assert (up - down) / 2 == pytest.approx((gradient * step).sum(), rel=0.1), name


def test_the_same_seed_gives_the_same_weights_in_the_packaged_shapes():
    clip, models = scene_clip(20, 176, 144), []
    for _ in range(2):
        random = Random(1)
        models.append(Fit([make_take(clip, [clip], random) for _ in range(4)], 3, 1).run())
    np.testing.assert_equal(*models)
    shapes = ({name: array.shape for name, array in model.items()} for model in (models[0], network.stored()))
    assert next(shapes) == next(shapes)
