import wave

import pytest

from proxy.errors import MendcastError, UsageError
from proxy.trial.clip import load_clip
from proxy.trial.scene import scene_clip
from proxy.trial.score import psnr
from tests.support.trial import write_clip
from tests.support.video import same


def test_odd_sizes_and_other_formats_become_even_420(tmp_path):
    clip = load_clip(write_clip(tmp_path / "a: 1.mkv", "ffv1", 6, (191, 127), "yuv444p10le"), count=4)
    assert (clip.name, clip.rate, len(clip.frames)) == ("a: 1", 60, 4)
    assert [plane.shape for plane in clip.frames[0]] == [(126, 190), (63, 95), (63, 95)]


def test_a_tall_clip_is_scaled_down(tmp_path):
    clip = load_clip(write_clip(tmp_path / "a.mp4"), max_height=64)
    assert (clip.width, clip.height) == (96, 64)


def test_tags_that_are_not_utf8_do_no_harm(tmp_path):
    data = write_clip(tmp_path / "a.mp4").read_bytes()
    assert b"Lavf" in data
    (tmp_path / "a.mp4").write_bytes(data.replace(b"Lavf", b"Caf\xe9").replace(b"VideoHandler", b"Vid\xe9oHandler"))
    assert len(load_clip(tmp_path / "a.mp4", count=4).frames) == 4


def test_files_without_enough_video_are_refused(tmp_path):
    with wave.open(str(tmp_path / "sound.wav"), "wb") as sound:
        sound.setparams((1, 2, 8000, 0, "NONE", ""))
        sound.writeframes(bytes(8000))
    with pytest.raises(MendcastError, match="no video"):
        load_clip(tmp_path / "sound.wav")
    with pytest.raises(MendcastError, match="2 readable frames"):
        load_clip(write_clip(tmp_path / "short.mp4", count=2))


@pytest.mark.parametrize("size", [(160, 90), (88, 72), (200, 64)])
def test_the_scene_moves_smoothly_and_is_always_the_same(size):
    first, second = scene_clip(12, *size), scene_clip(2, *size)
    luma = [frame[0] for frame in first.frames]
    assert (first.width, first.height) == size
    assert same(first.frames[1], second.frames[1])
    assert 50 > psnr(luma[0], luma[1]) > psnr(luma[0], luma[11]) + 3


def test_a_scene_too_long_for_memory_is_refused_at_once():
    with pytest.raises(UsageError, match="ask for fewer"):
        scene_clip(10**6)
