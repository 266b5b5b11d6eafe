"""Each script, from its command line to its table and plot, on a small generated clip."""

import runpy
import sys

import numpy as np
import pytest

from scripts.papers.jeong import CONDITIONS, draw_loss
from tests.support import video


@pytest.fixture(scope="module")
def clip(tmp_path_factory):
    path = tmp_path_factory.mktemp("papers") / "pan.264"
    path.write_bytes(b"".join(data for _, data in video.encode(video.moving_texture(13, step=(1, 1)), "qp=12")))
    return path


@pytest.fixture
def script(tmp_path, monkeypatch, capsys):
    """Runs a script, and returns the first row of each table by column."""

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        monkeypatch.delitem(sys.modules, f"scripts.papers.{name}", raising=False)
        monkeypatch.chdir(tmp_path)
        runpy.run_module(f"scripts.papers.{name}", run_name="__main__")
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        tables = [part.splitlines() for part in capsys.readouterr().out.split("\n\n") if part.startswith("|")]
        cells = [zip(lines[0].split("|")[2:-1], lines[2].split("|")[2:-1], strict=True) for lines in tables]
        return [{column.strip(): float(value) for column, value in pairs} for pairs in cells]

    return run


def test_jeong(script, clip):
    alone, in_the_loop, *_, interleaved = script("jeong", clip, "--qp", 24)
    assert alone["atm"] > alone["zero"] + 1
    assert all(in_the_loop[name] < alone[name] for name in alone)
    assert list(interleaved) == ["mbma", "lagrange", "atm"]


def test_jeongs_losses_have_the_papers_shares():
    rows, scattered, interleaved = (draw_loss(each, (9, 11), np.random.default_rng(0)) for each in CONDITIONS.values())
    assert (rows.sum(), rows.all(axis=1).sum(), scattered.sum(), interleaved.sum()) == (33, 3, 33, 20)
    assert not (interleaved[1:] & interleaved[:-1]).any() and not (interleaved[:, 1:] & interleaved[:, :-1]).any()


def test_kim(script, clip):
    isolated, consecutive, times = script("kim", clip, "--frames", 3, "--qp", 28)
    assert 20 < consecutive["weighted"] < 30 and 20 < isolated["weighted"] < 30
    assert isolated["intra-mode: gain"] != 0
    assert list(times) == ["intra-mode", "predictors"] and min(times.values()) > 0


def test_suh(script, clip):
    quality, times = script("suh", clip, "--losses", 3)
    assert quality["no loss"] >= quality["iema"] > quality["zero"]
    assert quality["avg"] > quality["zero"]
    assert list(times) == ["bma", "dmve", "ema", "ofa", "iema, best", "iema, worst"]


def test_lim(script, clip):
    (table,) = script("lim", clip, "--frames", 1)
    assert table["17: BD-rate %"] < 0 < table["17: BD-PSNR dB"]


@pytest.mark.parametrize("name", ["jeong", "kim", "lim", "suh"])
def test_bad_input_gets_one_line(script, name, clip, capsys):
    for arguments, status in ((["missing.mp4"], 1), ([clip, "--plot", "nowhere/plot.png"], 2)):
        with pytest.raises(SystemExit, match=str(status)):
            script(name, *arguments)
        assert capsys.readouterr().err.count("\n") == 1
