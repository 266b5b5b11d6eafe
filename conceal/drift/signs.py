"""The features from which the fusion networks judge a macroblock. The weights file lists them by name and in order."""

from enum import IntEnum, auto

from conceal.auto.site import Numbered

ALTERNATIVES = 2


class Band(Numbered):
    """The parts of an alternative's difference from the picture. Each has a gain of its own."""

    MEAN, COARSE, FINE = auto(), auto(), auto()


GAINS = ALTERNATIVES * len(Band)


class Look(Numbered):
    """Of a macroblock's samples, or of an alternative put in their place. In 8-bit grey levels."""

    CONTRAST, TEXTURE = auto(), auto()
    EDGE_BEFORE, EDGE_AFTER = auto(), auto()  # the step to the picture's samples above and left; below and right


class Contrast(Numbered):
    """Of an alternative's difference from the picture. Means are signed as the macroblock's own is."""

    MEAN, VARIATION, TEXTURE = auto(), auto(), auto()
    MEAN_BEFORE, MEAN_AFTER = auto(), auto()  # of the macroblocks above and left; below and right
    MEAN_AROUND, VARIATION_AROUND = auto(), auto()
    MEAN_OVERALL, SIZE_OVERALL = auto(), auto()  # of all that are examined in the picture


class Hint(Numbered):
    """What `forward` knows of a macroblock. Its alternatives are the scene's motion carried on, and the plate."""

    DOUBT, FIRST_DOUBT, SECOND_DOUBT = auto(), auto(), auto()
    INTRA, VERTICAL, HORIZONTAL = auto(), auto(), auto()  # shares of it: intra, and predicted in that direction
    INTRA_BEFORE, INTRA_AFTER, INTRA_OVERALL = auto(), auto(), auto()
    SPEED, SPREAD, DEVIATION = auto(), auto(), auto()  # of the scene; among its vectors; of those from the scene's
    REST, PLATE_REST, PLATE_AGE = auto(), auto(), auto()


class LaterHint(Numbered):
    """What `backward` knows. Its alternatives are the next frame as corrected, and this one with that correction."""

    DOUBT, FIRST_DOUBT, SECOND_DOUBT = auto(), auto(), auto()
    LATER_DOUBT = auto()  # before its correction
    LOST, LATER_LOST, LATER_INTRA = auto(), auto(), auto()
    SPEED, DEVIATION, MISMATCH, OUTSIDE = auto(), auto(), auto(), auto()
    COVER, SPREAD = auto(), auto()  # how often the next frame predicts from it, and with what differing vectors
    INFORMED = auto()
    LATER_KEY = auto()


HINTS = len(Hint)
SIGNS = HINTS + (1 + ALTERNATIVES) * len(Look) + ALTERNATIVES * len(Contrast)
KINDS: tuple[type[IntEnum], ...] = (Band, Look, Contrast, Hint, LaterHint)
