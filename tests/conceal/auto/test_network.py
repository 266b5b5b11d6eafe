from io import BytesIO

import numpy as np
import pytest

from conceal.auto import network
from conceal.auto.amounts import INPUTS
from conceal.auto.network import FEATURES
from conceal.auto.site import FACTS, TRAITS, Candidate, Cue
from conceal.drift.signs import HINTS, SIGNS, LaterHint


def saved():
    file = BytesIO()
    network.save(file, network.stored())
    return BytesIO(file.getvalue())


def test_saved_weights_are_read_back():
    np.testing.assert_equal(network.read(saved()), network.stored())


def test_every_input_of_the_networks_has_a_name():
    model = network.stored()
    assert [len(model[name]) for name in ("facts", "traits", "touch0")] == [FACTS, TRAITS, INPUTS]
    assert model["forward_entry"].shape[2] == model["backward_entry"].shape[2] == SIGNS and len(LaterHint) == HINTS
    assert model["lanes"].shape[1] == len(Candidate)
    assert list(Cue) == list(range(INPUTS - len(Cue), INPUTS))


@pytest.mark.parametrize(
    ("features", "message"),
    [
        ([FEATURES[1], FEATURES[0], *FEATURES[2:]], "Candidate.ZERO in place of Candidate.IMPLIED"),
        ([*FEATURES, "Term.NEW"], "nothing in place of Term.NEW"),
        (FEATURES[:-1], "LaterHint.THIRD_SHIFT in place of nothing"),
    ],
)
def test_weights_fitted_to_other_features_are_refused(features, message, monkeypatch):
    file = saved()
    monkeypatch.setattr(network, "FEATURES", features)
    with pytest.raises(ValueError, match=message):
        network.read(file)
