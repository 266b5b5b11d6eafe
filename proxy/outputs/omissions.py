"""Tells the user, once, what of the programme an output cannot hold."""

import logging
from collections.abc import Sequence

from proxy.frame import FieldOrder, Frame
from proxy.outputs.encoded.captions import CAPTIONED_CODECS
from proxy.outputs.encoded.tuning import FIELD_CODECS
from proxy.outputs.sound.choice import usable
from proxy.outputs.spec import Kind, OutputSpec
from proxy.units import Track

log = logging.getLogger(__name__)

_WITH_FIELD_ORDER = ("y4m", "mkv", "mp4", "mov")


class Omissions:
    def __init__(self, spec: OutputSpec, codec: str | None) -> None:
        """`codec` is that of an encoded output."""
        self._spec, self._codec = spec, codec
        self._told: set[str] = set()

    def check(self, tracks: Sequence[Track], frame: Frame) -> None:
        """`tracks` are those that the user wants, the chosen audio first."""
        spec, held = self._spec, self._held(usable(tracks))
        lost = [str(track) for track in tracks if track not in held]
        if frame.captions and self._codec not in CAPTIONED_CODECS:
            lost.append("closed captions")
        raw_rtp = spec.kind is Kind.RTP and self._codec is None
        keeps_fields = self._codec in FIELD_CODECS or spec.format in _WITH_FIELD_ORDER and not raw_rtp or spec.fields
        if frame.format.field_order is not FieldOrder.PROGRESSIVE and not keeps_fields:
            lost.append("the field order")
        if not self._told.issuperset(lost):
            news = [each for each in lost if each not in self._told]
            self._told.update(news)
            complete = spec.format == "ts" or len(usable(tracks)) < len(tracks)
            log.warning(
                "output %s leaves out %s%s", spec.text, ", ".join(news), "" if complete else "; a .ts output holds all"
            )

    def _held(self, tracks: list[Track]) -> list[Track]:
        if self._spec.container:
            return self._spec.container.tracks_held(tracks)
        return [track for track in tracks if track.is_audio and self._spec.format == "nut"][:1]
