import pytest

from proxy.loss.link import Link
from proxy.loss.model import parse_model
from proxy.trial.healing import Healed
from tests.support.trial import transmission
from tests.support.video import same


def delays_ms(sent, healed):
    """Of each packet that comes, by its sequence number."""
    return {
        (number := int.from_bytes(each.data[2:4])): round(1000 * (each.time - sent.datagrams[number].time))
        for each in healed._received
    }


@pytest.mark.parametrize("scenario", ["slices", "ts-h264"])
def test_the_packets_that_the_link_loses_come_a_round_trip_or_more_later(scenario):
    sent, model = transmission(scenario), parse_model("40%")
    arrived = {id(each) for each in sent.through(Link(model, 3))}
    lost = [n for n, each in enumerate(sent.datagrams) if id(each) not in arrived and each.time < sent.spared[1]]
    delays = delays_ms(sent, Healed(sent, model, 3, 200))
    assert sorted(delays) == list(range(len(sent.datagrams)))
    assert sorted(number for number, delay in delays.items() if delay) == lost
    assert 200 <= min(delays[number] for number in lost) < 270 and max(delays.values()) >= 400


def test_a_dead_link_is_asked_for_a_while_and_no_longer():
    sent = transmission("slices")
    assert set(delays_ms(sent, Healed(sent, parse_model("100%"), 0, 20)).values()) == {0}


@pytest.mark.parametrize("scenario", ["camera", "ts-mpeg2"])
def test_the_share_of_exact_frames_is_that_of_the_frames_shown(scenario):
    sent = transmission(scenario)
    healed = Healed(sent, parse_model("periodic=1/12"), 0, 110)
    exact = [same(*pair) for pair in zip(healed.shown("auto"), sent.by_libavcodec(sent.datagrams), strict=True)]
    assert 0 < healed.clean_share <= sum(exact) / len(exact) < 1
