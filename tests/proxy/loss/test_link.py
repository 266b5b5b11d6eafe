from itertools import groupby
from statistics import fmean

import pytest

from proxy.inputs.datagram import Datagram
from proxy.loss import link as link_module
from proxy.loss.link import Link
from proxy.loss.model import parse_model


def numbered(count):
    """One datagram a millisecond."""
    return [Datagram(index / 1000, b"%d" % index) for index in range(count)]


def carry(model, count, seed=1):
    return list(Link(parse_model(model), seed).carry(numbered(count)))


def numbers(datagrams):
    return [int(datagram.data) for datagram in datagrams]


def lost(model, count, seed=1):
    return sorted(set(range(count)) - set(numbers(carry(model, count, seed))))


def bursts(indices):
    return [len(list(run)) for _, run in groupby(enumerate(indices), lambda pair: pair[1] - pair[0])]


@pytest.mark.parametrize(
    ("model", "rate", "burst"),
    [
        ("5%", 0.05, 1 / 0.95),
        ("10%,burst=4", 0.10, 4),
        ("30%,burst=2.5", 0.30, 2.5),
        ("10%,burst=1", 0.10, 1),
        # In the bad state a run goes on if the chain stays (4 in 5) and the next packet is lost too (1 in 2).
        ("10%,burst=5,bad=50%", 0.10, 1 / (1 - 0.8 * 0.5)),
        ("periodic=3/50", 0.06, 3),
        ("outage=40ms/1s", 0.04, 40),
    ],
)
def test_measured_rate_and_burst_length_match_the_settings(model, rate, burst):
    dropped = lost(model, 60_000)
    assert len(dropped) / 60_000 == pytest.approx(rate, rel=0.08)
    assert fmean(bursts(dropped)) == pytest.approx(burst, rel=0.06)


def test_loss_in_the_good_state_is_part_of_the_rate():
    dropped = lost("10%,burst=10,good=5%", 60_000)
    assert len(dropped) / 60_000 == pytest.approx(0.10, rel=0.08)
    assert bursts(dropped).count(1) > 2000


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        ("0%", []),
        ("100%", list(range(10))),
        ("100%,after=7ms", [7, 8, 9]),
        ("outage=3ms@2ms", [2, 3, 4]),
        ("periodic=1/5,outage=1ms@0", [0, 4, 9]),
    ],
)
def test_fixed_patterns_drop_exactly_their_packets(model, expected):
    assert lost(model, 10) == expected


def test_a_seed_drops_the_same_packets_whatever_else_is_set():
    assert lost("5%,burst=2", 2000) == lost("5%,burst=2,jitter=3ms,reorder=5%,duplicate=5%", 2000)
    assert lost("5%,burst=2", 2000) != lost("5%,burst=2", 2000, seed=2)


def test_delay_holds_a_datagram_until_its_deadline():
    link = Link(parse_model("delay=250ms"))
    link.push(Datagram(1.0, b"a"))
    assert (link.poll(1.249), link.deadline) == ([], 1.25)
    assert (link.poll(2.0), link.deadline) == ([Datagram(1.25, b"a")], None)


def test_jitter_spreads_delays_and_keeps_the_order():
    arrived = carry("delay=10ms,jitter=5ms", 2000)
    delays = [datagram.time - int(datagram.data) / 1000 for datagram in arrived]
    assert numbers(arrived) == list(range(2000))
    assert 0.010 <= min(delays) < 0.011 and 0.0149 < max(delays) <= 0.015


def test_reordering_holds_back_its_share():
    arrived = carry("reorder=5%,hold=3.5ms", 20_000)
    order = numbers(arrived)
    late = [datagram for datagram in arrived if datagram.time - int(datagram.data) / 1000 > 0.003]
    assert len(late) / 20_000 == pytest.approx(0.05, rel=0.1)
    assert order != sorted(order) == list(range(20_000))


def test_duplication_adds_its_share():
    assert len(carry("duplicate=10%", 20_000)) - 20_000 == pytest.approx(2000, rel=0.1)


def test_each_drop_is_reported_and_counted():
    dropped = []
    link = Link(parse_model("periodic=2/5"), on_drop=dropped.append)
    list(link.carry(numbered(10)))
    assert numbers(dropped) == [3, 4, 8, 9]
    assert link.summary() == "dropped 4 of 10 packets (40.00%, mean burst 2.0)"


def test_a_full_link_drops_in_place_of_growing(monkeypatch):
    monkeypatch.setattr(link_module, "MAX_HELD_PACKETS", 5)
    assert lost("delay=10s", 8) == [5, 6, 7]


@pytest.mark.parametrize("model", ["5%", "20%,burst=4", "periodic=2/7", "outage=1s@500ms", "0%"])
def test_a_recorded_trace_replays(model, tmp_path):
    timing = "jitter=2ms,reorder=3%,duplicate=3%"
    recorded = carry(f"{model},{timing},record={tmp_path / 'lost.txt'}", 1000)
    assert carry(f"trace={tmp_path / 'lost.txt'},{timing}", 1000) == recorded
