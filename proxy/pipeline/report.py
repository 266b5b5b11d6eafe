"""The JSON report of a run."""

import json
import os
from pathlib import Path

from metrics.stream import StreamStats
from metrics.summary import links_of
from proxy.errors import MendcastError

VERSION = 1


def summarise(stats: StreamStats) -> dict[str, object]:
    network, repair = stats.network, stats.repair
    return {
        "frames": repair.frames.total(),
        "frames_concealed": repair.pictures_damaged,
        "first_source_timestamp": repair.first_source_timestamp,
        "frames_by_state": dict(repair.frames),
        "format_changes": repair.format_changes,
        "macroblocks_concealed": dict(repair.macroblocks_concealed),
        "pictures_dropped": dict(repair.pictures_dropped),
        "units_rejected": dict(repair.units_rejected),
        "repairs_degraded": dict(repair.repairs_degraded),
        "packets_received": network.packets_received,
        "packets_lost": network.packets_lost.total(),
        "packets_lost_by_cause": dict(network.packets_lost),
        "packets_late": network.packets_late,
        "packets_healed": network.packets_healed,
        "packets_duplicate": network.packets_duplicate,
        "packets_malformed": network.packets_malformed,
        "packets_requested": network.packets_requested,
        "packets_resent": dict(network.packets_resent),
        "key_frame_requests": network.key_frame_requests,
        "round_trip_seconds": network.round_trip_seconds or None,
        "heal_seconds": repair.heal_seconds.sum / heals if (heals := sum(repair.heal_seconds.counts)) else None,
        "links": links_of(stats),
    }


def write_report(path: Path, stats: StreamStats) -> None:
    text = json.dumps({"version": VERSION, **summarise(stats)}, indent=2) + "\n"
    try:
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        reason = os.strerror(error.errno or 0)
        raise MendcastError(f"cannot write the report {path}: {reason}; free some space or name another file") from None
