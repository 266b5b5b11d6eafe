"""Makes sure, before anything is written, that no file is both read and written, or written twice."""

from collections.abc import Sequence
from pathlib import Path

from proxy.config.file import StreamConfig
from proxy.errors import MendcastError, UsageError
from proxy.loss.model import parse_model
from proxy.outputs.encoded.choice import choose_encoder
from proxy.outputs.spec import Kind, OutputSpec, parse_output
from proxy.outputs.targets import check_targets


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
    except MendcastError as error:
        raise error if config is None else MendcastError(f"{config}: {error}") from None


def _read_by(stream: StreamConfig) -> list[Path]:
    settings = stream.settings
    read = [Path(name) for name in (stream.input, settings.sdp) if name and "://" not in name]
    if stream.input == "-":
        read.append(Path("/dev/stdin"))
    trace = parse_model(settings.loss).trace if settings.loss else None
    return [*read, trace] if trace else read


def _written_by(stream: StreamConfig) -> list[OutputSpec]:
    if stream.report == Path("-"):
        raise UsageError("the report cannot go to standard output, which carries video alone; name a file")
    record = parse_model(stream.settings.loss).record if stream.settings.loss else None
    others = [OutputSpec(str(path), Kind.PATH, path=Path(path)) for path in (stream.report, record) if path]
    return [*map(parse_output, stream.outputs), *others]
