"""What the network did to a stream."""

from collections import Counter
from dataclasses import dataclass

from metrics.fields import Histogram, counter, gauge, histogram


@dataclass
class NetworkStats:
    packets_received: int = counter("packets_received_total", "Datagrams received.")
    bytes_received: int = counter("received_bytes_total", "Bytes of UDP payload received.")
    packets_expected: int = counter(
        "packets_expected_total", "Packets of the stream that arrived or were lost, in the unit of packets_lost_total."
    )
    packets_lost: Counter[str] = counter(
        "packets_lost_total",
        "Packets lost, each under one cause: datagrams for RTP, a lower bound of TS packets for plain TS.",
        "cause",
        ("network", "kernel", "simulated", "overload"),
    )
    packets_late: int = counter("packets_late_total", "Packets that came after they were counted as lost.")
    packets_healed: int = counter(
        "packets_healed_total",
        "Packets that came or were rebuilt after they were counted as lost, and were used.",
    )
    packets_duplicate: int = counter("packets_duplicate_total", "Packets that came more than once.")
    packets_malformed: int = counter("packets_malformed_total", "Packets that could not be parsed.")
    packets_reordered: int = counter("packets_reordered_total", "Packets that came out of order, but in time.")
    packets_recovered: int = counter("packets_recovered_total", "Packets counted as lost that FEC rebuilt.")
    packets_ignored: Counter[str] = counter(
        "packets_ignored_total",
        "Datagrams that were not of the video stream; with several inputs, also the later copies, as other_link.",
        "reason",
        ("rtcp", "other_source"),
    )
    ts_errors: Counter[str] = counter(
        "ts_errors_total",
        "Faults in the transport stream.",
        "kind",
        ("sync", "continuity", "transport_error", "table", "pes", "scrambled"),
    )
    units_oversized: int = counter("units_oversized_total", "Coded units that were cut off at the size limit.")
    source_changes: int = counter("source_changes_total", "Times that the sender restarted or another took over.")
    key_frame_requests: int = counter("key_frame_requests_total", "RTCP picture loss indications sent.")
    packets_requested: int = counter("packets_requested_total", "Packets asked for by NACK, with repeated requests.")
    packets_resent: Counter[str] = counter(
        "packets_resent_total",
        "Packets that came a second time, or in answer to a NACK, by what became of them.",
        "outcome",
        ("used", "duplicate", "stale", "corrupt", "stranger"),
    )
    requests_paused: Counter[str] = gauge(
        "requests_paused", "1 while NACKs are held back, by reason.", "reason", ("unanswered", "congestion")
    )
    round_trip_seconds: float = gauge(
        "round_trip_seconds", "Median time from a NACK to its answer; 0 until one has come."
    )
    link_packets_expected: Counter[str] = counter(
        "link_packets_expected_total",
        "With several inputs: packets that each link, from 1, should have brought.",
        "link",
    )
    link_packets_lost: Counter[str] = counter("link_packets_lost_total", "Those of them that it did not bring.", "link")
    link_lag_seconds: dict[str, float] = gauge("link_lag_seconds", "How far a link is behind the first copies.", "link")
    reorder_wait_seconds: float = gauge("reorder_wait_seconds", "How long a missing packet is waited for.")
    heal_window_seconds: float = gauge("heal_window_seconds", "How long after that it is still worth having.")
    jitter_seconds: float = gauge("jitter_seconds", "Interarrival jitter (RFC 3550, 6.4.1).")
    burst_packets: Histogram = histogram(
        "loss_burst_packets", "Lengths of runs of lost packets.", (1, 2, 3, 5, 8, 16, 32, 64, 256)
    )
