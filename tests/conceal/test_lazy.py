import threading
from concurrent.futures import ThreadPoolExecutor

from conceal.lazy import lazy


class Holder:
    def __init__(self, compute):
        self.compute = compute

    @lazy
    def value(self):
        return self.compute()


def test_it_is_worked_out_once():
    holder = Holder(iter(range(9)).__next__)
    assert [holder.value, holder.value] == [0, 0]


def test_one_instance_does_not_wait_for_another():
    meeting = threading.Barrier(2, timeout=60)
    with ThreadPoolExecutor(2) as pool:
        assert sorted(pool.map(lambda _: Holder(meeting.wait).value, range(2))) == [0, 1]
