"""Seeding an MPEG-2 decoder: it holds two anchors, and nothing of them but their samples."""

from collections.abc import Collection, Iterator

from proxy.codecs.decoder import Decoder
from proxy.codecs.history import History, Rebuilt
from proxy.codecs.mpeg2.picture import Mpeg2Picture
from proxy.codecs.mpeg2.stand_in.writer import StandIns
from proxy.codecs.picture import CodedSlice

_MACROBLOCKS_PER_BYTE = 32  # libavcodec refuses a picture too short to skip all of its macroblocks


class Mpeg2History(History[Mpeg2Picture]):
    def __init__(self) -> None:
        self._anchors: tuple[tuple[Mpeg2Picture, ...], ...] = ()  # each a frame picture or two fields
        self._first_field: tuple[Mpeg2Picture, tuple[CodedSlice, ...]] | None = None

    def record(self, picture: Mpeg2Picture, slices: tuple[CodedSlice, ...]) -> None:
        frame = (self._first_field[0], picture) if self._first_field and picture.second_field else (picture,)
        self._first_field = None if picture.ends_frame else (picture, slices)
        self._anchors = tuple(anchor for anchor in self._anchors if anchor[0].serial in picture.retained)
        if picture.is_reference and picture.ends_frame:
            self._anchors = (*self._anchors[-1:], frame)

    def replay(self, decoder: Decoder[Mpeg2Picture], with_motion: Collection[int]) -> Iterator[Rebuilt]:
        for anchor in self._anchors:
            results = [decoder.decode(picture, (_one_macroblock(picture),)) for picture in anchor]
            yield Rebuilt(anchor[0].serial, results[-1].planes)
        if self._first_field:
            decoder.decode(*self._first_field)
            yield Rebuilt(self._first_field[0].serial)


def _one_macroblock(picture: Mpeg2Picture) -> CodedSlice:
    header = picture.header
    stuffing = bytes(header.width_in_mbs * header.height_in_mbs // _MACROBLOCKS_PER_BYTE + 4)
    return CodedSlice(0, StandIns(header, picture.coding).plain(0, 0, 1) + stuffing)
