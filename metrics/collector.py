"""The statistics in Prometheus's form, read when they are scraped."""

import platform
from collections.abc import Iterator, Sequence
from dataclasses import fields, is_dataclass
from importlib import metadata
from itertools import accumulate
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from metrics.fields import Histogram, MetricSpec
from metrics.health import State
from metrics.stream import StreamStats

PREFIX = "mendcast_"
STREAM_UP = MetricSpec("gauge", "stream_up", "1 while the stream's state is clean or impaired, else 0.")
STREAM_STATE = MetricSpec("gauge", "stream_state", "1 for the state that it is in, else 0.", "state", tuple(State))
BUILD_INFO = MetricSpec("gauge", "build_info", "Always 1; the labels give the versions in use.")
BUILD_LABELS = ("version", "python", "av", "numba")
_FAMILIES: dict[str, Any] = {
    "counter": CounterMetricFamily,
    "gauge": GaugeMetricFamily,
    "histogram": HistogramMetricFamily,
}


def measurements(stats: Any) -> Iterator[tuple[MetricSpec, Any]]:
    """Every self-describing field of a dataclass and of the dataclasses in it, with its value."""
    if isinstance(stats, StreamStats):
        now = stats.health.state
        yield STREAM_UP, int(now.is_up)
        yield STREAM_STATE, {state: int(state is now) for state in State}
    for field in fields(stats):
        value = getattr(stats, field.name)
        if "metric" in field.metadata:
            yield field.metadata["metric"], value
        elif is_dataclass(value):
            yield from measurements(value)


class StreamCollector(Collector):
    def __init__(self, streams: Sequence[StreamStats]) -> None:
        self._streams = streams
        self._versions = [_version("mendcast"), platform.python_version(), _version("av"), _version("numba")]

    def collect(self) -> Iterator[Metric]:
        build = GaugeMetricFamily(PREFIX + BUILD_INFO.name, BUILD_INFO.help, labels=BUILD_LABELS)
        build.add_metric(self._versions, 1)
        yield build
        families: dict[str, Any] = {}
        for stream in list(self._streams):  # a copy, as a reload may change it
            for description, value in measurements(stream):
                if description.name not in families:
                    labels = ["stream", description.label] if description.label else ["stream"]
                    family = _FAMILIES[description.kind]
                    families[description.name] = family(PREFIX + description.name, description.help, labels=labels)
                _add(families[description.name], [stream.name], value)
        yield from families.values()


def _add(family: Any, labels: list[str], value: Any) -> None:
    if isinstance(value, dict):
        for label, part in list(value.items()):  # a copy, as another thread may add a key
            _add(family, [*labels, str(label)], part)
    elif isinstance(value, Histogram):
        bounds = [*map(floatToGoString, value.bounds), "+Inf"]
        family.add_metric(_printable(labels), list(zip(bounds, accumulate(value.counts), strict=True)), value.sum)
    else:
        family.add_metric(_printable(labels), value)


def _printable(labels: list[str]) -> list[str]:
    """A file's name need not be valid UTF-8; a label must be."""
    return [label.encode(errors="replace").decode() for label in labels]


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "unknown"


def build_registry(streams: Sequence[StreamStats]) -> CollectorRegistry:
    registry = CollectorRegistry()
    registry.register(StreamCollector(streams))
    ProcessCollector(registry=registry)
    return registry
