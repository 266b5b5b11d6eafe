"""The features from which the fusion networks judge a cell. The weights file lists them by name and in order."""

from enum import IntEnum, auto

from conceal.auto.site import Numbered

ALTERNATIVES = 3
CELLS = 2  # each way, in a macroblock
FLAG = 4.0  # a hint that is wholly true


class Band(Numbered):
    """The parts of a cell, each of which is mixed in shares of its own."""

    MEAN, DETAIL = auto(), auto()
    CHROMA_MEAN, CHROMA_DETAIL = auto(), auto()


class Look(Numbered):
    """Of a cell's luma. In 8-bit grey levels, as all that follow."""

    LEVEL, CONTRAST, TEXTURE = auto(), auto(), auto()
    EDGE = auto()  # the step to the samples above and left


class Contrast(Numbered):
    """Of an alternative's difference from the cell."""

    MEAN, SIZE = auto(), auto()  # with and without the sign
    VARIATION, TEXTURE = auto(), auto()
    OWN_TEXTURE = auto()  # of the alternative itself
    TINT, TINT_VARIATION = auto(), auto()  # in chroma
    APART = auto()  # from the next alternative


class Hint(Numbered):
    """What `forward` knows of a macroblock. Its alternatives are the scene's motion carried on, and two landmarks."""

    EXAMINED, DOUBT = auto(), auto()
    FIRST_DOUBT, SECOND_DOUBT, THIRD_DOUBT = auto(), auto(), auto()
    INTRA, VERTICAL, HORIZONTAL = auto(), auto(), auto()  # shares of it: intra, and predicted in that direction
    SPEED, SPREAD, DEVIATION = auto(), auto(), auto()  # of the scene; among its vectors; of those from the scene's
    OWN_SPEED = auto()  # apart from the camera's
    REST, AGE = auto(), auto()  # as in `Drift`
    SECOND_AGE, SECOND_MISFIT, SECOND_SHIFT = auto(), auto(), auto()  # as in `recall.CHOICE`
    THIRD_AGE, THIRD_MISFIT = auto(), auto()


class LaterHint(Numbered):
    """What `backward` knows. Its alternatives are the next frame, this one with that's correction, and a landmark."""

    EXAMINED, DOUBT = auto(), auto()
    LEAST_DOUBT, LATER_DOUBT, THIRD_DOUBT = auto(), auto(), auto()  # the first as in `Corrected`
    LOST, LATER_LOST, LATER_INTRA, LATER_KEY = auto(), auto(), auto(), auto()
    SPEED, DEVIATION, MISMATCH, OUTSIDE = auto(), auto(), auto(), auto()
    COVER, SPREAD = auto(), auto()  # how often the next frame predicts from it, and with what differing vectors
    AGE, LATER_MENDED = auto(), auto()  # as in `Drift`
    THIRD_AGE, THIRD_MISFIT, THIRD_SHIFT = auto(), auto(), auto()


HINTS = max(len(Hint), len(LaterHint))
SIGNS = HINTS + len(Look) + ALTERNATIVES * len(Contrast)
KINDS: tuple[type[IntEnum], ...] = (Band, Look, Contrast, Hint, LaterHint)
