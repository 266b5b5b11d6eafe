"""Which audio track the user wants: a language, a track's place from 1, or none."""

import logging
import re
from collections.abc import Sequence

from proxy.units import Track

log = logging.getLogger(__name__)

NONE = "none"
COPIED_AUDIO = ("mp2", "mp3", "aac", "aac_latm", "ac3", "eac3", "dts", "pcm_alaw", "pcm_mulaw")
# ISO 639-2 has two codes for some languages, and broadcasters use both.
_PAIRS = "alb sqi arm hye baq eus bur mya chi zho cze ces dut nld fre fra geo kat ger deu gre ell ice isl mac mkd "
_PAIRS += "mao mri may msa per fas rum ron slo slk tib bod wel cym"
_TERMINOLOGY_CODES = dict(zip(_PAIRS.split()[::2], _PAIRS.split()[1::2], strict=True))


def check_choice(choice: str) -> None:
    if not re.fullmatch(rf"{NONE}|[a-z]{{3}}|[1-9][0-9]?", choice.strip().lower()):
        raise ValueError(f"must be a language of three letters such as eng, a number from 1, or none, not {choice!r}")


def usable(tracks: Sequence[Track]) -> list[Track]:
    return [track for track in tracks if (track.codec in COPIED_AUDIO if track.is_audio else track.is_read)]


def arranged(tracks: Sequence[Track], choice: str | None) -> list[Track]:
    """The tracks that are wanted, the chosen one first."""
    audio, wish = [track for track in tracks if track.is_audio], _language(choice or "")
    if wish == NONE:
        return [track for track in tracks if not track.is_audio]
    chosen = [track for place, track in enumerate(audio, 1) if wish in (str(place), _language(track.language))]
    if wish and audio and not chosen:
        listed = ", ".join(f"{place}: {track}" for place, track in enumerate(audio, 1))
        log.warning("there is no audio track %s, so the first is used; there are %s", wish, listed)
    return list(dict.fromkeys([*chosen[: bool(wish)], *tracks]))


def _language(code: str) -> str:
    code = code.strip().lower()
    return _TERMINOLOGY_CODES.get(code, code)
