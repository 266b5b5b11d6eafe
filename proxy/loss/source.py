"""Opening the user's video files."""

from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path
from typing import Any

import av

from proxy.errors import MendcastError

_MAX_RATE = 240
# PyAV 18 refuses a file whose tags are not UTF-8 unless told otherwise; 19 takes it, and has no such argument.
_LENIENT_TAGS: dict[str, Any] = {"metadata_errors": "replace"} if av.__version__.startswith("18.") else {}


@contextmanager
def open_video(path: Path, raw: dict[str, str] | None = None) -> Iterator[av.VideoStream]:
    """The main video stream of a local file; `raw` describes one without a header. FFmpeg's errors become one line."""
    path.stat()  # A missing file is reported under the name that the user gave.
    try:
        # A playlist must not make us contact the addresses in it.
        options, kind = {"protocol_whitelist": "file", **(raw or {})}, "rawvideo" if raw else None
        with av.open(str(path.absolute()), "r", kind, options, **_LENIENT_TAGS) as file:
            stream = file.streams.best("video")
            if not isinstance(stream, av.VideoStream) or stream.codec_context is None:
                raise MendcastError(f"{path} holds no video; give a clip such as an .mp4, .mkv, .ts or .y4m file")
            yield stream
    except av.FFmpegError as error:
        raise MendcastError(f"cannot read {path}: {error.strerror}; give a clip that FFmpeg can play") from None


def frame_rate(stream: av.VideoStream) -> Fraction:
    rates = (stream.guessed_rate, stream.average_rate)
    return next(
        (Fraction(rate).limit_denominator(1001) for rate in rates if rate and 1 <= rate <= _MAX_RATE), Fraction(30)
    )
