"""The order in which coding tree blocks are coded (6.5.1)."""

from collections.abc import Iterator
from itertools import accumulate, pairwise

import numpy as np

from proxy.codecs.errors import BitstreamError
from proxy.codecs.h265.headers.pps import Pps
from proxy.codecs.h265.headers.sps import Sps

# A block's position in the picture and in its tile, in coding tree blocks.
CTB = np.dtype([(name, np.int16) for name in ("x", "y", "x_in_tile", "y_in_tile", "tile_width")], align=True)


def _boundaries(total: int, count: int, sizes: tuple[int, ...]) -> list[int]:
    if count > total or sum(sizes) >= total:
        raise BitstreamError("a PPS has tiles that do not fit its picture")
    return [0, *accumulate(sizes), total] if sizes else [index * total // count for index in range(count + 1)]


class TileScan:
    """Outside the slice segment header, an address is always in this order: CtbAddrInTs."""

    def __init__(self, sps: Sps, pps: Pps) -> None:
        columns = _boundaries(sps.width_in_ctbs, pps.num_tile_columns, pps.column_widths)
        rows = _boundaries(sps.height_in_ctbs, pps.num_tile_rows, pps.row_heights)
        self.ctbs = np.empty(sps.size_in_ctbs, CTB)
        address = 0
        for top, bottom in pairwise(rows):
            for left, right in pairwise(columns):
                tile = self.ctbs[address : address + (bottom - top) * (right - left)]
                tile["y_in_tile"], tile["x_in_tile"] = np.divmod(np.arange(len(tile)), right - left)
                tile["x"], tile["y"] = tile["x_in_tile"] + left, tile["y_in_tile"] + top
                tile["tile_width"] = right - left
                address += len(tile)
        self.to_raster = self.ctbs["y"].astype(np.int64) * sps.width_in_ctbs + self.ctbs["x"]
        self.from_raster = np.argsort(self.to_raster)
        starts_row = self.ctbs["x_in_tile"] == 0
        self.starts_tile = starts_row & (self.ctbs["y_in_tile"] == 0)
        self.starts_substream = starts_row if pps.entropy_coding_sync_enabled_flag else self.starts_tile

    def substreams(self, start: int, end: int) -> Iterator[tuple[int, int]]:
        """A run of addresses, split wherever a tile or a wavefront row begins."""
        inner = np.flatnonzero(self.starts_substream[start + 1 : end]) + start + 1
        return pairwise([start, *inner.tolist(), end])
