"""Rewrite the table in docs/monitoring.md from the metrics' own descriptions: python -m scripts.metrics_table"""

import re
from pathlib import Path

from metrics.collector import BUILD_INFO, BUILD_LABELS, PREFIX, measurements
from metrics.fields import MetricSpec
from metrics.stream import StreamStats

PAGE = Path(__file__).resolve().parent.parent / "docs" / "monitoring.md"
_HEAD = "| Metric | Type | Labels | Meaning |\n|---|---|---|---|\n"


def _row(description: MetricSpec, labels: str) -> str:
    return f"| `{PREFIX}{description.name}` | {description.kind} | {labels} | {description.help} |\n"


def _labels(description: MetricSpec) -> str:
    if description.label is None:
        return ""
    return f"`{description.label}`" + (f": {', '.join(description.values)}" if description.values else "")


def with_current_table(page: str) -> str:
    rows = [_row(description, _labels(description)) for description, _ in measurements(StreamStats())]
    rows.append(_row(BUILD_INFO, ", ".join(f"`{label}`" for label in BUILD_LABELS)))
    before, after = re.split(re.escape(_HEAD) + r"(?:\|.*\n)*", page)
    return before + _HEAD + "".join(rows) + after


if __name__ == "__main__":
    PAGE.write_text(with_current_table(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
