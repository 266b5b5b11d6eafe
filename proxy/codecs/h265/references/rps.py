"""A picture's reference picture set (RPS), as POCs (8.3.2), and the lists made from it (8.3.4)."""

from collections.abc import Collection
from typing import NamedTuple

from proxy.codecs.errors import BitstreamError
from proxy.codecs.h265.headers.slice_header import SliceHeader


class RpsEntry(NamedTuple):
    poc: int
    used: bool  # by this picture; otherwise only kept for later ones
    long_term: bool = False


class Rps(NamedTuple):
    poc: int  # of the picture itself
    entries: tuple[RpsEntry, ...]  # the past, the future, then long-term pictures

    @classmethod
    def resolve(cls, header: SliceHeader, poc: int, max_lsb: int, known: Collection[int]) -> "Rps":
        """A long-term picture named by its low bits is one of `known`, or else the latest that it can be."""
        entries = [RpsEntry(poc + delta_poc, used) for delta_poc, used in header.short_term]
        for lsb, used, cycle in header.long_term:
            if cycle is None:
                matches = (other for other in known if other % max_lsb == lsb and other != poc)
                named = next(matches, poc - 1 - (poc - 1 - lsb) % max_lsb)
            else:
                named = poc - poc % max_lsb - cycle * max_lsb + lsb
            if named == poc:
                raise BitstreamError("a picture is its own reference")
            entries.append(RpsEntry(named, used, long_term=True))
        return cls(poc, tuple(entries))

    def lists(self, header: SliceHeader) -> list[list[RpsEntry]]:
        """RefPicList0 and RefPicList1, as far as the slice has them."""
        past_first = [entry for entry in self.entries if entry.used]
        lists = [[past_first[index] for index in indices] for indices in header.list_entries[:1]]
        if len(header.list_entries) == 2:
            future_first = sorted(past_first, key=lambda entry: 2 if entry.long_term else entry.poc < self.poc)
            lists.append([future_first[index] for index in header.list_entries[1]])
        return lists

    def collocated(self, header: SliceHeader) -> int | None:
        """The POC of the picture from which the slice predicts vectors."""
        if not (header.slice_temporal_mvp_enabled_flag and header.list_entries):
            return None
        return self.lists(header)[not header.collocated_from_l0_flag][header.collocated_ref_idx].poc
