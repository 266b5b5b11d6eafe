"""The config file: named streams, each with the options that the command line has."""

import codecs
import hashlib
import re
import tomllib
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from proxy.config.settings import OPTIONS, SettingError, StreamSettings
from proxy.errors import MendcastError, UsageError

VERSION = 1
MAX_WORKERS = 1024
_MAX_BYTES = 4 << 20  # thousands of streams; stops a video file given by mistake from being read whole
_NAME = re.compile(r"\S(.{0,62}\S)?")
_STREAM_KEYS = ["input", "outputs", "play", "report", *OPTIONS]


@dataclass(frozen=True)
class StreamConfig:
    name: str
    input: str = field(repr=False)  # addresses may hold passwords
    outputs: tuple[str, ...] = field(default=(), repr=False)
    play: bool = False
    report: Path | None = None
    settings: StreamSettings = field(default_factory=StreamSettings)
    other_links: tuple[str, ...] = field(default=(), repr=False)  # further inputs that carry the same packets

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.input, *self.other_links


@dataclass(frozen=True)
class Config:
    streams: tuple[StreamConfig, ...]
    http: str | None = None
    workers: int | None = None
    path: Path | None = None

    def shard(self, index: int, count: int) -> "Config":
        """The streams of one shard. A stream's shard depends on its name and on `count` alone."""
        return replace(self, streams=tuple(each for each in self.streams if _owner(each.name, count) == index))


def _owner(name: str, count: int) -> int:
    """Rendezvous hashing: one more shard takes streams from the others, and moves none between them."""
    return max(range(count), key=lambda index: hashlib.sha256(f"{index} {name}".encode()).digest())


def read_config(path: Path) -> Config:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise MendcastError(f"cannot read the config {path}: {error.strerror}; check the path") from None
    try:
        if len(data) > _MAX_BYTES:
            raise UsageError(f"is over {_MAX_BYTES >> 20} MiB; name a TOML config file")
        return replace(_parse(tomllib.loads(_decode(data))), path=path)
    except tomllib.TOMLDecodeError as error:
        raise MendcastError(f"{path}: not valid TOML: {error}") from None
    except RecursionError:
        raise MendcastError(f"{path}: nested too deeply to be a config file") from None
    except UsageError as error:
        raise MendcastError(f"{path}: {error}") from None


def _decode(data: bytes) -> str:
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return re.sub(r"\r\n?", "\n", data.decode("utf-16" if wide else "utf-8-sig"))
    except UnicodeDecodeError as error:
        raise UsageError(f"byte {error.start} is not UTF-8; save the file as UTF-8") from None


def _parse(table: dict[str, Any]) -> Config:
    version = table.get("version", VERSION)
    if type(version) is not int or version != VERSION:
        raise UsageError(f"version: this mendcast reads version {VERSION}, not {version!r}")
    _check_keys(table, ["version", "http", "workers", "streams"], "")
    http = table.get("http")
    if http is not None and type(http) not in (str, int):
        raise UsageError('http: must be an address, such as "127.0.0.1:9464"')
    workers = table.get("workers")
    if workers is not None and (type(workers) is not int or not 1 <= workers <= MAX_WORKERS):
        raise UsageError(f"workers: must be a whole number from 1 to {MAX_WORKERS}")
    streams = table.get("streams")
    if not isinstance(streams, dict) or not streams:
        raise UsageError('streams: name at least one, as [streams.NAME] with input = "rtp://0.0.0.0:5004"')
    return Config(tuple(_parse_stream(*item) for item in streams.items()), None if http is None else str(http), workers)


def _parse_stream(name: str, table: object) -> StreamConfig:
    if not (_NAME.fullmatch(name) and name.isprintable()):
        raise UsageError(f"streams: {name!r} is no name; use 1 to 64 printable characters")
    where = f"streams.{name}"
    if not isinstance(table, dict):
        raise UsageError(f"{where}: must be a table; write [streams.NAME] above a stream's keys")
    _check_keys(table, _STREAM_KEYS, f"{where}.")
    options = dict(table)
    source, outputs = options.pop("input", None), options.pop("outputs", [])
    play, report = options.pop("play", False), options.pop("report", None)
    outputs = [outputs] if isinstance(outputs, str) else outputs
    inputs: list[Any] = source if isinstance(source, list) and source else [source]
    if not all(isinstance(each, str) and each and "\0" not in each for each in inputs):
        raise UsageError(f'{where}.input: must be given, such as "rtp://0.0.0.0:5004", or a list of links')
    if not (isinstance(outputs, list) and all(isinstance(output, str) for output in outputs)):
        raise UsageError(f'{where}.outputs: must be a list, such as ["tcp://127.0.0.1:9000"]')
    if not isinstance(play, bool):
        raise UsageError(f"{where}.play: must be true or false")
    if report is not None and not (isinstance(report, str) and report and "\0" not in report):
        raise UsageError(f'{where}.report: must be a file name, such as "report.json"')
    try:
        settings = StreamSettings(**options)
    except SettingError as error:
        raise UsageError(f"{where}.{error.key}: {error.reason}") from None
    return StreamConfig(
        name, inputs[0], tuple(outputs), play, Path(report) if report else None, settings, tuple(inputs[1:])
    )


def _check_keys(table: dict[str, Any], known: list[str], prefix: str) -> None:
    for key in table:
        if key not in known:
            close = get_close_matches(key.lower(), known, 1)
            remedy = f"did you mean {close[0]}?" if close else f"the keys are {', '.join(known)}"
            raise UsageError(f"{prefix}{key if key.isprintable() else repr(key)}: unknown key; {remedy}")
