"""Ready-made links by name, and links that go by the clock on stored streams."""

import json

import pytest

from proxy.cli.main import main
from proxy.errors import UsageError
from proxy.loss.model import PRESETS, parse_model
from proxy.loss.trace import read_trace
from tests.support.packets import ts_stream
from tests.support.pipeline import clip

PICTURES = 48


@pytest.fixture(params=[188, 192, 204])
def recording(request, tmp_path):
    data = b"".join(datagram.data for datagram in ts_stream(clip("bframes=0:keyint=12", PICTURES)[0]))
    packets = [data[at : at + 188] for at in range(0, len(data), 188)]
    padded = [bytes(4) + each if request.param == 192 else each.ljust(request.param, b"\0") for each in packets]
    (tmp_path / "a.ts").write_bytes(b"".join(padded))
    return tmp_path / "a.ts"


def report_of(path, *options):
    assert main(["repair", str(path), "--report", str(path.with_suffix(".json")), "--method", "copy", *options]) == 0
    return json.loads(path.with_suffix(".json").read_text())


def test_a_name_stands_for_its_settings_and_later_ones_replace_them():
    assert all(parse_model(f" {name.upper()} ") == parse_model(text) for name, text in PRESETS.items())
    assert parse_model("iptv,delay=1s,5%") == parse_model("5%,outage=8ms/2s,delay=1s,jitter=2ms")
    for text in ("5g", "lte,wifi", "satellite"):
        with pytest.raises(UsageError, match="3%" if text == "5g" else "wifi, lte, drone, iptv"):
            parse_model(text)


def test_an_outage_on_a_stored_transport_stream_goes_by_its_pcr(recording):
    trace = recording.with_suffix(".txt")
    report = report_of(recording, "--loss", f"lte,0%,burst=1,reorder=0%,outage=300ms@600ms,record={trace}")
    assert report["frames"] == PICTURES and 8 <= report["frames_concealed"] <= 11 and len(read_trace(trace)) == 1
    assert report_of(recording, "--loss", f"trace={trace}")["frames_by_state"] == report["frames_by_state"]


def test_an_elementary_stream_has_no_clock_for_a_link(tmp_path, capsys):
    (tmp_path / "a.264").write_bytes(b"".join(data for _, data in clip()[0]))
    assert main(["repair", str(tmp_path / "a.264"), "-o", str(tmp_path / "a.y4m"), "--loss", "lte"]) == 2
    assert "no clock" in capsys.readouterr().err
