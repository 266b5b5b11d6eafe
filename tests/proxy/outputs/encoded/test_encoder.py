import gc
import threading
from dataclasses import replace
from fractions import Fraction

import av
import numpy as np
import pytest

from metrics.output import OutputStats
from proxy.config.settings import StreamSettings
from proxy.errors import MendcastError, UsageError
from proxy.frame import VideoFormat
from proxy.outputs import channel
from proxy.outputs.encoded.encoder import VideoEncoder
from proxy.outputs.encoded.settings import EncoderSettings, parse_bitrate, parse_options
from proxy.outputs.group import OutputGroup
from tests.support.encoded import VIDEO, decoded, numbers_of, smooth_frame, smooth_frames
from tests.support.frames import noise_frame, read_planes, wait_until, write_all
from tests.support.video import psnr


@pytest.fixture
def encoded(monkeypatch):
    """The encoder of each frame that is encoded."""
    calls, encode = [], VideoEncoder.encode
    monkeypatch.setattr(VideoEncoder, "encode", lambda self, frame: calls.append(self) or encode(self, frame))
    return calls


@pytest.mark.parametrize("encoder", ["h264", "h265", "mpeg2video", "libvpx-vp9"])
def test_live_each_frame_comes_out_before_the_next_goes_in(encoder):
    coder = VideoEncoder(EncoderSettings(encoder), live=True)
    late = int(encoder == "mpeg2video")  # libavcodec's own keeps one back
    for frame in smooth_frames(6):
        coded = coder.encode(frame)
        assert late or [picture.timestamp for _, picture in coded] == [frame.timestamp]
    assert len(coder.flush()) == late


@pytest.mark.parametrize("true_rate", [5, 30, 100])
def test_live_key_frames_are_under_a_second_apart_whatever_rate_was_declared(true_rate):
    coder = VideoEncoder(EncoderSettings(), live=True)
    frames = [smooth_frame(index, timestamp=index / true_rate) for index in range(2 * true_rate)]
    keys = [picture.timestamp for frame in frames for _, picture in coder.encode(frame) if picture.key]
    assert len(keys) < 10 and np.diff([*keys, 2]).max() < 0.85


@pytest.mark.parametrize("true_rate", [10, 30])
def test_the_bit_rate_is_kept_whatever_rate_was_declared(true_rate):
    coder = VideoEncoder(EncoderSettings(bitrate=400_000), live=True)
    frames = [noise_frame(index, VIDEO, timestamp=index / true_rate) for index in range(3 * true_rate)]
    sizes = [len(picture.data) for frame in frames for _, picture in coder.encode(frame)]
    assert 8 * sum(sizes[true_rate:]) / 2 == pytest.approx(400_000, rel=0.25)


def test_quality_and_options_reach_the_encoder_of_their_own_output(tmp_path):
    outputs = ["default.mkv", "coarse.mkv?quality=40", "exact.mkv?encoder_options=qp=0,g=4", "h265.mkv?encoder=h265"]
    frames = smooth_frames(9)
    write_all([tmp_path / name for name in outputs], frames, settings=StreamSettings(encoder_options="bf=0"))
    default, coarse, exact = (
        psnr(read_planes(tmp_path / f"{name}.mkv")[4][0], frames[4].planes[0])
        for name in ("default", "coarse", "exact")
    )
    assert coarse < 30 < default < exact == 99
    assert [frame.key_frame for frame in decoded(tmp_path / "exact.mkv")] == [index % 4 == 0 for index in range(9)]
    assert b"x265" in (tmp_path / "h265.mkv").read_bytes()


def test_outputs_with_the_same_settings_share_an_encoder(tmp_path, encoded):
    names = ["a.ts", "b.mp4?encoder=libx264", "c.264", "d.mkv?quality=30"]
    write_all([tmp_path / name for name in names], smooth_frames(5))
    assert (len(encoded), len(set(encoded))) == (10, 2)


def test_nothing_is_encoded_for_a_server_without_players(encoded, unused_tcp_port):
    write_all([f"ts:tcp://127.0.0.1:{unused_tcp_port}"], smooth_frames(5), live=True)
    assert not encoded


def test_a_slow_encoder_costs_only_its_own_outputs_frames(tmp_path, monkeypatch):
    go_on, encode = threading.Event(), VideoEncoder.encode

    def stalling(self, frame):
        assert self._settings.quality is None or go_on.wait(60)
        return encode(self, frame)

    monkeypatch.setattr(VideoEncoder, "encode", stalling)
    monkeypatch.setattr(channel, "QUEUE_BYTES", 4 * 176 * 144 * 3 // 2)
    stats, names = OutputStats(), [str(tmp_path / name) for name in ("raw.y4m", "quick.ts", "slow.ts?quality=18")]
    group = OutputGroup(names, stats, live=True)
    for index, frame in enumerate(smooth_frames(20)):
        group.send(frame)
        wait_until(lambda index=index: stats.frames_written[names[0]] == stats.frames_written[names[1]] == index + 1)
    go_on.set()
    group.close()
    assert +stats.frames_dropped == {"encoder": 15}
    assert numbers_of(planes[0] for planes in read_planes(tmp_path / "slow.ts")) == [0, 16, 17, 18, 19]


def test_an_encoder_that_fails_on_the_video_ends_only_its_own_outputs(tmp_path, caplog):
    frames = smooth_frames(3, replace(VIDEO, pixel_format="yuv444p"))
    with pytest.raises(MendcastError, match=r"a\.ts.*libx264 does not start on 176x144 yuv444p video"):
        write_all([tmp_path / "a.ts?encoder_options=profile=baseline", tmp_path / "b.ts"], frames)
    assert len(read_planes(tmp_path / "b.ts")) == 3 and "the other outputs go on" in caplog.text


@pytest.mark.parametrize(
    "video, pixel_format",
    [
        (VideoFormat(176, 144, "yuv422p10le"), "yuv422p10le"),
        (VideoFormat(176, 144, "yuv420p12le"), "yuv420p10le"),
        (VideoFormat(176, 144, "gray"), "yuv420p"),
        (VideoFormat(175, 143, rate=Fraction(24000, 1001)), "yuv420p"),
    ],
)
def test_video_of_any_sampling_gets_the_nearest_that_the_encoder_has(tmp_path, video, pixel_format):
    sent = smooth_frames(3, video)
    write_all([tmp_path / "a.mkv"], sent)
    frame = decoded(tmp_path / "a.mkv")[0]
    assert (frame.format.name, frame.width, frame.height) == (pixel_format, video.width & ~1, video.height & ~1)
    luma, source = read_planes(tmp_path / "a.mkv")[0][0], sent[0].planes[0][: frame.height, : frame.width]
    source = source >> 2 if video.pixel_format == "yuv420p12le" else source
    assert psnr(luma, source, 255 if luma.dtype == np.uint8 else 1023) > 36


@pytest.mark.parametrize(
    "output, settings, words",
    [
        ("a.ts", {"encoder": "h246"}, "no video encoder 'h246'.*libx264"),
        ("a.ts", {"encoder": "aac"}, "no video encoder 'aac'"),
        ("a.ts", {"encoder": "libvpx-vp9"}, "makes vp9, and a transport stream allows only h264, hevc"),
        ("a.264", {"encoder": "h265"}, "makes hevc, and its name allows only h264"),
        ("a.ts", {"encoder_options": "presset=fast"}, "libx264 has no option 'presset'"),
        ("a.ts", {"encoder_options": "preset=quickest"}, "libx264 does not start: .*; check its options"),
        ("a.ts?encoder=h264_v4l2m2m&quality=20", {}, "no scale of quality|no video encoder"),
        ("a.ts?bitrate=fast", {}, "bitrate must be bits a second"),
        ("a.ts?crf=20", {}, "no option 'crf'; it takes encoder, bitrate, quality, encoder_options"),
    ],
)
def test_a_wrong_choice_is_one_line_at_the_start(tmp_path, output, settings, words):
    with pytest.raises(MendcastError, match=words) as raised:
        OutputGroup([str(tmp_path / output)], OutputStats(), live=True, settings=StreamSettings(**settings))
    assert "\n" not in str(raised.value) and not list(tmp_path.iterdir())


def test_rates_and_options_as_people_type_them():
    assert {parse_bitrate(text) for text in ("2.5M", "2500k", "2500000", " 2.5 Mbit/s", "2500K", "2.5mbps")} == {
        2_500_000
    }
    assert parse_options("preset = fast, x264-params=deblock=1,1:aq-mode=0,") == (
        ("preset", "fast"),
        ("x264-params", "deblock=1,1:aq-mode=0"),
    )
    assert StreamSettings(bitrate=2_000_000, audio=2).encoding.bitrate == 2_000_000


@pytest.mark.parametrize(
    "key, value", [("bitrate", "4"), ("encoder_options", "fast"), ("audio", "german"), ("quality", 99)]
)
def test_a_wrong_setting_is_named(key, value):
    with pytest.raises(UsageError, match=f"{key}: must be"):
        StreamSettings(**{key: value})


def test_an_encoder_that_is_replaced_is_freed_without_a_collection():
    def encoders():
        return sum(type(each) is av.VideoCodecContext for each in gc.get_objects())

    encoder, before = VideoEncoder(EncoderSettings(), live=True), encoders()
    for index in range(6):
        encoder.encode(smooth_frame(index, replace(VIDEO, full_range=index % 2 == 0)))
    assert encoders() <= before + 1
