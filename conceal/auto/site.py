"""The records that the stages hand to each other: one for the picture, and one for each site.

A site has sixteen candidate vectors, one a lane, so that everything about them is computed at once.
The weights file lists the features below by name and in order, and is refused if they differ: fit it again then.
"""

from enum import IntEnum, auto
from typing import Any

import numpy as np

from conceal.auto.camera import AFFINE
from conceal.auto.grid import STRIP
from conceal.kernels.lanes import LANES
from conceal.kernels.memory import whole_lines

REFERENCES = 2
CURRENT, FIRST, SECOND = range(3)  # in a row of planes: the damaged picture's, and its references'


class Numbered(IntEnum):
    @staticmethod
    def _generate_next_value_(name: str, start: int, count: int, last_values: list[int]) -> int:
        return count


class MvField(Numbered):
    """The motion vector fields of one repair."""

    OWN = auto()  # the picture's received vectors
    PAST = auto()  # those of the picture before it, extrapolated forward
    OTHER = auto()  # those of a further picture
    LATER = auto()  # those of a picture coded or shown later, extrapolated backward
    EXPECTED = auto()  # PAST and LATER together
    IMPLIED = auto()  # what a later picture's vectors to two references say of the motion between those


class Candidate(Numbered):
    """The candidate motion vectors, by lane."""

    ZERO = auto()
    IMPLIED = auto()
    GLOBAL_UPDATE = auto()  # the expected motion, with the change that the whole received picture shows
    LOCAL_UPDATE = auto()  # with the change that the hole's boundary shows
    PAST, LATER = auto(), auto()
    SMOOTH = auto()
    INTERPOLATED = auto()  # across the hole
    ABOVE, BELOW = auto(), auto()
    CAMERA = auto()
    NEARBY_A, NEARBY_B, NEARBY_C, NEARBY_D = auto(), auto(), auto(), auto()  # those least like the candidates so far
    REFINED = auto()  # the best match, improved by a search


class Trait(Numbered):
    """The network's features of each candidate."""

    BOUNDARY_ABOVE, BOUNDARY_BELOW, BOUNDARY_BESIDE = auto(), auto(), auto()  # boundary matching errors
    EXCESS_ABOVE, EXCESS_BELOW, EXCESS_BESIDE = auto(), auto(), auto()  # each over the best candidate's
    SECOND_BOUNDARY = auto()  # the same error, in the second reference
    BILATERAL, BILATERAL_EXCESS = auto(), auto()  # bilateral matching error: between the two references
    TEXTURE = auto()
    OUTSIDE = auto()  # how far it points beyond the picture
    PEERS_CLOSE, PEERS_LOOSE = auto(), auto()  # how many candidates are like it, at two tolerances
    OWN_CLOSE, OWN_LOOSE = auto(), auto()  # how many vectors nearby are, in the MvField of that name
    PAST_CLOSE, PAST_LOOSE = auto(), auto()
    LATER_CLOSE, LATER_LOOSE = auto(), auto()
    # Its distance to the candidate of that name.
    TO_ZERO, TO_IMPLIED, TO_GLOBAL_UPDATE, TO_LOCAL_UPDATE = auto(), auto(), auto(), auto()
    TO_PAST, TO_LATER, TO_SMOOTH, TO_INTERPOLATED = auto(), auto(), auto(), auto()
    TO_ABOVE, TO_BELOW, TO_CAMERA, TO_REFINED = auto(), auto(), auto(), auto()


TRAITS = len(Trait)


class Fact(Numbered):
    """The network's features of a site as a whole."""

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
    UPDATE_ERROR, CAMERA_ERROR, PAST_ERROR, LATER_ERROR = auto(), auto(), auto(), auto()
    STILL_SHARE = auto()
    # Of the site.
    LOST = auto()  # its centre is
    UPDATE = auto()  # how far GLOBAL_UPDATE is from the expected motion
    UNSTEADINESS = auto()  # how far the PAST and OTHER fields differ
    IMPLIED_TRUST = auto()
    NEAR_ABOVE, NEAR_BELOW, NEAR_BESIDE = auto(), auto(), auto()  # how near received samples are
    BORDER_TRUST, BORDER_ERROR = auto(), auto()
    PAST_TRUST, PAST_SPREAD = auto(), auto()
    LATER_TRUST, LATER_SPREAD = auto(), auto()
    ROUGHNESS = auto()  # of the expected field nearby
    DISAGREEMENT = auto()  # among the candidates
    TEXTURE = auto()


FACTS = len(Fact)


class Outcome(Numbered):
    """What a site's weighted candidates come to."""

    DISPERSION = auto()
    SPEED = auto()
    BILATERAL = auto()
    TEXTURE = auto()
    OUTSIDE = auto()
    BREADTH = auto()  # 0 where one candidate has all the weight
    SECOND_SHARE = auto()


OUTCOMES = len(Outcome)


class Cue(IntEnum):
    """The second network's features of a macroblock. They follow its sites' mean facts and outcomes."""

    # Of the received edges above and below it, as in `border.EDGE`.
    ABOVE_MISS, ABOVE_OFFSET, ABOVE_CONTRAST, ABOVE_NEARNESS = FACTS + OUTCOMES, auto(), auto(), auto()
    BELOW_MISS, BELOW_OFFSET, BELOW_CONTRAST, BELOW_NEARNESS = auto(), auto(), auto(), auto()
    # Of the picture, as in `border.TONE`.
    MISS, CONTRAST, TONE_OFFSET, TONE_GAIN, TREND_OFFSET, TREND_GAIN = auto(), auto(), auto(), auto(), auto(), auto()


class Term(Numbered):
    """The corrections that can be added to a blended prediction."""

    SOFT = auto()  # towards a 5x5 blur, or away from it
    SHADE = auto()  # the mean mismatch along the hole's edge, carried some way in
    TONE = auto()  # the change of brightness that all edges share
    TREND = auto()  # the change of brightness between the references, as in a fade
    SPATIAL = auto()  # towards an interpolation from the edges alone


KINDS: tuple[type[IntEnum], ...] = (Candidate, Trait, Fact, Outcome, Cue, Term)

JOB = np.dtype(
    [
        ("size", np.int64),  # of a cell, in luma samples
        ("second_time", np.float64),  # the second reference's distance over the first's; 1 if there is only one
        ("has_later", np.bool_),
        ("update", AFFINE, (1,)),  # from the expected motion to the received
        ("past_update", AFFINE, (1,)),  # from the PAST field to the received motion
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
        ("strips", STRIP, (3,)),  # ABOVE, BELOW and BESIDE
        ("row", np.int32),
        ("column", np.int32),
    ]
)
SITE = whole_lines(_SITE)
Job = Any  # one record
Site = Any
