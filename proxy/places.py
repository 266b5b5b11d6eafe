"""Makes sure, before anything is written, that no file is both read and written, or written twice."""

from collections.abc import Sequence
from pathlib import Path

from proxy.config import StreamConfig
from proxy.loss.model import parse_model
from proxy.outputs.spec import Kind, OutputSpec, parse_output
from proxy.outputs.targets import check_targets


def check_places(streams: Sequence[StreamConfig], config: Path | None = None) -> None:
    read = [config] if config else []
    written = []
    for stream in streams:
        settings = stream.settings
        model = parse_model(settings.loss) if settings.loss else None
        read += [Path(name) for name in (stream.input, settings.sdp) if name and "://" not in name]
        if stream.input == "-":
            read.append(Path("/dev/stdin"))
        read += [model.trace] if model and model.trace else []
        written += [parse_output(text) for text in stream.outputs]
        others = (stream.report, model.record if model else None)
        written += [OutputSpec(str(path), Kind.PATH, path=Path(path)) for path in others if path]
    check_targets(written, read)
