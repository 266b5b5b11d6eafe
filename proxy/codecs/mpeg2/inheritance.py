"""A block depends on its references alone: predictors start afresh in each slice, and there is no loop filter."""

from proxy.codecs.inheritance import Inheritance


class Mpeg2Inheritance(Inheritance):
    pass
