import numpy as np
import pytest

from scripts.papers.lim import Curve, compare
from scripts.papers.lim_coder.decoder import decode
from scripts.papers.lim_coder.encoder import encode
from tests.support import video
from tests.support.pictures import waves


def mixed_picture():
    picture = waves(48, 64)
    picture[:16, 16:48] = 255 * np.random.default_rng(0).integers(0, 2, (16, 32))
    picture[32:, :20] = 0
    return picture


@pytest.mark.parametrize("mode_count", [9, 17, 33])
@pytest.mark.parametrize("qp", [0, 12, 29, 51])
def test_the_decoder_rebuilds_the_encoders_picture_from_its_bytes(mode_count, qp):
    coded = encode(mixed_picture(), qp, mode_count)
    assert np.array_equal(decode(coded.data), coded.picture)
    step = 0.625 * 2 ** (qp / 6)
    assert np.sqrt(np.mean(np.square(coded.picture - mixed_picture().astype(float)))) < step / 2


def test_each_set_uses_its_own_modes():
    nine, seventeen, all_modes = (set(encode(waves(160, 160), 12, count).modes.ravel()) for count in (9, 17, 33))
    assert nine == set(range(9))
    assert seventeen & set(range(9, 17)) and max(seventeen) > 16 and max(all_modes) > 24


def test_with_nine_modes_it_is_about_as_good_as_x264():
    (frame,) = video.moving_texture(1)
    pictures = video.encode([frame], "qp=17:ipratio=1:psy=0:trellis=0:no-deblock=1", pixel_format="gray")
    source = video.planes_of(frame.reformat(format="gray"))[0]
    coded = encode(source, 17, 9)
    assert len(coded.data) == pytest.approx(len(video.split_units(pictures[0][1])[-1]), rel=0.05)
    assert video.psnr(source, coded.picture) == pytest.approx(video.psnr(source, video.decode(pictures)[0][0]), abs=1)


def test_data_that_are_not_one_whole_picture_are_refused():
    data = encode(mixed_picture(), 22, 17).data
    for wrong in (b"", data[:7], data[:-20], data + b"\0", b"\2" + data[1:]):
        with pytest.raises(ValueError):
            decode(wrong)


def test_bjontegaard_measures_of_a_known_saving():
    rates = np.array([4.0, 2.0, 1.0, 0.5])
    psnr_db = 40 + 6 * np.log2(rates)
    anchor, test = Curve(rates, psnr_db, [1, 1, 1, 1]), Curve(0.98 * rates, psnr_db, [2, 2, 1, 1])
    assert compare(anchor, test) == pytest.approx([-2, -6 * np.log2(0.98), 1.5])
