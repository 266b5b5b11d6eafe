"""Everything that is measured about one stream."""

import time
from dataclasses import dataclass, field

from metrics.health import Health
from metrics.network import NetworkStats
from metrics.output import OutputStats
from metrics.repair import RepairStats


@dataclass
class StreamStats:
    name: str = "default"
    network: NetworkStats = field(default_factory=NetworkStats)
    repair: RepairStats = field(default_factory=RepairStats)
    output: OutputStats = field(default_factory=OutputStats)
    # In a few words, why no frames are coming and what to check; None while they are.
    trouble: str | None = None
    health: Health = field(default_factory=Health)  # of a live stream
    started: float = field(default_factory=time.time, compare=False)  # when the counting began, in Unix time
