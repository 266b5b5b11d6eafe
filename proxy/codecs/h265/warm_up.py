"""Compiling both kernels, by calling them with nothing to do."""

import numpy as np

from conceal.picture import Syntax
from proxy.codecs.h265.headers.tiles import PLACE
from proxy.codecs.h265.reader.export import maps_of
from proxy.codecs.h265.reader.segments import NO_MOTION
from proxy.codecs.h265.reader.slice_data import read_segment_data
from proxy.codecs.h265.reader.state import STATE
from proxy.codecs.h265.stand_in.slice_data import ENCODER, write_slice_data
from proxy.codecs.vlc import padded


def compile_kernels() -> None:
    state, places, maps = np.zeros(1, STATE)[0], np.zeros(0, PLACE), maps_of(Syntax.blank(0, 0))
    read_segment_data(state, padded(b""), 0, places, NO_MOTION, NO_MOTION, maps)
    write_slice_data(np.zeros(1, ENCODER)[0], np.zeros(0, np.uint8), state, places, NO_MOTION, maps)
