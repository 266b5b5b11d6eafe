"""Measurements as plain dataclass fields that describe themselves.

A stage adds to a field at the cost of an attribute access; the exporter reads the fields when scraped.
Each field has one writer thread.
"""

from bisect import bisect_left
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, Literal

SECONDS = (0.0005, 0.001, 0.002, 0.003, 0.005, 0.0075, 0.01, 0.015, 0.02, 0.03, 0.05, 0.1, 0.2, 0.5, 1.0)


@dataclass(frozen=True)
class MetricSpec:
    kind: Literal["counter", "gauge", "histogram"]
    name: str  # as exported, without the "mendcast_" prefix
    help: str
    label: str | None = None
    values: tuple[str, ...] = ()  # label values that are exported from the start, at zero


class Histogram:
    def __init__(self, bounds: tuple[float, ...]) -> None:
        self.bounds = bounds
        self.counts = [0] * (len(bounds) + 1)  # for each bound, then above the last; not cumulative
        self.sum = 0.0

    def observe(self, value: float) -> None:
        self.counts[bisect_left(self.bounds, value)] += 1
        self.sum += value


def _number(description: MetricSpec) -> Any:
    metadata = {"metric": description}
    if description.label is None:
        return field(default=0, metadata=metadata)
    return field(default_factory=lambda: Counter(dict.fromkeys(description.values, 0)), metadata=metadata)


def counter(name: str, help: str, label: str | None = None, values: tuple[str, ...] = ()) -> Any:
    """A number that only rises; with a label, a Counter of them."""
    return _number(MetricSpec("counter", name, help, label, values))


def gauge(name: str, help: str, label: str | None = None, values: tuple[str, ...] = ()) -> Any:
    return _number(MetricSpec("gauge", name, help, label, values))


def histogram(
    name: str, help: str, bounds: tuple[float, ...] = SECONDS, label: str | None = None, values: tuple[str, ...] = ()
) -> Any:
    """A Histogram; with a label, a dict of them."""
    metadata = {"metric": MetricSpec("histogram", name, help, label, values)}
    if label is None:
        return field(default_factory=lambda: Histogram(bounds), metadata=metadata)
    return field(default_factory=lambda: {value: Histogram(bounds) for value in values}, metadata=metadata)
