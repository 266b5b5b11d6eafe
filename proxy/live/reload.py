"""What a new config changes, and what it must not destroy."""

import logging
import os
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import NamedTuple

from metrics.output import OutputStats
from proxy.config.file import Config, StreamConfig
from proxy.config.paths import recordings_of
from proxy.errors import MendcastError
from proxy.outputs.spec import Kind, parse_output
from proxy.recording.segments import Cutting, Segments

log = logging.getLogger(__name__)


class Changes(NamedTuple):
    ending: list[str]
    starting: list[StreamConfig]

    @classmethod
    def between(cls, old: Config, new: Config, spent: Collection[str]) -> "Changes":
        """A stream that is `spent`, having ended by a failure, starts again even if its entry is the same."""
        before = {stream.name: stream for stream in old.streams if stream.name not in spent}
        kept = {stream.name for stream in new.streams if before.get(stream.name) == stream}
        return cls(
            [stream.name for stream in old.streams if stream.name not in kept],
            [stream for stream in new.streams if stream.name not in kept],
        )

    def __str__(self) -> str:
        starting = [stream.name for stream in self.starting]
        kinds = {
            "added": [name for name in starting if name not in self.ending],
            "removed": [name for name in self.ending if name not in starting],
            "restarted": [name for name in starting if name in self.ending],
        }
        return "; ".join(f"{kind} {', '.join(names)}" for kind, names in kinds.items() if names) or "no stream changed"


class WrittenFiles:
    """What the streams of this run have written to, so that one which starts later begins none of it again."""

    def __init__(self) -> None:
        self._paths: set[Path] = set()
        self._stdout = False

    def check(self, starting: Iterable[StreamConfig]) -> None:
        for stream in filter(_uses_stdout, starting if self._stdout else ()):
            raise MendcastError(f"streams.{stream.name}: standard output cannot begin again; restart the proxy")

    def take_over(self, stream: StreamConfig) -> None:
        """A recording that it would overwrite is renamed, as a segment is named."""
        self._stdout |= _uses_stdout(stream)
        for path in map(Path, map(os.path.realpath, [] if stream.settings.cutting else recordings_of(stream))):
            if path in self._paths and path.exists():
                try:
                    kept = path.replace(Segments(path, Cutting(), OutputStats()).create(path.stat().st_mtime))
                except OSError as error:
                    raise MendcastError(f"cannot keep the earlier {path}: {error.strerror}; name another") from None
                log.info("%s begins again; what it held is now %s", path, kept.name)
            self._paths.add(path)


def _uses_stdout(stream: StreamConfig) -> bool:
    return any(parse_output(text).kind is Kind.STDOUT for text in stream.outputs)
