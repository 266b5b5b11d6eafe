from collections import Counter
from math import isnan

import numpy as np
import pytest

from scripts import soak
from scripts.benchmark import healing, latency
from scripts.benchmark.process import Metrics


def test_a_frame_is_known_by_its_stamp_though_some_slices_are_old():
    old, new = (latency._stamp((np.zeros((720, 1280), np.uint8),), number)[0] for number in (511, 512))
    new[:320] = old[:320]
    assert latency.read_stamp(new) == 512


def test_a_missing_frame_is_scored_as_the_one_that_stays_on_screen():
    sources = [np.full((4, 4), 10 * number, np.uint8) for number in range(4)]
    shown = {0: sources[0], 2: sources[2]}
    psnr_db, exact = healing.quality(shown, sources, dict(enumerate(sources)), range(1, 4))
    assert (psnr_db, exact) == pytest.approx(((60 + 2 * 20 * np.log10(25.5)) / 3, 1 / 3))


def latencies(total_s, counts):
    values = Counter({("mendcast_latency_seconds_bucket", edge): count for edge, count in counts.items()})
    values["mendcast_latency_seconds_count", ""], values["mendcast_latency_seconds_sum", ""] = counts["+Inf"], total_s
    return Metrics(values)


def test_latency_between_two_scrapes_ignores_what_came_before():
    before = latencies(1, {"0.005": 1000, "0.05": 1000, "+Inf": 1000})
    between = latencies(1.2, {"0.005": 1001, "0.05": 1010, "+Inf": 1010}) - before
    assert (between.mean_latency_ms, between.p95_latency_bound_ms) == pytest.approx((20, 50))
    assert isnan((before - before).p95_latency_bound_ms)


@pytest.mark.parametrize(
    ("change", "status", "log", "verdict"),
    [
        ({}, 0, "reloaded streams.toml", "passed"),
        ({"resident_mb": 340}, 0, "", "memory grew"),
        ({"files": 40}, 0, "", "left open"),
        ({"threads": 40}, 0, "", "left open"),
        ({"frames": 0}, 0, "", "frames stopped"),
        ({"encoded": 0}, 0, "", "frames stopped"),
        ({"heals": 0}, 0, "", "healing stopped"),
        ({"errors": 1}, 0, "", "repairs failed"),
        ({}, 0, "streams.toml is not reloaded", "reload was refused"),
        ({}, 0, "Traceback (most recent call last)", "bug was logged"),
        ({}, -9, "", "exit status"),
    ],
)
def test_the_soak_fails_on_each_fault(change, status, log, verdict, capsys):
    steady = soak._Sample(300, latency_ms=2, frames=400, errors=0, heals=9, encoded=400, files=12, threads=8)
    assert soak._conclude([steady] * 3 + [steady._replace(**change)], status, log) == (verdict != "passed")
    assert verdict in capsys.readouterr().out
