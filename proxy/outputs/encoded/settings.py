"""What the user may ask of an encoder. Each parser raises ValueError with what it expected."""

import re
from dataclasses import dataclass

Options = tuple[tuple[str, str], ...]

_MULTIPLES = {"": 1, "k": 10**3, "m": 10**6}
_LEAST_BITRATE, _MOST_BITRATE = 10_000, 2 * 10**9
MOST_QUALITY = 63  # the longest scale, that of VP9 and AV1


@dataclass(frozen=True)
class EncoderSettings:
    """Outputs whose settings are equal share an encoder."""

    encoder: str | None = None  # FFmpeg's name for an encoder, or for its codec
    bitrate: int | None = None  # bits a second; with a quality, only the ceiling
    quality: float | None = None  # on the encoder's own scale
    options: Options = ()

    def over(self, defaults: "EncoderSettings") -> "EncoderSettings":
        """One output's settings, completed by its stream's. Those for one encoder do not pass to another."""
        if self.encoder not in (None, defaults.encoder):
            defaults = EncoderSettings(bitrate=defaults.bitrate)
        rate = defaults if self.bitrate is None and self.quality is None else self
        options = tuple(sorted(dict(defaults.options + self.options).items()))
        return EncoderSettings(self.encoder or defaults.encoder, rate.bitrate, rate.quality, options)


def parse_bitrate(text: str) -> int:
    found = re.fullmatch(r"([0-9]{1,10}(?:\.[0-9]{1,6})?) ?([km]?)(?:bit/s|bps|bit|b)?", text.strip().lower())
    bitrate = round(float(found[1]) * _MULTIPLES[found[2]]) if found else 0
    if not _LEAST_BITRATE <= bitrate <= _MOST_BITRATE:
        raise ValueError(f"must be bits a second from 10k to 2000M, such as 4M or 800k, not {text!r}")
    return bitrate


def parse_quality(text: str) -> float:
    if not re.fullmatch(r"[0-9]{1,2}(\.[0-9]{1,6})?", text) or float(text) > MOST_QUALITY:
        raise ValueError(f"must be a number from 0 to {MOST_QUALITY}, not {text!r}")
    return float(text)


def parse_options(text: str) -> Options:
    """A comma begins another option only before NAME=, so values such as x264-params may hold commas."""
    pairs = [re.fullmatch(r"\s*([\w-]+)\s*=\s*(\S.*?)[\s,]*", each) for each in re.split(r",(?=\s*[\w-]+\s*=)", text)]
    if not all(pairs) or "\0" in text:
        raise ValueError(f"must be NAME=VALUE with commas between, such as preset=fast,g=50, not {text!r}")
    return tuple(sorted({pair[1]: pair[2] for pair in pairs if pair}.items()))
