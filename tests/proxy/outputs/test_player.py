"""With scripts in place of the players; test_playback.py has the real ones."""

import shutil

import pytest

from metrics.output import OutputStats
from proxy.errors import MendcastError
from proxy.outputs.group import OutputGroup
from proxy.outputs.sinks import player as player_sink
from proxy.units import Audio
from tests.support.audio import coded_noise
from tests.support.frames import noise_frame, read_planes, wait_until

CAT, SLEEP = shutil.which("cat"), shutil.which("sleep")
RECORD = f'echo "$@" > arguments; exec {CAT} > received'


@pytest.fixture
def install(tmp_path, monkeypatch):
    def install(**scripts):
        for name, script in scripts.items():
            (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
            (tmp_path / name).chmod(0o755)
        monkeypatch.setenv("PATH", str(tmp_path))
        monkeypatch.chdir(tmp_path)

    return install


def play(live=True, audio=None, **options):
    group = OutputGroup([], OutputStats(), live=live, play=True, **options)
    group.expect_audio(audio is not None)
    for index in range(3):
        group.send(noise_frame(index, source_timestamp=3000 * index))
    if audio:
        group.send_audio(audio)
    return group


@pytest.mark.parametrize("player, low_delay", [("mpv", "--untimed"), ("ffplay", "setpts=0")])
@pytest.mark.parametrize("live, sound", [(True, False), (False, False), (True, True)])
def test_only_silent_live_video_is_played_untimed_and_sound_takes_nut(
    install, tmp_path, player, low_delay, live, sound
):
    audio = Audio("mp2", b"".join(coded_noise("mp2")[0][:8]), 0) if sound else None
    install(**{"ffplay": "exit 1", player: RECORD})
    play(live, audio).close()
    assert (low_delay in (tmp_path / "arguments").read_text()) == (live and not sound)
    assert (tmp_path / "received").read_bytes().startswith(b"nut/" if sound else b"YUV4MPEG2")
    assert len(read_planes(tmp_path / "received")) == 3


def test_no_player_is_reported_at_the_start(install):
    install()
    with pytest.raises(MendcastError, match="neither mpv nor ffplay; install one"):
        OutputGroup([], OutputStats(), live=True, play=True)


def test_a_player_that_fails_is_an_error_and_one_that_is_closed_is_not(install):
    install(mpv="exit 2")
    with pytest.raises(MendcastError, match="mpv failed with status 2"):
        play().close()
    install(mpv="exit 0")
    ended = []
    group = play(on_end=lambda: ended.append(True))
    wait_until(lambda: ended)
    group.close()


def test_close_ends_a_player_that_hangs(install, tmp_path, monkeypatch):
    monkeypatch.setattr(player_sink, "_EXIT_SECONDS", 0)
    install(mpv=f"trap '' TERM; : > deaf; exec {SLEEP} 1000")
    group = play()
    wait_until((tmp_path / "deaf").exists)
    group.close()
    assert group.ended
