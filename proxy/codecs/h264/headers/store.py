"""The parameter sets received so far. A bad or cut one never replaces a good one."""

from proxy.codecs.errors import BitstreamError
from proxy.codecs.h264.headers.parameter_sets import Pps, Sps, parse_pps, parse_sps, pps_ids
from proxy.snapshot import Flat
from proxy.units import Unit

MAX_SET_BYTES = 4096  # all scaling lists and both HRDs take under half of this


class MissingParameters(BitstreamError):
    """Normal when joining a stream."""


class ParameterStore(Flat):
    def __init__(self) -> None:
        self._sps: dict[int, Sps] = {}
        self._pps_units: dict[int, tuple[int, bytes]] = {}  # with the id of its SPS, which may come later
        self._pps: dict[int, Pps] = {}

    def add_sps(self, unit: Unit) -> None:
        data = _body(unit)
        if any(sps.data.startswith(data) for sps in self._sps.values()):
            return
        sps = parse_sps(data)
        if unit.cut and not sps.whole and sps.seq_parameter_set_id in self._sps:
            raise BitstreamError("a sequence parameter set is cut short")
        self._sps[sps.seq_parameter_set_id] = sps
        self._pps = {key: pps for key, pps in self._pps.items() if pps.sps in self._sps.values()}

    def add_pps(self, unit: Unit) -> None:
        data = _body(unit)
        pps_id, sps_id = pps_ids(data)
        _, known = self._pps_units.get(pps_id, (0, b""))
        if known == data or (unit.cut and known.startswith(data)):
            return
        if sps_id in self._sps:
            self._pps[pps_id] = parse_pps(data, self._sps[sps_id])
        else:
            self._pps.pop(pps_id, None)
        self._pps_units[pps_id] = (sps_id, data)

    def find_pps(self, pps_id: int) -> Pps:
        if pps_id not in self._pps:
            sps_id, data = self._pps_units.get(pps_id, (-1, b""))
            if sps_id not in self._sps:
                raise MissingParameters(f"picture parameter set {pps_id} or its sequence parameter set has not come")
            self._pps[pps_id] = parse_pps(data, self._sps[sps_id])
        return self._pps[pps_id]


def _body(unit: Unit) -> bytes:
    data = unit.data.rstrip(b"\0")
    if len(data) > MAX_SET_BYTES:
        raise BitstreamError(f"a parameter set of {len(data)} bytes is past the limit of {MAX_SET_BYTES}")
    return data
