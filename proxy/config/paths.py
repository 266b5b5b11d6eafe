"""Makes sure, before anything is written, that no file is both read and written, or written twice."""

import os
import re
from collections.abc import Sequence
from itertools import product
from pathlib import Path

from proxy.config.file import StreamConfig
from proxy.errors import MendcastError, UsageError
from proxy.loss.model import parse_model
from proxy.outputs.encoded.choice import choose_encoder
from proxy.outputs.spec import Kind, OutputSpec, parse_output
from proxy.outputs.targets import check_targets
from proxy.recording.segments import can_be_cut, segment_order

_CAPTURE_ENDINGS = (".pcap", ".cap", "")


def check_paths(streams: Sequence[StreamConfig], config: Path | None = None, live: bool = False) -> None:
    """Encoders are tried too. In a `config`, the error names the stream."""
    read = [path for stream in streams for path in _read_by(stream)] + ([config] if config else [])
    written: list[OutputSpec] = []
    for stream in streams:
        try:
            own = _written_by(stream)
            check_targets(own, [])
            for spec in own:
                if spec.container:
                    choose_encoder(spec, stream.settings.encoding, live)
        except MendcastError as error:
            raise error if config is None else MendcastError(f"{config}: streams.{stream.name}: {error}") from None
        written += own
    try:
        check_targets(written, read)
        for stream in streams:
            _check_segments(stream, [*read, *(spec.path for spec in written if spec.path)])
    except MendcastError as error:
        raise error if config is None else MendcastError(f"{config}: {error}") from None


def recordings_of(stream: StreamConfig) -> list[Path]:
    """The files of its video and packets."""
    files = [spec.path for spec in map(parse_output, stream.outputs) if spec.kind is Kind.PATH]
    return [path for name in (*files, stream.settings.record) if name and can_be_cut(path := Path(name))]


def _check_segments(stream: StreamConfig, others: list[Path]) -> None:
    """A file that is named like a segment would be removed as one."""
    if stream.settings.cutting is None:
        return
    if not (recordings := recordings_of(stream)):
        raise UsageError("there is no file to cut into segments; add --record FILE.pcap, or -o with a file")
    for recording, other in product(recordings, others if stream.settings.keep_mb else ()):
        for name in (other, Path(os.path.realpath(other))):
            if segment_order(recording, name.name) and name.parent.resolve() == recording.parent.resolve():
                raise UsageError(f"{other} would be removed as an old segment of {recording}; record to another name")


def _read_by(stream: StreamConfig) -> list[Path]:
    settings = stream.settings
    read = [Path(name) for name in (*stream.inputs, settings.sdp) if name and "://" not in name]
    if stream.input == "-":
        read.append(Path("/dev/stdin"))
    trace = parse_model(settings.loss).trace if settings.loss else None
    return [*read, trace] if trace else read


def _written_by(stream: StreamConfig) -> list[OutputSpec]:
    if stream.report == Path("-"):
        raise UsageError("the report cannot go to standard output, which carries video alone; name a file")
    record = parse_model(stream.settings.loss).record if stream.settings.loss else None
    capture = stream.settings.record
    if capture and (capture == "-" or Path(capture).suffix.lower() not in _CAPTURE_ENDINGS):
        raise UsageError(f"cannot record packets to {capture}: name a .pcap file, or use -o for the video")
    others = [OutputSpec(str(path), Kind.PATH, path=Path(path)) for path in (stream.report, record, capture) if path]
    outputs = list(map(parse_output, stream.outputs))
    for name in (capture, *(spec.path for spec in outputs if spec.container)):
        if re.search("%[YH]", str(name)):
            raise UsageError(f"{name}: time codes are not filled in; give a plain name, and --segment-s adds the time")
    return [*outputs, *others]
