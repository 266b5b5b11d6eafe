"""What holds for any loss, duplication and reordering."""

from functools import cache

import pytest

from metrics.stream import StreamStats
from proxy.config.settings import StreamSettings
from proxy.pipeline.offline import repair_datagrams
from tests.support.fuzz import fuzz
from tests.support.packets import PERIOD, Received, made_up_pictures, merged, rtp_stream, ts_stream, units_of
from tests.support.video import decode, encode, moving_texture, same

GOP = 12


def disturbed(datagrams, rng, loss, delay, start=0.0, end=float("inf")):
    """Losses in short bursts, duplicates and delays, for the datagrams sent between `start` and `end`."""
    arrived, losing = [], False
    for datagram in datagrams:
        if not start < datagram.time < end:
            arrived.append(datagram)
            continue
        losing = rng.random() < (0.5 if losing else loss)
        for _ in range(0 if losing else 1 + (rng.random() < 0.1)):
            arrived.append(datagram._replace(time=datagram.time + rng.random() * delay * (rng.random() < 0.3)))
    return merged(arrived)


@pytest.mark.parametrize("in_ts", [False, True])
def test_within_the_wait_order_and_duplicates_change_nothing_and_loss_is_counted_exactly(in_ts):
    pictures = made_up_pictures(20)
    sent = ts_stream(pictures, in_rtp=True) if in_ts else rtp_stream(pictures)

    def attempt(rng):
        arrived = disturbed(sent, rng, rng.choice([0, 0.1]), 0.04, PERIOD, sent[-1].time)
        payloads = {datagram.data for datagram in arrived}
        tidy = Received([datagram for datagram in sent if datagram.data in payloads])
        received = Received(arrived, reorder_ms=50)
        assert [(u.data, u.cut, u.gap.least) for u in received.units] == [
            (u.data, u.cut, u.gap.least) for u in tidy.units
        ]
        assert (received.lost, received.stats.packets_duplicate) == (
            len(sent) - len(payloads),
            len(arrived) - len(payloads),
        )

    fuzz(attempt, rounds=30)


def test_whatever_the_delay_an_rtp_unit_is_whole_or_flagged_and_never_out_of_order():
    pictures = made_up_pictures(20)
    sent = rtp_stream(pictures)

    def attempt(rng):
        remaining = iter(units_of(pictures))
        for unit in Received(disturbed(sent, rng, 0.1, rng.choice([0.001, 0.05, 0.5]))).units:
            assert not unit.data or any(
                whole.startswith(unit.data) if unit.cut else whole == unit.data for whole in remaining
            )

    fuzz(attempt, rounds=50)


@cache
def coded(params):
    pictures = encode(moving_texture(3 * GOP, 96, 64), f"keyint={GOP}:qp=18:{params}")
    return pictures, decode(pictures)


@pytest.mark.parametrize("params", ["bframes=0:slices=3", "bframes=2"])
@pytest.mark.parametrize("carrier", ["rtp", "ts"])
def test_the_output_is_repeatable_complete_and_exact_again_after_a_whole_key_picture(params, carrier):
    pictures, clean = coded(params)
    sent = rtp_stream(pictures, 200) if carrier == "rtp" else ts_stream(pictures, size=376)
    start, end = (next(d.time for d in sent if pictures[index][1][-9:-5] in d.data) for index in (1, 2 * GOP - 4))

    def play(datagrams):
        stats = StreamStats()
        frames = repair_datagrams(datagrams, StreamSettings(method="copy"), stats)
        planes = [tuple(plane.copy() for plane in frame.planes) for frame in frames]
        assert stats.repair.repairs_degraded["error"] == 0
        return planes

    def attempt(rng):
        delay = rng.choice([0.002, 0.04])
        arrived = disturbed(sent, rng, rng.choice([0.02, 0.15]), delay, start, end)
        shown = play(arrived)
        if carrier == "rtp" or delay < PERIOD:  # plain TS has no numbers to know a piece of an earlier picture by
            assert len(shown) == len(pictures)
        assert all(map(same, shown[-GOP:], clean[-GOP:]))
        assert all(map(same, shown, play(arrived)))

    fuzz(attempt, rounds=6)
