"""Keeps passwords out of messages. A URL given in the wrong place is echoed by code that knows nothing of URLs."""

import re
from collections.abc import Sequence
from itertools import takewhile
from pathlib import PurePosixPath

_NAME = r"(?:pas{1,2}\w{0,6}|pwd|psw|secret|token|streamid)"
# As a path, a URL loses a slash. A login ends at the last @ before the next URL.
_LOGIN = re.compile(r"(\w://?)(?!/|USER:PASSWORD@)[^\s/:\[]{0,256}:(?:(?!\s'?\w+:/).){0,512}@", re.DOTALL)
_RULES = (
    (_LOGIN, r"\1...@"),
    (re.compile(r"(?<![^\s'/])(?!USER:)[\w.-]{1,256}:(?!/)\S{0,512}@"), "...@"),  # the scheme was left out
    (re.compile(r"(rtsps?://?[^\s/?]{1,256})[/?][^\s=]{0,512}=\S*", re.IGNORECASE), r"\1/..."),  # /user=a_pw=b
    (re.compile(r"(rtmps?://?[^\s/?]{1,256})[/?]\S+", re.IGNORECASE), r"\1/..."),  # the path is the key
    (re.compile(rf"({_NAME}=)\S+", re.IGNORECASE), r"\1..."),
)
_OPENS_SECRET = re.compile(rf"://[^/@]*:|{_NAME}=|^--{_NAME}$", re.IGNORECASE)
_NAMED = re.compile(rf"{_NAME}=|^--{_NAME}$", re.IGNORECASE)

_arguments: list[str] = []


def note_arguments(arguments: Sequence[str]) -> None:
    """Only the command line shows where a password with spaces ends."""
    _arguments[:] = arguments


def redact(message: str) -> str:
    for at, argument in enumerate(_arguments):
        if found := _OPENS_SECRET.search(argument):
            tail = argument[found.end() :]
            for spelling in (tail, repr(tail)[1:-1], str(PurePosixPath(tail))):
                message = message.replace(spelling, "".join(spelling.split()))
            for word in _split_off(argument, _arguments[at + 1 :]):
                message = re.sub(rf"(?<![^\s']){re.escape(word)}(?![^\s';:,])", "...", message)
    for pattern, replacement in _RULES:
        message = pattern.sub(replacement, message)
    return message


def _split_off(argument: str, rest: Sequence[str]) -> list[str]:
    """The words that the shell has made of the rest of a password that was not quoted."""
    words = list(takewhile(lambda word: word and not word.startswith("-") and "://" not in word, rest))
    return words if _NAMED.search(argument) or any("@" in word for word in words) else []
