"""Frames side by side under their labels, as a picture or a video."""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from math import ceil
from pathlib import Path
from typing import NamedTuple

import av
from PIL import Image, ImageDraw, ImageFont

from proxy.trial.clip import Planes, frame_of

_BACKGROUND, _TITLE, _NOTE = (22, 24, 28), (255, 255, 255), (178, 186, 198)
_GAP = 4


class Panel(NamedTuple):
    title: str
    note: str
    planes: Planes


def side_by_side(panels: Sequence[Panel]) -> Image.Image:
    """Up to three panels in a row, and more in a grid."""
    height, width = panels[0].planes[0].shape
    columns = len(panels) if len(panels) <= 3 else ceil(len(panels) ** 0.5)
    rows, bar = ceil(len(panels) / columns), 2 * max(8, width // 40)
    sheet = Image.new("RGB", (columns * (width + _GAP) - _GAP, rows * (height + bar)), _BACKGROUND)
    draw, font = ImageDraw.Draw(sheet), ImageFont.load_default(bar * 0.56)
    for index, panel in enumerate(panels):
        left, top = index % columns * (width + _GAP), index // columns * (height + bar)
        sheet.paste(frame_of(panel.planes).to_image(), (left, top + bar))
        draw.text((left + bar / 3, top + bar / 2), panel.title, _TITLE, font, anchor="lm")
        if font.getlength(panel.title + panel.note) + bar < width:
            draw.text((left + width - bar / 3, top + bar / 2), panel.note, _NOTE, font, anchor="rm")
    return sheet


def write_video(path: Path, sheets: Iterable[Image.Image], rate: Fraction) -> None:
    """An MP4 file, compressed lightly enough to show the repairs as they are."""
    with path.open("wb") as file, av.open(file, "w", "mp4") as container:
        stream = container.add_stream("libx264", rate, {"preset": "superfast", "crf": "16"})
        for index, sheet in enumerate(sheets):
            if index == 0:
                encoder = stream.codec_context
                encoder.width, encoder.height, encoder.pix_fmt = *sheet.size, "yuv420p"
            container.mux(stream.encode(av.VideoFrame.from_image(sheet)))
        container.mux(stream.encode(None))
