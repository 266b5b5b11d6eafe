"""A block depends on its references alone: predictors start afresh in each slice, and there is no loop filter."""

from proxy.codecs.dependence import Dependence


class Mpeg2Dependence(Dependence):
    pass
