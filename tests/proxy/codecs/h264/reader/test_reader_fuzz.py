"""Run it with NUMBA_BOUNDSCHECK=1 too, and for longer with MENDCAST_FUZZ_SECONDS."""

from dataclasses import replace

import numpy as np

from proxy.codecs.h264.reader.picture import ends_picture
from tests.support.fuzz import fuzz
from tests.support.h264 import field_stream
from tests.support.h264_reading import coded_pictures, read
from tests.support.mutation import mutated
from tests.support.video import encode, moving_texture, split_units

SHAPES = [
    ("", "yuv420p"),
    ("tff=1", "yuv420p"),
    ("bff=1:direct=temporal", "yuv422p10le"),
    ("", "yuv444p"),
    ("", "gray"),
]


def seeds():
    frames = moving_texture(5, 80, 64)
    streams = [
        encode(frames, f"slices=2:ref=3:bframes=2:b-adapt=0:partitions=all:cabac={cabac}:{params}", pixel_format=form)
        for params, form in SHAPES
        for cabac in (0, 1)
    ]
    streams += [field_stream(cabac=0), field_stream(cabac=1)]
    return [p for coded in streams for p in coded_pictures([u for _, data in coded for u in split_units(data)])]


def test_any_bytes_give_extents_that_are_ordered_mapped_and_legal_once_trimmed():
    pictures = seeds()

    def attempt(rng):
        picture = rng.choice(pictures)
        slices = [replace(each, data=mutated(each.data, rng), cut=rng.random() < 0.5) for each in picture.slices]
        reading, end = read(picture, slices), 0
        assert np.count_nonzero(~reading.syntax.lost) == sum(extent.end - extent.first for extent in reading.extents)
        for source, extent in zip(slices, reading.extents, strict=True):
            ends_picture(source)
            if extent.end == extent.first:
                continue
            assert end <= extent.first < extent.end
            end = extent.end
            if not extent.whole:
                (again,) = read(picture, [replace(source, data=extent.trimmed(source), cut=False)]).extents
                assert again.on_last_bit and again.end == extent.end

    fuzz(attempt, 2000)
