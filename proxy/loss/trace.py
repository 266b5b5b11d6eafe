"""Trace files: the numbers of the packets to drop, counted from 0 in the order they are sent.

    mendcast-trace 1
    12
    40-44   # both ends included

The first line is optional, so that a trace is quick to type. Spaces, commas, semicolons and line ends all
separate entries. Other tools write a flag, 0 or 1, for each packet, and differ in which means lost.
"""

import codecs
import os
import re
from pathlib import Path
from typing import TextIO

from proxy.errors import MendcastError, UsageError

_SIGNATURE = "mendcast-trace"
_VERSION = 1
_MAX_BYTES = 64 << 20  # about seven million runs: days of heavy loss
_EXAMPLE = "list the packets to drop, counted from 0, as in '12 40-44'"
# No leading zeros: "000100" is a row of flags, not packet 100.
_ENTRY = re.compile(r"(0|[1-9][0-9]{0,14})(?:-(0|[1-9][0-9]{0,14}))?")
_COMMENT = re.compile(r"#(?!N/A|(?:DIV/0|VALUE|REF|NUM|NULL)!|NAME\?)[^\r\n]*")  # a spreadsheet's error is none
_NO_FLAG = re.compile(r'[^01\s,;"]')
# A number in groups of three: alone on its line, in quotes, or with a no-break space.
_THOUSANDS = re.compile(r'^\d{1,3}(,\d{3})+$|"\d{1,3}([, ]\d{3})+"|\b\d{1,3}([\xa0\u202f]\d{3})+\b')


def read_trace(path: Path, lost_flag: str | None = None) -> tuple[range, ...]:
    """The runs of lost packets, rising and apart. With a `lost_flag`, the file holds a flag for each packet."""
    text = _read_text(path)
    if not text.strip():
        raise UsageError(f"trace {path} is empty; {_EXAMPLE}")
    content = _COMMENT.sub("", text)
    if lost_flag is not None:
        return _runs_of_flags(path, content, lost_flag)
    if _holds_flags(content):
        raise UsageError(
            f"trace {path} holds 0 and 1 flags, not packet numbers; say which is a loss: add lost=1 or lost=0"
        )
    runs: list[tuple[range, int]] = []
    for number, line in enumerate(content.splitlines(), 1):
        try:
            runs += [(run, number) for run in _parse_line(line)]
        except ValueError as error:
            raise UsageError(f"trace {path}, line {number}: {error}") from None
    runs.sort(key=lambda entry: entry[0].start)
    for (before, _), (run, number) in zip(runs, runs[1:], strict=False):
        if run.start < before.stop:
            raise UsageError(f"trace {path}, line {number}: packet {run.start} is listed twice; {_EXAMPLE}")
    return tuple(run for run, _ in runs)


def _holds_flags(content: str) -> bool:
    """Unless its words can well be packet numbers, as in "10 11 100"."""
    if _NO_FLAG.search(content):
        return False
    words = re.findall("[01]+", content)
    return len(set(words)) < len(words) or any(len(word) > 7 or word[0] == "0" != word for word in words)


def _runs_of_flags(path: Path, content: str, lost_flag: str) -> tuple[range, ...]:
    if found := _NO_FLAG.search(content):
        line = len(content[: found.end()].splitlines())
        raise UsageError(
            f"trace {path}, line {line}: {found[0]!a} is not a 0 or 1 flag; for packet numbers, leave out lost="
        )
    flags = re.sub("[^01]+", "", content)
    return tuple(range(*run.span()) for run in re.finditer(f"{lost_flag}+", flags))


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise UsageError(f"cannot read trace {path}: {error.strerror}; name a file, as in trace=lost.txt") from None
    if len(data) > _MAX_BYTES:
        raise UsageError(f"trace {path} is larger than {_MAX_BYTES >> 20} MiB; {_EXAMPLE}")
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return data.decode("utf-16" if wide else "utf-8-sig", errors="replace")


def _parse_line(line: str) -> list[range]:
    if found := _THOUSANDS.search(line.strip()):
        raise ValueError(f"{found[0][:20]!a} could be one number or several; join it, or put ', ' between them")
    content = " ".join(line.replace('"', " ").split())
    words = re.findall(r"[^ ,;]+", re.sub(" ?- ?", "-", content))
    if words and words[0].lower() == _SIGNATURE:
        if words[1:] != [str(_VERSION)]:
            raise ValueError(f"only traces that begin '{_SIGNATURE} {_VERSION}' can be read by this version")
        return []
    return [_parse_entry(word) for word in words]


def _parse_entry(word: str) -> range:
    found = _ENTRY.fullmatch(word)
    run = range(int(found[1]), int(found[2] or found[1]) + 1) if found else range(0)
    if not run:
        raise ValueError(f"{word[:20]!a} is not a packet number or a rising range; {_EXAMPLE}")
    return run


class TraceWriter:
    """Writes each run of drops as it ends. An earlier trace is replaced only once a packet has come."""

    def __init__(self, path: Path) -> None:
        _check_replaceable(path)
        self._path = path
        self._file: TextIO | None = None
        self._run = range(0)

    def note(self, index: int, dropped: bool) -> None:
        if self._file is None:
            self._file = self._path.open("w", encoding="ascii", buffering=1)
            self._file.write(f"{_SIGNATURE} {_VERSION}\n")
        if dropped:
            self._run = range(self._run.start if self._run else index, index + 1)
        else:
            self._end_run()

    def close(self) -> None:
        if self._file is not None:
            self._end_run()
            self._file.close()

    def _end_run(self) -> None:
        run, self._run = self._run, range(0)
        if run and self._file is not None:
            self._file.write(f"{run[0]}\n" if len(run) == 1 else f"{run[0]}-{run[-1]}\n")


def _check_replaceable(path: Path) -> None:
    if path.is_dir() or not path.parent.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise MendcastError(f"cannot write trace {path}; name a file in a writable folder, as in record=lost.txt")
    if path.is_file():
        with path.open("rb") as file:
            start = file.read(len(_SIGNATURE))
        if start not in (b"", _SIGNATURE.encode()):
            raise MendcastError(f"{path} exists and is not a recorded trace; give record= another name")
