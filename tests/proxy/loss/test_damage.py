import os

import pytest

from proxy.cli.main import main
from proxy.inputs.capture import read_capture, write_capture
from tests.support.trial import transmission


@pytest.fixture
def capture(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_capture("clean.pcap", transmission("drone").datagrams)
    return tmp_path / "clean.pcap"


def test_the_copy_lacks_the_lost_packets_and_is_delayed(capture):
    assert main(["damage", "clean.pcap", "-o", "lossy.pcap", "--loss", "periodic=1/3,delay=1s"]) == 0
    kept = [datagram for index, datagram in enumerate(read_capture(capture)) if index % 3 != 2]
    lossy = list(read_capture("lossy.pcap"))
    assert [datagram[1:] for datagram in lossy] == [datagram[1:] for datagram in kept]
    assert [datagram.time - 1 for datagram in lossy] == pytest.approx([datagram.time for datagram in kept], abs=1e-5)


def test_a_trace_recorded_by_repair_damages_a_capture_as_the_same_seed_does(capture, tmp_path):
    assert main(["damage", "clean.pcap", "-o", "seeded.pcap", "--loss", "10%,burst=2", "--seed", "4"]) == 0
    repair = ["repair", "clean.pcap", "--method", "ffmpeg", "-o", "out.y4m"]
    assert main([*repair, "--loss", "10%,burst=2,record=lost.txt", "--seed", "4"]) == 0
    assert main(["damage", "clean.pcap", "-o", "replayed.pcap", "--loss", "trace=lost.txt"]) == 0
    assert (tmp_path / "seeded.pcap").read_bytes() == (tmp_path / "replayed.pcap").read_bytes() != capture.read_bytes()


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_the_input_is_not_overwritten_under_another_name(link, capture):
    before = capture.read_bytes()
    link("clean.pcap", "other.pcap")
    assert main(["damage", "clean.pcap", "-o", "other.pcap", "--loss", "50%"]) == 2
    assert capture.read_bytes() == before


@pytest.mark.parametrize("content", [b"", b"not a capture", b"\0\0\0\1\x67" * 9])
def test_a_bad_input_leaves_the_old_output(content, capture, tmp_path, capsys):
    capture.write_bytes(content)
    (tmp_path / "old.pcap").write_bytes(b"old")
    assert main(["damage", "clean.pcap", "-o", "old.pcap", "--loss", "1%"]) == 1
    assert capsys.readouterr().err.count("\n") == 1
    assert (tmp_path / "old.pcap").read_bytes() == b"old"
    assert sorted(os.listdir()) == ["clean.pcap", "old.pcap"]
