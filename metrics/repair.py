"""What the repair loop did to a stream, and how long it took."""

from collections import Counter
from dataclasses import dataclass

from metrics.fields import Histogram, counter, gauge, histogram


@dataclass
class RepairStats:
    frames: Counter[str] = counter(
        "frames_total", "Frames produced, by state.", "state", ("clean", "inherited", "concealed", "lost", "held")
    )
    macroblocks_concealed: Counter[str] = counter(
        "macroblocks_concealed_total", "Macroblocks painted, by the technique that painted them.", "method"
    )
    pictures_damaged: int = counter("pictures_damaged_total", "Frames that were themselves partly or wholly lost.")
    format_changes: int = counter(
        "format_changes_total", "Times that the video changed its size, shape, sampling or colour description."
    )
    pictures_dropped: Counter[str] = counter(
        "pictures_dropped_total",
        "Pictures received and not decoded or not shown, by reason.",
        "reason",
        ("no_key_frame", "overload", "out_of_order", "decoder", "shed"),
    )
    units_rejected: Counter[str] = counter(
        "units_rejected_total",
        "Coded units that could not be used, by reason.",
        "reason",
        ("syntax", "limit", "late", "overload"),
    )
    repairs_degraded: Counter[str] = counter(
        "repairs_degraded_total",
        "Repairs that used a cheaper method than the chosen one, by reason.",
        "reason",
        ("time", "error"),
    )
    heal_seconds: Histogram = histogram(
        "heal_seconds",
        "Time from when a packet was missed until the references had been decoded again with it.",
        (0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.5, 1, 2),
    )
    heals_abandoned: Counter[str] = counter(
        "heals_abandoned_total",
        "Times that late packets came and were not used, by reason.",
        "reason",
        ("time", "memory", "error"),
    )
    impaired_seconds: float = counter(
        "impaired_seconds_total", "Play time of frames hit by loss (RFC 7867, impaired duration)."
    )
    concealed_seconds: float = counter(
        "concealed_seconds_total", "Play time of frames with painted macroblocks (RFC 7867, concealed duration)."
    )
    frozen_seconds: float = counter(
        "frozen_seconds_total", "Play time of frames that repeat the one before (RFC 7867, frame freeze)."
    )
    first_source_timestamp: int | None = None  # for the report alone
    queue_units: int = gauge("worker_queue_units", "Coded units waiting for the worker.")
    stage_seconds: dict[str, Histogram] = histogram(
        "stage_seconds",
        "Time that a picture spends in each stage.",
        label="stage",
        values=("queue", "read", "complete", "decode", "drift", "conceal", "revise"),
    )

    @property
    def pictures_shed(self) -> int:
        """For lack of time: one by one, or with the whole queue."""
        return self.pictures_dropped["overload"] + self.pictures_dropped["shed"]
