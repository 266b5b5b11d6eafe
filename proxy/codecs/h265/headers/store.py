"""The parameter sets received so far, and the pair that a slice activates."""

from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction

from proxy.codecs.bits import unescape
from proxy.codecs.errors import BitstreamError, LimitError
from proxy.codecs.h265.headers import nal
from proxy.codecs.h265.headers.pps import Pps
from proxy.codecs.h265.headers.sps import Sps
from proxy.codecs.h265.headers.tiles import TileScan
from proxy.codecs.h265.headers.vps import parse_vps_rate
from proxy.codecs.sequence import Sequence
from proxy.snapshot import Flat, Shared

MAX_BYTES = 8192  # full scaling lists and 64 reference picture sets take under half of this
MAX_ACTIVE = 8  # pairs kept ready; each has tables the size of a picture


@dataclass(frozen=True, eq=False)
class ActiveSets(Shared):
    sps: Sps
    pps: Pps
    scan: TileScan
    sequence: Sequence

    @property
    def readable(self) -> bool:
        return self.sps.readable and self.pps.readable


class SpsPpsStore(Flat):
    """A repeated set leaves the same object in place, so identity tells whether anything has changed."""

    def __init__(self) -> None:
        self._sps: dict[int, Sps] = {}
        self._pps: dict[int, Pps] = {}
        self._active: dict[int, ActiveSets] = {}
        self._vps_rate: Fraction | None = None

    def add(self, nal_unit_type: int, data: bytes, cut: bool) -> None:
        if len(data) > MAX_BYTES:
            raise LimitError(f"a parameter set of {len(data)} bytes is past the limit of {MAX_BYTES}")
        rbsp = unescape(data).rstrip(b"\0")
        if nal_unit_type == nal.VPS:
            with suppress(BitstreamError):
                self._vps_rate = parse_vps_rate(rbsp)
        elif nal_unit_type == nal.SPS:
            if not _is_known(rbsp, cut, self._sps) and ((sps := Sps(rbsp)).whole or not cut):
                self._sps[sps.id] = sps
        elif not _is_known(rbsp, cut, self._pps):
            pps = Pps(rbsp)
            self._pps[pps.id] = pps

    def activate(self, pps_id: int) -> ActiveSets | None:
        """None until both sets have come."""
        pps = self._pps.get(pps_id)
        sps = self._sps.get(pps.sps_id) if pps else None
        if pps is None or sps is None:
            return None
        active = self._active.get(pps_id)
        if active is None or active.pps is not pps or active.sps is not sps:
            if len(self._active) >= MAX_ACTIVE:
                self._active.clear()
            active = self._active[pps_id] = ActiveSets(sps, pps, TileScan(sps, pps), sps.sequence(self._vps_rate))
        return active


def _is_known(rbsp: bytes, cut: bool, sets: dict[int, Sps] | dict[int, Pps]) -> bool:
    return any(known.rbsp.startswith(rbsp) if cut else known.rbsp == rbsp for known in sets.values())
