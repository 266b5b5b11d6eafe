"""The records that the stages hand to each other: one for the picture, and one for each site.

A site has sixteen candidate vectors, one a lane, so that everything about them is computed at once.
The fitted weights follow the order of the names below: after any change here, fit them again.
"""

from enum import IntEnum, auto
from typing import Any

import numpy as np

from conceal.auto.camera import AFFINE
from conceal.auto.grid import PROBE
from conceal.kernels.lanes import LANES
from conceal.kernels.memory import whole_lines

X, Y = 0, 1
REFERENCES = 2


class _Index(IntEnum):
    @staticmethod
    def _generate_next_value_(name: str, start: int, count: int, last_values: list[int]) -> int:
        return count


class Field(_Index):
    """The motion fields of one repair."""

    OWN = auto()  # the picture's received vectors
    PAST = auto()  # those of the picture before it, carried forward
    OTHER = auto()  # those of a further picture
    LATER = auto()  # those of a picture coded or shown later, carried back
    EXPECTED = auto()  # PAST and LATER together
    IMPLIED = auto()  # what a later picture's vectors to two references say of the motion between those


class Candidate(_Index):
    STILL = auto()
    IMPLIED = auto()
    SHAKEN = auto()  # the expected motion, with the change that the whole received picture shows
    ADJUSTED = auto()  # with the change that the hole's border shows
    PAST = auto()
    LATER = auto()
    SMOOTH = auto()
    BETWEEN = auto()  # interpolated across the hole
    ABOVE = auto()
    BELOW = auto()
    CAMERA = auto()
    AROUND = auto()  # the first of four: the vectors nearby that are least like those so far
    REFINED = LANES - 1  # the best match, improved by a search


class Trait(_Index):
    """What the network knows of each candidate."""

    RING = auto()  # three mismatches with received samples: above, below and beside
    RING_EXCESS = 3  # and each over the best candidate's
    SECOND_RING = 6  # from the second reference
    TRAJECTORY = 7  # the mismatch between the two references
    TRAJECTORY_EXCESS = 8
    TEXTURE = 9
    OUTSIDE = 10
    CROWD = 11  # two counts of similar candidates
    SUPPORT = 13  # close and loose counts of similar vectors nearby, in each of SUPPORTERS
    DISTANCE = 19  # to each of ANCHORS


SUPPORTERS = (Field.OWN.value, Field.PAST.value, Field.LATER.value)
ANCHORS = (*range(Candidate.AROUND), Candidate.REFINED.value)
TRAITS = Trait.DISTANCE + len(ANCHORS)


class Fact(_Index):
    """What the network knows of a site as a whole."""

    # Of the picture. A share is between 0 and 1; an error is the mean miss of an affine fit.
    SIZE = auto()
    INTRA = auto()
    HINDSIGHT = auto()
    TWO_SIDED = auto()
    SECOND_TIME = auto()
    LATER_SHARE = auto()
    PAST_MEASURED = auto()
    RECEIVED_SHARE = auto()
    MOVING_SHARE = auto()
    SHAKE_ERROR = auto()
    CAMERA_ERROR = auto()
    PAST_ERROR = auto()
    LATER_ERROR = auto()
    STILL_SHARE = auto()
    # Of the site.
    LOST = auto()  # its centre is
    SHAKE = auto()  # how far SHAKEN is from the expected motion
    UNSTEADINESS = auto()  # how far the PAST and OTHER fields differ
    IMPLIED_TRUST = auto()
    NEAR_ABOVE = auto()
    NEAR_BELOW = auto()
    NEAR_BESIDE = auto()
    BORDER_TRUST = auto()
    BORDER_ERROR = auto()
    PAST_TRUST = auto()
    PAST_SPREAD = auto()
    LATER_TRUST = auto()
    LATER_SPREAD = auto()
    ROUGHNESS = auto()  # of the expected field nearby
    DISCORD = auto()  # among the candidates
    TEXTURE = auto()


FACTS = len(Fact)


class Outcome(_Index):
    """What a site's weighted candidates come to."""

    DISPERSION = auto()
    SPEED = auto()
    TRAJECTORY = auto()
    TEXTURE = auto()
    OUTSIDE = auto()
    BREADTH = auto()  # 0 where one candidate has all the weight
    SECOND_SHARE = auto()


OUTCOMES = len(Outcome)


class Term(_Index):
    """The corrections that can be added to a blended prediction."""

    SOFT = auto()  # towards a 3x3 blur, or away from it
    SOFTER = auto()  # towards a 5x5 blur
    SEAM = auto()  # the mismatch along the hole's edge, carried a little way in
    SHADE = auto()  # its local mean, carried farther
    TONE = auto()  # the change of brightness that all edges share
    TREND = auto()  # the change of brightness between the references, as in a fade
    SPATIAL = auto()  # towards an interpolation from the edges alone


JOB = np.dtype(
    [
        ("size", np.int64),  # of a cell, in luma samples
        ("second_time", np.float64),  # the second reference's distance over the first's; 1 if there is only one
        ("has_later", np.bool_),
        ("shake", AFFINE, (1,)),
        ("past_shake", AFFINE, (1,)),
        ("camera", AFFINE, (1,)),
        ("facts", np.float32, (FACTS,)),  # those that all sites share
    ],
    align=True,
)
_SITE = np.dtype(
    [
        ("vectors", np.float32, (2, LANES)),  # to the first reference, in luma samples
        ("weights", np.float32, (REFERENCES, LANES)),
        ("traits", np.float32, (TRAITS, LANES)),
        ("facts", np.float32, (FACTS,)),
        ("outcome", np.float32, (OUTCOMES,)),
        ("probes", PROBE, (3,)),
        ("row", np.int32),
        ("column", np.int32),
    ]
)
SITE = whole_lines(_SITE)
Job = Any  # one record
Site = Any
