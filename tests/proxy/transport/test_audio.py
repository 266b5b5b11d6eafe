"""A camera's audio, from its session description to events on the video's clock."""

import random
import struct

import pytest

from metrics.network import NetworkStats
from proxy.inputs.sdp import parse_sdp
from proxy.outputs.sound.parser import AudioParser
from proxy.transport.receiver import Lane, Receiver, ReceiverSettings
from proxy.units import Audio, Lineup, Start, Unit
from tests.support.audio import coded_noise
from tests.support.packets import SSRC, made_up_pictures, rtp, rtp_stream

VIDEO = "v=0\nm=video 0 RTP/AVP 96\na=rtpmap:96 H264/90000\n"
PCMA = "m=audio 0 RTP/AVP 8\n"
AAC = "m=audio 0 RTP/AVP 97\na=rtpmap:97 MPEG4-GENERIC/48000/2\na=fmtp:97 mode=AAC-hbr; SizeLength=13;indexlength=3;"
FIRST_STAMP = 2**32 - 1000  # of the audio, which soon wraps


def receive(sdp, packets, pictures=30, wanted=True, live=True, delays=()):
    """`packets` are (time, data, lane), and go among those of a second's video, of which some have `delays`."""
    receiver, events = Receiver(ReceiverSettings(live=live, audio=wanted), stats := NetworkStats()), []
    receiver.describe(parse_sdp((VIDEO + sdp).encode()))
    video = [(each.time, each.data, Lane.MEDIA) for each in rtp_stream(made_up_pictures(pictures))]
    for index, delay in delays:
        video[index] = video[index][0] + delay, *video[index][1:]
    for time, data, lane in sorted(video + packets, key=lambda each: each[0]):
        receiver.push(data, time, ("127.0.0.1", 5000), lane)
        events += receiver.poll(time)
    return events + receiver.flush(), stats


def times_of(events):
    """Of the audio, in seconds after the first picture."""
    start = next(event.timestamp for event in events if isinstance(event, Unit) and event.timestamp is not None)
    return [(event.timestamp - start) / 90_000 for event in events if isinstance(event, Audio)]


def pcma(delay=0.0, count=50, speed=1.0):
    """Each packet is sent when its 20 ms are over, and comes `delay` later than the video's would."""
    packets = [rtp(bytes(160), n, (FIRST_STAMP + 160 * n) % 2**32, ssrc=7, payload_type=8) for n in range(count)]
    return [((n + 1) / 50 / speed + delay, packet, Lane.AUDIO) for n, packet in enumerate(packets)]


def report(ssrc, seconds, stamp, lane):
    return 0.001, struct.pack("!BBHIQI8x", 0x80, 200, 6, ssrc, round(seconds * 2**32), stamp), lane


@pytest.mark.parametrize(
    "sdp, expected",
    [
        ("m=audio 0 RTP/AVP 0\n", ("pcm_mulaw", 8000, 1)),
        ("m=audio 0 RTP/AVP 8\t \na=rtpmap:8 pcmu/16000/2\n", ("pcm_mulaw", 16000, 2)),
        ("m=audio 0 RTP/AVP 0\na=rtpmap:0 MPEG4-GENERIC/16000/2\n", ("aac", 16000, 2)),
        ("m=audio 0 RTP/AVP 96\na=rtpmap:96 opus/48000/2\n" + PCMA, ("pcm_alaw", 8000, 1)),
        ("m=audio 0 RTP/AVP 0\na=sendonly\n" + PCMA, ("pcm_alaw", 8000, 1)),
        ("m=audio 0 RTP/AVP 97\na=rtpmap:97 G726-32/8000\n", ("G726-32", 8000, 1)),
        ("m=audio\n", None),
        ("m=audio 0 RTP/AVP 97\na=rtpmap:97 PCMA/0\n", None),
    ],
)
def test_descriptions_as_cameras_write_them(sdp, expected):
    audio = parse_sdp((VIDEO + sdp).encode()).audio
    assert (audio and (audio.codec, audio.clock_hz, audio.channels)) == expected


def test_audio_that_no_output_wants_is_only_announced():
    events, _ = receive(PCMA, pcma(), wanted=False)
    assert not events[0].has_audio and str(events[1].tracks[0]) == "pcm_alaw audio" and not times_of(events)


def test_without_reports_audio_is_placed_by_its_arrival():
    events, _ = receive(PCMA, pcma())
    assert (type(events[0]), events[0].has_audio, type(events[1])) == (Start, True, Lineup)
    assert times_of(events) == pytest.approx([n / 50 for n in range(50)], abs=0.01)


def test_a_late_video_packet_in_a_capture_costs_no_sound():
    events, stats = receive(PCMA, pcma(), live=False, delays=[(40, 0.3), (60, 0.4)])
    assert stats.packets_healed == 2
    assert times_of(events) == pytest.approx([n / 50 for n in range(50)], abs=0.01)
    latest = 0
    for event in events:
        if isinstance(event, Unit):
            latest = event.timestamp
        elif isinstance(event, Audio) and latest:
            assert abs(event.timestamp - latest) < 0.1 * 90_000


@pytest.mark.parametrize("clock_error, lateness", [(0, 0), (3600, 0.3)], ids=["believed", "nonsense"])
def test_sender_reports_correct_that_unless_they_are_nonsense(clock_error, lateness):
    video_stamp = made_up_pictures()[0][0]
    reports = [report(SSRC, 1e9, video_stamp, Lane.RTCP), report(7, 1e9 + 1 + clock_error, 7000, Lane.AUDIO)]
    events, _ = receive(PCMA, pcma(delay=0.3) + reports)
    assert times_of(events) == pytest.approx([n / 50 + lateness for n in range(50)], abs=0.01)


def test_a_sound_clock_that_drifts_is_followed():
    events, _ = receive(PCMA, pcma(count=1500, speed=0.99), pictures=920)
    assert times_of(events)[-1] == pytest.approx(1499 / 50 / 0.99, abs=0.13)  # left alone, it would be 0.3 s early


@pytest.mark.parametrize("config", ["config=1190", "config=119056E500", "config=zz", ""])
def test_aac_frames_come_whole_and_decode_however_they_are_packed(config):
    coded = coded_noise("aac")[0][:5]
    raw = [frame[7:] for frame in coded]

    def packet(first, sizes, data):
        headers = b"".join((size << 3).to_bytes(2) for size in sizes)
        return 0.1, rtp((16 * len(sizes)).to_bytes(2) + headers + data, 0, 1024 * first, payload_type=97), Lane.AUDIO

    packets = [
        packet(0, list(map(len, raw[:3])), b"".join(raw[:3])),
        packet(3, [len(raw[3])], raw[3][50:]),
    ]  # half lost
    packets += [packet(4, [len(raw[4])], part) for part in (raw[4][:50], raw[4][50:])]
    parser = AudioParser("aac")
    events, _ = receive(AAC + config, packets)
    frames = [frame for event in events if isinstance(event, Audio) for frame in parser.split(event)[0]]
    assert [frame.data[7:] for frame in frames] == raw[:3] + raw[4:] and parser.format == ("aac", 48000, 2, "stereo")
    assert frames[3].start - frames[0].start == pytest.approx(4 * 1024 / 48000, abs=1e-4)


def test_any_bytes_as_audio_leave_the_video_alone():
    rng = random.Random(0)
    noise = [rtp(rng.randbytes(rng.choice([0, 1, 3, 60])), n, rng.getrandbits(32), payload_type=97) for n in range(400)]
    noise += [rng.randbytes(rng.randrange(30)) for _ in range(100)]
    events, stats = receive(AAC, [(n / 500, data, Lane.AUDIO) for n, data in enumerate(noise)])
    units = [[event.data for event in each if isinstance(event, Unit)] for each in (events, receive(AAC, [])[0])]
    assert units[0] == units[1] and stats.packets_malformed and not stats.packets_lost.total()
