"""Mangled and late packets of real streams, through the live loop: neither repair nor healing meets an error."""

from tests.support import ordeals
from tests.support.fuzz import fuzz, mutate


def test_mangled_packets_that_come_late():
    def attempt(rng):
        sent = ordeals.stream(rng.choice(list(ordeals.STREAMS)))
        rate, received = rng.choice([0.003, 0.03]), []
        for each in ordeals.datagrams(ordeals.as_rtp(sent.codec, sent.pictures[:20])):
            delay = rng.uniform(0.02, 0.2) if rng.random() < 0.04 else 0
            spoilt = rng.random() < rate + 0.3 * bool(delay)
            data = each.data[:12] + mutate(each.data[12:], rng) if spoilt else each.data
            received.append(each._replace(time=each.time + delay, data=data))
        received.sort(key=lambda each: each.time)
        _, stats = ordeals.repair_live(received, method=rng.choice(["auto", "copy"]), reorder_ms=1, heal_ms=500)
        assert stats.repair.heals_abandoned["error"] == 0

    fuzz(attempt, rounds=3)
