import json
from dataclasses import replace

import pytest

from conceal import registry
from proxy.cli.main import main
from proxy.inputs.capture import write_capture
from proxy.inputs.datagram import Datagram
from proxy.loss.coded import START_CODE, Carrier
from proxy.loss.link import Link
from proxy.loss.model import parse_model
from proxy.loss.packetise import packetise
from proxy.loss.rtp import RtpSource
from proxy.loss.trace import read_trace
from proxy.pipeline.offline import repair_datagrams
from proxy.trial.clip import RawFormat, load_clip
from proxy.trial.encode import encode_clip
from proxy.trial.given import given_transmission
from proxy.trial.scenarios import SCENARIOS, Coding
from proxy.trial.score import score
from tests.support.trial import FRAMES, small_clip, transmission, write_clip


@pytest.fixture
def source(tmp_path):
    path = tmp_path / "texture_192x128.yuv"
    path.write_bytes(b"".join(plane.tobytes() for planes in small_clip().frames for plane in planes))
    return path


def evaluated(folder, *arguments):
    assert main(["evaluate", *map(str, arguments), "-o", str(folder)]) == 0
    return json.loads((folder / "results.json").read_text())


def coded(scenario, **settings):
    return encode_clip(small_clip(), replace(SCENARIOS[scenario], coding=Coding(**settings))).pictures


def test_raw_video_is_read_by_the_size_in_its_name_or_the_one_given(source):
    named = load_clip(source)
    given = load_clip(source.rename(source.with_name("a.YUV")), raw=RawFormat((192, 128), 25))
    assert (named.rate, given.rate) == (30, 25)
    assert score(small_clip().frames, named.frames).psnr_db == score(named.frames, given.frames).psnr_db == 60


@pytest.mark.parametrize("scenario", ["slices", "camera-h265", "ts-mpeg2"])
def test_the_gop_quantiser_and_bit_rate_are_the_users(scenario):
    def size(**settings):
        return sum(len(picture.data) for picture in coded(scenario, **settings))

    assert sum(picture.key for picture in coded(scenario, gop=6)) == 3
    assert size(qp=10) > 1.5 * size(qp=30)
    assert size(bit_rate=1_000_000) > 1.15 * size(bit_rate=100_000)


@pytest.mark.parametrize(("scenario", "starts"), [("slices", b"\x41\x01"), ("camera-h265", b"\x02")])
def test_pictures_have_as_many_slices_as_asked(scenario, starts):
    assert sum(unit[0] in starts for unit in coded(scenario, slices=4)[1].data.split(START_CODE)[1:]) == 4


def check_given(sent, expected):
    """Both receivers show the right frame at each place, and mendcast does so after a loss too."""
    lossless = score(small_clip().frames, expected.by_libavcodec(expected.datagrams)).frame_psnr_db
    assert score(sent.clip.frames, sent.by_libavcodec(sent.datagrams)).frame_psnr_db == lossless
    assert score(sent.clip.frames, sent.repaired(repair_datagrams(sent.datagrams))).frame_psnr_db == lossless
    link = Link(parse_model("100%"))
    assert score(sent.clip.frames, sent.by_libavcodec(sent.through(link))).frame_psnr_db[0] == lossless[0]
    assert link.dropped > FRAMES // 2


@pytest.mark.parametrize("scenario", ["pyramid", "ts-h265", "ts-mpeg2"])
def test_an_elementary_stream_with_b_pictures_is_sent_as_it_was_coded(scenario, source, tmp_path):
    expected = transmission(scenario)
    path = tmp_path / f"stream.{expected.video.codec.replace('mpeg2video', 'm2v')}"
    path.write_bytes(b"".join(picture.data for picture in expected.video.pictures))
    check_given(given_transmission(path, source, 90, RawFormat()), expected)


@pytest.mark.parametrize("carrier", Carrier)
def test_a_capture_keeps_its_own_packets(carrier, source, tmp_path):
    expected = transmission("pyramid")
    datagrams = [each._replace(time=each.time + n * 1e-5) for n, each in enumerate(packetise(expected.video, carrier))]
    write_capture(tmp_path / "a.pcap", datagrams)
    sent = given_transmission(tmp_path / "a.pcap", source, 90, RawFormat())
    assert sent.scenario.carrier is carrier and [d.data for d in sent.datagrams] == [d.data for d in datagrams]
    check_given(sent, expected)


def test_a_capture_may_aggregate_units_and_wrap_its_timestamps(source, tmp_path):
    expected, sender, datagrams = transmission("slices"), RtpSource(97, 5, 65_530), []
    for number, picture in enumerate(expected.video.pictures):
        units = [unit.rstrip(b"\0") for unit in picture.data.split(START_CODE)[1:]]
        payload = b"\x18" + b"".join(len(unit).to_bytes(2) + unit for unit in units)
        datagrams.append(Datagram(number / 30, sender.packet(payload, 3000 * (number - 5), True)))
    write_capture(tmp_path / "a.pcap", datagrams)
    check_given(given_transmission(tmp_path / "a.pcap", source, 90, RawFormat()), expected)


def test_a_coded_file_is_scored_against_its_source_or_its_own_decode(source, tmp_path, caplog):
    options = ["--coded", write_clip(tmp_path / "mine.mp4"), *"--loss 20% --seeds 1 --frames 12 --method copy".split()]
    (own,), (against,) = (evaluated(tmp_path, *clip, *options)["streams"] for clip in ([], [source]))
    assert (own["clip"], own["scenario"], own["frames"], own["psnr_db"]) == ("mine", "coded", 12, 60)
    assert 30 < against["psnr_db"] < 50 and "start on one frame" not in caplog.text
    source.write_bytes(source.read_bytes()[::-1])
    given_transmission(tmp_path / "mine.mp4", source, 12, RawFormat())
    assert "start on one frame" in caplog.text


def test_all_methods_run_and_a_recorded_trace_repeats_the_run(source, tmp_path):
    options = [source, *"--frames 5 --qp 20 --slices 4".split()]
    runs = evaluated(tmp_path, *options, "--seeds", 1, "--method", "all", "--loss", f"30%,record={tmp_path}/t.txt")[
        "runs"
    ]
    assert {run["method"] for run in runs} >= {"libavcodec", "auto", "copy", *registry.names(registry.TEMPORAL)}
    assert sum(map(len, read_trace(tmp_path / "t.txt"))) == runs[0]["packets_lost"] > 0

    losses = ["--loss", f"trace={tmp_path}/t.txt", "--loss", f"30%,record={tmp_path}/u.txt"]
    again = evaluated(tmp_path, *options, "--seeds", 2, *losses)["runs"]
    assert again[1]["frame_psnr_db"] == runs[1]["frame_psnr_db"]
    assert [run["trace"] for run in again[::2]] == [None, None, f"{tmp_path}/u-seed0.txt", f"{tmp_path}/u-seed1.txt"]
    assert (
        read_trace(tmp_path / "u-seed0.txt") == read_trace(tmp_path / "t.txt") != read_trace(tmp_path / "u-seed1.txt")
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--size 190x128", "not a whole number of 190x128"),
        ("--pixel-format yuv421p", "FFmpeg has no"),
        ("--bitrate 800", "from 10k"),
        ("--qp 20 --bitrate 1M", "not allowed with"),
        ("--qp 40 --scenario ts-mpeg2", "at most 31"),
        ("--slices 2 --scenario all", "MPEG-2 has one"),
        ("--coded a.264 --gop 5", "sent as it is"),
        ("--flow 5004", "--coded"),
    ],
)
def test_settings_that_cannot_hold_are_refused(options, cause, source, capsys):
    assert main(["evaluate", str(source), *options.split()]) == 2
    assert cause in capsys.readouterr().err
