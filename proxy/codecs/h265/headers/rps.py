"""The syntax of reference picture sets (7.3.7, 7.4.8, and the long-term part of 7.3.6.1)."""

from collections.abc import Sequence
from typing import NamedTuple

from proxy.codecs.bits import BitReader, BitWriter
from proxy.codecs.errors import BitstreamError

MAX_REFERENCES = 15  # the decoded picture buffer holds 16, the current picture among them
MAX_DELTA_POC = 2**15


class ShortTerm(NamedTuple):
    delta_poc: int
    used_by_curr_pic: bool


class LongTerm(NamedTuple):
    poc_lsb_lt: int
    used_by_curr_pic: bool
    delta_poc_msb_cycle_lt: int | None = None  # None where the low bits alone name the picture


ShortTermSet = tuple[ShortTerm, ...]  # the past, nearest first; then the future, nearest first


def _in_order(entries: Sequence[ShortTerm]) -> ShortTermSet:
    if len(entries) > MAX_REFERENCES + 1:
        raise BitstreamError(f"a reference picture set has {len(entries)} pictures")
    return tuple(sorted(entries, key=lambda entry: (entry.delta_poc > 0, abs(entry.delta_poc))))


def read_short_term_set(bits: BitReader, earlier: Sequence[ShortTermSet], in_slice_header: bool) -> ShortTermSet:
    if earlier and bits.flag():  # inter_ref_pic_set_prediction_flag
        delta_idx = bits.ue(len(earlier) - 1) + 1 if in_slice_header else 1
        return _read_predicted_set(bits, earlier[-delta_idx])
    entries = []
    for sign, count in ((-1, bits.ue(MAX_REFERENCES + 1)), (1, bits.ue(MAX_REFERENCES + 1))):
        delta_poc = 0
        for _ in range(count):
            delta_poc += sign * (bits.ue(MAX_DELTA_POC - 1) + 1)
            entries.append(ShortTerm(delta_poc, bits.flag()))
    return _in_order(entries) if len(entries) > MAX_REFERENCES else tuple(entries)


def _read_predicted_set(bits: BitReader, source: ShortTermSet) -> ShortTermSet:
    delta_rps = (1 - 2 * bits.u(1)) * (bits.ue(MAX_DELTA_POC - 1) + 1)
    entries = []
    for delta_poc in (*(entry.delta_poc + delta_rps for entry in source), delta_rps):
        used_by_curr_pic = bits.flag()
        if (used_by_curr_pic or bits.flag()) and delta_poc:  # use_delta_flag
            entries.append(ShortTerm(delta_poc, used_by_curr_pic))
    return _in_order(entries)


def read_long_term_set(bits: BitReader, listed: Sequence[LongTerm], lsb_bits: int) -> tuple[LongTerm, ...]:
    """`listed` are the candidates in the SPS."""
    num_long_term_sps = bits.ue(len(listed)) if listed else 0
    entries = []
    cycle = 0
    for index in range(num_long_term_sps + bits.ue(MAX_REFERENCES)):
        if index < num_long_term_sps:
            entry = listed[read_index(bits, len(listed))]
        else:
            entry = LongTerm(bits.u(lsb_bits), bits.flag())
        if index == num_long_term_sps:
            cycle = 0  # equation 7-52
        if bits.flag():  # delta_poc_msb_present_flag
            cycle += bits.ue()
            entry = entry._replace(delta_poc_msb_cycle_lt=cycle)
        entries.append(entry)
    return tuple(entries)


def read_index(bits: BitReader, count: int) -> int:
    """A field of Ceil(Log2(count)) bits that picks one of `count` things."""
    index = bits.u((count - 1).bit_length())
    if index >= count:
        raise BitstreamError(f"a header picks entry {index} of {count}")
    return index


def write_short_term_set(bits: BitWriter, entries: Sequence[ShortTerm], may_be_predicted: bool) -> None:
    if may_be_predicted:
        bits.flag(False)  # inter_ref_pic_set_prediction_flag
    ordered = _in_order(entries)
    halves = [entry for entry in ordered if entry.delta_poc < 0], [entry for entry in ordered if entry.delta_poc > 0]
    for half in halves:
        bits.ue(len(half))
    for half in halves:
        reached = 0
        for entry in half:
            bits.ue(abs(entry.delta_poc) - reached - 1)
            bits.flag(entry.used_by_curr_pic)
            reached = abs(entry.delta_poc)


def write_long_term_set(bits: BitWriter, entries: Sequence[LongTerm], any_listed: bool, lsb_bits: int) -> None:
    """Entries that give their cycle must come with the cycles rising."""
    if any_listed:
        bits.ue(0)  # num_long_term_sps
    bits.ue(len(entries))
    cycle = 0
    for entry in entries:
        bits.u(lsb_bits, entry.poc_lsb_lt)
        bits.flag(entry.used_by_curr_pic)
        bits.flag(entry.delta_poc_msb_cycle_lt is not None)
        if entry.delta_poc_msb_cycle_lt is not None:
            bits.ue(entry.delta_poc_msb_cycle_lt - cycle)
            cycle = entry.delta_poc_msb_cycle_lt
