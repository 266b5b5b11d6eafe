"""All the outputs of one stream."""

import logging
import os
from collections.abc import Callable, Sequence
from pathlib import Path

from metrics.output import OutputStats
from proxy.errors import MendcastError, UsageError
from proxy.frame import Frame
from proxy.outputs.channel import Channel
from proxy.outputs.formats.muxer import MUXERS
from proxy.outputs.meter import Meter
from proxy.outputs.parcel import Parcel
from proxy.outputs.sinks.file import FileSink, check_writable
from proxy.outputs.sinks.pipe import FifoSink, StdoutSink
from proxy.outputs.spec import parse_output
from proxy.units import Audio

log = logging.getLogger(__name__)


class OutputGroup:
    wants_audio = False

    def __init__(
        self,
        specs: Sequence[str],
        stats: OutputStats,
        *,
        live: bool,
        protected: Sequence[Path] = (),
        play: bool = False,
        on_end: Callable[[], object] | None = None,
    ) -> None:
        self._on_end = on_end
        self.failure: MendcastError | None = None
        self._outputs: list[Channel] = []
        for spec in map(parse_output, specs):
            muxer = MUXERS[spec.format]()
            if spec.path is None:
                sink: StdoutSink | FifoSink | FileSink = StdoutSink(muxer)
            else:
                check_writable(spec.path)
                if spec.path.exists() and any(os.path.samefile(spec.path, path) for path in protected):
                    raise UsageError(f"{spec.path} is an input; name another output")
                sink = FifoSink(muxer, spec.path) if spec.path.is_fifo() else FileSink(muxer, spec.path)
            self._outputs.append(Channel(sink, Meter(stats, spec.text), live, self._output_ended))

    @property
    def ended(self) -> bool:
        return bool(self._outputs) and all(output.ended for output in self._outputs)

    def expect_audio(self, expected: bool) -> None:
        pass

    def send(self, frame: Frame) -> None:
        for output in self._outputs:
            output.put(Parcel(frame), direct=output is self._outputs[-1])

    def send_audio(self, audio: Audio) -> None:
        pass

    def close(self) -> None:
        self._on_end = None
        for output in self._outputs:
            output.finish()
        for output in self._outputs:
            output.join()
        if self.failure:
            raise self.failure

    def _output_ended(self, failure: MendcastError | None) -> None:
        self.failure = self.failure or failure
        if self.ended and self._on_end:
            self._on_end()
