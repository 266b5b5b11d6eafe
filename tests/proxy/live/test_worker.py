from types import SimpleNamespace

import pytest

from metrics.repair import RepairStats
from proxy.live import worker
from proxy.live.worker import Worker
from proxy.units import Checkpoint, Start, Unit
from tests.support.packets import units_of
from tests.support.pipeline import clip
from tests.support.video import packets_lost


class Pool(list):
    """Runs jobs in order, when told to."""

    submit = list.append

    def drain(self):
        while self:
            self.pop(0)()


def stream(pool, take):
    stats = RepairStats()
    return Worker(
        SimpleNamespace(
            taking=lambda event: iter(take(event) or ()), pause=lambda: None, heal=lambda: False, finish=lambda: None
        ),
        pool,
        stats,
    ), stats


def test_a_heavy_stream_takes_turns_with_a_light_one(monkeypatch):
    pool, order = Pool(), []
    monkeypatch.setattr(worker, "time", SimpleNamespace(monotonic=lambda: 0.006 * order.count("heavy")))
    heavy, _ = stream(pool, lambda unit: order.append("heavy"))
    light, _ = stream(pool, lambda unit: order.append("light"))
    for _ in range(3):
        heavy.submit([Unit(b"x")])
    light.submit([Unit(b"x")])
    assert len(pool) == 2
    pool.drain()
    assert order == ["heavy", "light", "heavy", "heavy"]


def test_a_full_queue_is_shed_counted_and_reported_as_a_gap(monkeypatch):
    monkeypatch.setattr(worker, "MAX_QUEUED_BYTES", 10_000)
    pool, taken = Pool(), []
    line, stats = stream(pool, taken.append)
    line.submit([Start("h264"), *[Unit(bytes(1000)) for _ in range(20)]])
    line.submit([Unit(b"next")])
    pool.drain()
    assert taken[0] == Start("h264") and taken[-1] == Unit(b"next", gap=packets_lost(16))
    assert stats.units_rejected["overload"] == 16 == 22 - len(taken)


def test_healing_cannot_go_back_to_between_what_was_shed_and_its_gap(monkeypatch):
    monkeypatch.setattr(worker, "MAX_QUEUED_BYTES", 1000)
    pool, taken = Pool(), []
    line, _ = stream(pool, taken.append)
    line.submit([Unit(bytes(1000))])
    line.submit([Checkpoint(1), Unit(b"next"), Checkpoint(2)])
    pool.drain()
    assert taken == [Unit(b"next", gap=packets_lost(1)), Checkpoint(2)]


@pytest.mark.parametrize("codec", ["h264", "h265", "mpeg2"])
def test_shed_pictures_are_counted_whatever_their_slices(monkeypatch, codec):
    monkeypatch.setattr(worker, "MAX_QUEUED_BYTES", 1)
    line, stats = stream(pool := Pool(), lambda event: None)
    line.submit([Start(codec)])
    pool.drain()
    line.submit([Unit(data) for data in units_of(clip("bframes=2:slices=2", 24, codec)[0])])
    line.submit([])
    assert stats.pictures_dropped["shed"] == 24 < stats.units_rejected["overload"]


def test_an_error_costs_one_unit():
    pool, taken = Pool(), []
    line, stats = stream(pool, lambda unit: taken.append(unit.data[0]))
    line.submit([Unit(b"a"), Unit(b""), Unit(b"b")])
    finished = line.finish()
    pool.drain()
    assert bytes(taken) == b"ab" and finished.done() and stats.repairs_degraded["error"] == 1


def endless(order, count):
    """An event that shows `count` pictures to be lost."""

    def take(unit):
        for _ in range(count):
            order.append("heavy")
            yield

    return take


def test_a_light_stream_gets_its_turn_between_invented_pictures(monkeypatch):
    pool, order = Pool(), []
    monkeypatch.setattr(worker, "time", SimpleNamespace(monotonic=lambda: 0.006 * order.count("heavy")))
    stream(pool, endless(order, 3))[0].submit([Unit(b"x")])
    stream(pool, lambda unit: order.append("light"))[0].submit([Unit(b"x")])
    pool.drain()
    assert order == ["heavy", "light", "heavy", "heavy"]


def test_finishing_gives_up_after_a_second(monkeypatch):
    pool, order = Pool(), []
    monkeypatch.setattr(worker, "time", SimpleNamespace(monotonic=lambda: 0.1 * len(order)))
    heavy, stats = stream(pool, endless(order, 1000))
    heavy.submit([Unit(b"x"), Unit(b"y")])
    finished = heavy.finish()
    pool.drain()
    assert finished.done() and len(order) <= 11 and stats.units_rejected["overload"] == 1
