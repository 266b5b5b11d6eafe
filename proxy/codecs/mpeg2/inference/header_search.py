"""Finds the header of slices that came without one.

A slice ends on its last bit, just where the next begins, only under the picture type and f_codes that it was written
with. The settings that leave no mark on the syntax, such as the scan, are taken from the last picture of the same type.
"""

from collections.abc import Iterator, Sequence
from itertools import islice, product

import numpy as np

from proxy.codecs.mpeg2.headers.syntax import UNUSED_F_CODES, B, Coding, I, P, SequenceHeader
from proxy.codecs.mpeg2.reader.slices import Slice, SliceReader
from proxy.codecs.mpeg2.reader.state import ENDED, OUT_OF_DATA
from proxy.snapshot import Flat

CONVINCING_SHARE = 0.6  # of a picture's slices; the others may be corrupt
_REMEMBERED = 8  # distinct headers of each type
_F_CODES = range(1, 10)
_MAX_TRIES = 300  # for each picture type; a wrong header fails within a few macroblocks of each slice
_MAX_SLICES = 72


class HeaderTrial:
    """Slices of one picture, to try headers on."""

    def __init__(self, sequence: SequenceHeader, slices: Sequence[Slice]) -> None:
        slices = slices[:_MAX_SLICES]
        self._reader = SliceReader(sequence, slices)
        self._open_ended = np.array([bool(each.gap) for each in slices[1:]] + [True])[: len(slices)]
        self._cut = np.array([each.cut for each in slices], bool)

    def share_read(self, coding: Coding) -> float:
        """The share of the slices that this header reads as they should be read."""
        table = self._reader.check(coding)
        ends, ended = table["end_mb"], table["outcome"] == ENDED
        abuts = (ends == np.roll(table["first_mb"], -1)) | self._open_ended
        good = np.where(self._cut, ended | (table["outcome"] == OUT_OF_DATA), ended & abuts)
        return float(good.mean()) if good.size else 0.0

    @property
    def is_telling(self) -> bool:
        """A cut slice alone reads well under too many headers."""
        return not self._cut.all()


class RecentCodings(Flat):
    """The headers that the encoder has used lately."""

    def __init__(self) -> None:
        self._seen: dict[int, tuple[Coding, ...]] = dict.fromkeys((I, P, B), ())  # the latest first

    def observe(self, coding: Coding) -> None:
        kind = coding.picture_coding_type
        self._seen[kind] = (coding, *(other for other in self._seen[kind] if other != coding))[:_REMEMBERED]

    def find(self, trial: HeaderTrial, kinds: Sequence[int], mpeg2: bool) -> Coding | None:
        """A header of one of these types, the likelier first, that reads all of the slices, or failing that most."""
        best, best_share = None, CONVINCING_SHARE
        for coding in self._candidates(kinds, mpeg2) if trial.is_telling else ():
            share = trial.share_read(coding)
            if share == 1:
                return coding
            if share > best_share:
                best, best_share = coding, share
        return best

    def _candidates(self, kinds: Sequence[int], mpeg2: bool) -> Iterator[Coding]:
        for kind in kinds:
            yield from self._seen[kind]
        for kind in kinds:
            yield from islice(self._variants(kind, mpeg2), _MAX_TRIES)

    def _variants(self, kind: int, mpeg2: bool) -> Iterator[Coding]:
        known = [coding for other in (kind, P, B, I) for coding in self._seen[other]]
        syntaxes = {(c.is_field, c.frame_pred_frame_dct, c.intra_vlc_format): c for c in reversed(known)}
        templates = sorted(syntaxes.values(), key=known.index)
        used = [pair for c in known for pair in (c.forward_f_code, c.backward_f_code) if max(pair) in _F_CODES]
        pairs = [*dict.fromkeys(used + [(f_code, f_code) for f_code in _F_CODES[:7]])]
        if kind == P and mpeg2:
            pairs += [(x, y) for x in _F_CODES for y in _F_CODES[:5] if (x, y) not in pairs]
        forwards = pairs if kind != I else pairs[:1]  # An I picture has vectors only for concealment.
        for forward, backward, template in product(forwards, pairs if kind == B else [UNUSED_F_CODES], templates):
            yield template._replace(picture_coding_type=kind, forward_f_code=forward, backward_f_code=backward)
