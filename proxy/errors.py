"""Failures that the user can act on. Each message is one line that names the cause and the remedy."""

import logging
import re
import traceback

from proxy.redact import redact


class MendcastError(Exception):
    """Bad input or a failure outside the program: exit status 1."""

    def __init__(self, *args: object) -> None:
        super().__init__(*(_presentable(each) if isinstance(each, str) else each for each in args))

    def __str__(self) -> str:
        return _presentable(super().__str__())


class UsageError(MendcastError):
    """A wrong option or setting: exit status 2."""


def _presentable(message: str) -> str:
    """It may quote the user's text, with any password, line end or terminal code in that."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", lambda found: repr(found[0])[1:-1], redact(message))


_seen: set[tuple[str, int | None]] = set()


def log_bug(log: logging.Logger, message: str, error: Exception) -> None:
    """Warn of an error that may be our own, with its traceback the first time that a line raises it."""
    places = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)[-1:]]
    is_new = not _seen.issuperset(places)
    _seen.update(places)
    log.warning("%s: %r", message, error, exc_info=error if is_new else None)
