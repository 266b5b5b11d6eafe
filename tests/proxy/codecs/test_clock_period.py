from fractions import Fraction
from types import SimpleNamespace

from proxy.codecs.clock import PictureClock


def test_one_step_at_the_declared_rate_does_not_outweigh_all_the_others():
    clock, plain = PictureClock(2), dict.fromkeys(("invented", "second_field", "starts_late"), False)
    sequence = SimpleNamespace(rate=Fraction(60))
    for serial, (poc, frame) in enumerate([(0, 0), (6, 3), (2, 1), (4, 2), (12, 5), (8, 4)]):
        clock.place(
            [SimpleNamespace(serial=serial, epoch=0, poc=poc, timestamp=3000 * frame, sequence=sequence, **plain)]
        )
    assert clock.period == 3000


def test_a_rate_that_changes_after_a_long_even_run_is_followed():
    clock, plain = PictureClock(2), dict.fromkeys(("invented", "second_field", "starts_late"), False)
    sequence, timestamp, measures = SimpleNamespace(rate=None), 0, []
    for serial, ticks in enumerate([3000] * 80 + [1500] * 80):
        timestamp += ticks
        clock.place(
            [SimpleNamespace(serial=serial, epoch=0, poc=2 * serial, timestamp=timestamp, sequence=sequence, **plain)]
        )
        measures.append((clock.period, clock.ticks_per_poc))
    assert measures[79] == (3000, 1500) and measures[85][1] is None and measures[159] == (1500, 750)
