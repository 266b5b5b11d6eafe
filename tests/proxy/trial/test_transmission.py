import numpy as np
import pytest

from proxy.loss.coded import timestamp_of
from proxy.loss.link import Link
from proxy.loss.model import parse_model
from proxy.trial.scenarios import SCENARIOS
from proxy.trial.score import psnr, score
from tests.support.trial import FRAMES, small_clip, transmission
from tests.support.video import same


@pytest.mark.parametrize("name", SCENARIOS)
def test_every_scenario_shows_each_frame_at_its_time(name):
    sent = transmission(name)
    assert min(score(small_clip().frames, sent.by_libavcodec(sent.datagrams)).frame_psnr_db) > 30
    assert (
        parse_model(sent.scenario.loss_times(2)).patterns[0].rate
        == 2 * parse_model(sent.scenario.loss).patterns[0].rate
    )


@pytest.mark.parametrize("name", SCENARIOS)
@pytest.mark.parametrize("loss", ["40%,burst=2", "100%"])
def test_the_peer_survives_any_loss(name, loss):
    sent = transmission(name)
    quality = score(small_clip().frames, sent.by_libavcodec(sent.through(Link(parse_model(loss)))))
    assert len(quality.frame_psnr_db) == FRAMES and 30 > quality.psnr_db > 10


def test_the_peer_keeps_the_start_of_a_cut_slice():
    sent = transmission("camera")
    first_picture = [datagram for datagram in sent.datagrams if datagram.time == 0]
    clean, cut = (next(sent.by_libavcodec(datagrams))[0] for datagrams in (first_picture, first_picture[:-2]))
    assert np.array_equal(clean[:12], cut[:12]) and not np.array_equal(clean, cut)


def test_the_peer_conceals_a_lost_slice_better_than_freezing():
    sent = transmission("drone")
    lost = [datagram for datagram in sent.datagrams if round(datagram.time * 30) == 5][1]
    shown = list(sent.by_libavcodec(datagram for datagram in sent.datagrams if datagram is not lost))
    source = small_clip().frames[5][0][32:64]
    assert psnr(source, shown[5][0][32:64]) > psnr(source, shown[4][0][32:64]) + 3


def test_the_peer_is_not_harmed_by_reordering_or_duplicates():
    sent = transmission("camera")
    shuffled = sent.through(Link(parse_model("reorder=30%,hold=50ms,duplicate=20%")))
    assert all(map(same, sent.by_libavcodec(shuffled), sent.by_libavcodec(sent.datagrams)))


def test_a_missing_frame_freezes_and_a_late_one_takes_its_place():
    sent, frames = transmission("camera"), small_clip().frames
    given = [(timestamp_of(index, 30), frames[index]) for index in (0, 3, 2, 4)] + [(None, frames[9])]
    expected = [0, 0, 2, 3, 4] + [9] * (FRAMES - 5)
    assert all(shown is frames[index] for shown, index in zip(sent.on_screen(given), expected, strict=True))
