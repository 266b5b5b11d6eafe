"""From an output's spelling to what writes it."""

from dataclasses import replace

from proxy.outputs.channel import Channel, EndHandler
from proxy.outputs.feed import Output
from proxy.outputs.formats.muxer import muxer_for
from proxy.outputs.meter import Meter
from proxy.outputs.sinks.base import Sink
from proxy.outputs.sinks.container_file import ContainerFileSink
from proxy.outputs.sinks.file import FileSink
from proxy.outputs.sinks.pipe import FifoSink, StdoutSink
from proxy.outputs.sinks.rtp import RtpSink
from proxy.outputs.sinks.rtsp import RtspSink
from proxy.outputs.sinks.udp import CodedRtpSink, TransportStreamSink
from proxy.outputs.spec import Kind, OutputSpec
from proxy.outputs.tcp import TcpServer
from proxy.recording.segments import Cutting, can_be_cut
from proxy.recording.sink import SegmentedSink


def open_output(
    spec: OutputSpec, meter: Meter, live: bool, on_end: EndHandler, cutting: Cutting | None = None
) -> Output:
    """An encoded output's `spec` names its codec."""
    if spec.kind is Kind.TCP:
        return TcpServer(spec, meter, live, on_end)
    if cutting and spec.path and is_cut(spec, cutting):
        sink = SegmentedSink(spec.path, cutting, meter.stats, live, lambda to: open_sink(replace(spec, path=to), live))
        return Channel(sink, meter, live, on_end)
    return Channel(open_sink(spec, live), meter, live, on_end)


def is_cut(spec: OutputSpec, cutting: Cutting | None) -> bool:
    return bool(cutting and spec.kind is Kind.PATH and spec.path and can_be_cut(spec.path))


def open_sink(spec: OutputSpec, live: bool) -> Sink:
    if spec.kind is Kind.RTP:
        return CodedRtpSink(spec, spec.codec, live) if spec.codec else RtpSink(spec, live)
    if spec.kind is Kind.UDP:
        return TransportStreamSink(spec, live)
    if spec.kind is Kind.RTSP:
        return RtspSink(spec, live)
    if spec.path is None:
        return StdoutSink(muxer_for(spec.format))
    if spec.path.is_fifo():
        return FifoSink(muxer_for(spec.format), spec.path)
    if spec.container:
        return ContainerFileSink(spec.container, spec.path)
    return FileSink(muxer_for(spec.format), spec.path)
