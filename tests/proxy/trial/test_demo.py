import re
import subprocess
import threading

import pytest
from PIL import Image

from proxy.cli.main import main
from proxy.loss.link import Link
from proxy.loss.model import parse_model
from proxy.pipeline.offline import repair_datagrams
from proxy.repair.loop import RepairLoop
from proxy.trial import loopback
from tests.support.tools import ENVIRONMENT, MENDCAST
from tests.support.trial import decode_file, transmission, write_clip
from tests.support.video import same


def test_the_demo_ends_by_itself_with_a_better_picture_than_libavcodecs(tmp_path):
    command = [*MENDCAST, "demo", "--frames", "30", "--max-height", "144", "--loss", "10%,burst=3"]
    printed = subprocess.run(command, env=ENVIRONMENT, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    rows = {name: float(value) for name, value in re.findall(r"^(.+?) +([\d.]+) dB", printed, re.MULTILINE)}
    assert rows["no loss"] > rows["with healing"] > rows["mendcast"] > rows["libavcodec"]
    assert "30 frames came out" in printed and "ms median" in printed
    with Image.open(tmp_path / "mendcast-demo" / "side-by-side.png") as picture:
        assert picture.width > 3 * 256
    assert len(decode_file(tmp_path / "mendcast-demo" / "side-by-side.mp4")) == 30


async def test_a_proxy_that_cannot_keep_up_gives_the_same_frames(monkeypatch):
    received = transmission("drone").through(Link(parse_model("10%"), 1))
    expected = list(repair_datagrams(received))
    take, send, until_idle, may_work = RepairLoop.taking, loopback._send, loopback._until_idle, threading.Event()

    async def work_only_while_the_sender_waits(stats):
        may_work.set()
        waited_s = await until_idle(stats)
        may_work.clear()
        return waited_s

    async def send_and_release(*arguments):
        try:
            return await send(*arguments)
        finally:
            may_work.set()

    monkeypatch.setattr(RepairLoop, "taking", lambda loop, event: may_work.wait() and take(loop, event))
    monkeypatch.setattr(loopback, "_until_idle", work_only_while_the_sender_waits)
    monkeypatch.setattr(loopback, "_send", send_and_release)
    live = await loopback.through_proxy(received, "auto")
    assert all(same(a.planes, b.planes) for a, b in zip(expected, live.frames, strict=True))
    assert live.waited_s > 0


def test_the_demo_does_not_overwrite_its_clip(tmp_path):
    before = write_clip(tmp_path / "side-by-side.mp4").read_bytes()
    assert main(["demo", str(tmp_path / "side-by-side.mp4"), "-o", str(tmp_path)]) == 2
    assert (tmp_path / "side-by-side.mp4").read_bytes() == before


@pytest.mark.parametrize("command", ["demo", "evaluate"])
@pytest.mark.parametrize(
    ("arguments", "status"),
    [
        (["absent.mp4"], 1),
        (["."], 1),
        (["--loss", "3"], 2),
        (["--method", "best"], 2),
        (["--frames", "0"], 2),
        (["--round-trip", "0"], 2),
        (["--round-trip", "2s"], 2),
    ],
)
def test_bad_arguments_get_one_line_and_leave_no_folder(command, arguments, status, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main([command, *arguments]) == status
    assert capsys.readouterr().err.count("\n") == 1
    assert list(tmp_path.iterdir()) == []
