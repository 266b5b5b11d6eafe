"""What the network did to a stream."""

from collections import Counter
from dataclasses import dataclass

from metrics.fields import Histogram, counter, gauge, histogram


@dataclass
class NetworkStats:
    packets_received: int = counter("packets_received_total", "Datagrams received.")
    bytes_received: int = counter("received_bytes_total", "Bytes of UDP payload received.")
    packets_lost: Counter[str] = counter(
        "packets_lost_total",
        "Packets lost, each under one cause: datagrams for RTP, a lower bound of TS packets for plain TS.",
        "cause",
        ("network", "kernel", "simulated", "overload"),
    )
    packets_late: int = counter("packets_late_total", "Packets that came after they were given up.")
    packets_duplicate: int = counter("packets_duplicate_total", "Packets that came more than once.")
    packets_malformed: int = counter("packets_malformed_total", "Packets that could not be parsed.")
    jitter_seconds: float = gauge("jitter_seconds", "Interarrival jitter (RFC 3550, 6.4.1).")
    burst_packets: Histogram = histogram(
        "loss_burst_packets", "Lengths of runs of lost packets.", (1, 2, 3, 5, 8, 16, 32, 64, 256)
    )
