import itertools
import re
import subprocess
from dataclasses import replace

import av
import numpy as np
import pytest

from metrics.network import NetworkStats
from metrics.output import OutputStats
from proxy.config.settings import StreamSettings
from proxy.inputs.files import open_file
from proxy.outputs.group import OutputGroup
from proxy.outputs.sound.framing import FRAME_SIZES
from proxy.outputs.sound.parser import AudioParser
from proxy.outputs.sound.soundtrack import MAX_WAIT_SECONDS, Soundtrack
from proxy.pipeline.intake import Intake
from proxy.repair.output_clock import OutputClock
from proxy.units import CLOCK_HZ, Audio, Lineup
from tests.support.audio import coded_noise
from tests.support.frames import noise_frame
from tests.support.tools import ROOT, require

FRAME = noise_frame()
ORIGIN = 1000.0


def ticks(seconds):
    return round(seconds * CLOCK_HZ)


def broadcast(codec="mp2", seconds=8.0, audio_lag=0.6, clock=lambda time: ORIGIN + time, per_packet=5, lost=()):
    """Frames and Audio in order of arrival, and the true time of each audio frame by its bytes."""
    coded, duration = coded_noise(codec, seconds=seconds)
    events = [
        (index / 30, replace(FRAME, timestamp=index / 30, source_timestamp=ticks(clock(index / 30))))
        for index in range(round(seconds * 30))
    ]
    for number, first in enumerate(range(0, len(coded), per_packet)):
        if number not in lost:
            packet = Audio(codec, b"".join(coded[first : first + per_packet]), ticks(clock(first * duration)))
            events.append((first * duration + audio_lag, packet))
    truth = {data: index * duration for index, data in enumerate(coded) if index // per_packet not in lost}
    return [event for _, event in sorted(events, key=lambda event: event[0])], truth


def packages_of(events, track=None):
    track = track or Soundtrack(OutputStats())
    add = {Audio: track.add_audio, type(FRAME): track.add_frame}
    return [package for event in events for package in add[type(event)](event)] + track.flush()


def write_events(path, events):
    group = OutputGroup([str(path)], OutputStats(), live=False)
    for event in events:
        (group.send_audio if isinstance(event, Audio) else group.send)(event)
    group.close()


def errors_of(packages, truth):
    return np.array([audio.timestamp - truth[audio.data] for p in packages for audio in p.audio if audio.data in truth])


@pytest.mark.parametrize(
    "codec, rate_hz",
    [*((codec, 48000) for codec in FRAME_SIZES), ("ac3", 44100), ("mp2", 44100), ("mp2", 24000), ("mp3", 22050)],
)
def test_frames_are_found_and_timed_wherever_packets_cut_them(codec, rate_hz):
    coded, duration = coded_noise(codec, rate_hz, 0.5)
    stream, starts = b"".join(coded), np.cumsum([0, *map(len, coded)])
    for size in (101, 1000):
        parser, found = AudioParser(codec), []
        for offset in range(0, len(stream), size):
            first = int(np.searchsorted(starts, offset))
            stamp = ticks(first * duration) if starts[first] < offset + size else None
            found += parser.split(Audio(codec, stream[offset : offset + size], stamp))[0]
        assert [frame.data for frame in found] == coded
        assert [frame.start for frame in found] == pytest.approx(np.arange(len(coded)) * duration, abs=1e-4)
        assert parser.format == (codec, rate_hz, 2, "stereo")


def test_halves_of_two_frames_are_not_joined_across_a_lost_packet():
    coded, duration = coded_noise("mp2")
    parser = AudioParser("mp2")
    before, _ = parser.split(Audio("mp2", coded[0] + coded[1][:100], 0))
    after, unusable = parser.split(Audio("mp2", coded[5][100:] + coded[6] + coded[7], ticks(6 * duration)))
    assert [frame.data for frame in before + after] == [coded[0], coded[6], coded[7]]
    assert unusable == 1 and after[0].start == pytest.approx(6 * duration)


@pytest.mark.parametrize("codec", ["ac3", "eac3"])
def test_a_frame_that_fails_its_crc_is_left_out(codec):
    coded, _ = coded_noise(codec)
    wrong = coded[1][:200] + bytes([coded[1][200] ^ 1]) + coded[1][201:]
    frames, unusable = AudioParser(codec).split(Audio(codec, coded[0] + wrong + coded[2], 0))
    assert [frame.data for frame in frames] == [coded[0], coded[2]] and unusable == 1


@pytest.mark.parametrize("codec", FRAME_SIZES)
def test_noise_in_place_of_audio_is_survived(codec):
    rng, parser, (coded, _) = np.random.default_rng(0), AudioParser(codec), coded_noise(codec, seconds=0.5)
    for index in range(30):
        parser.split(Audio(codec, coded[0][: index % 9] + rng.bytes(index * 37), index if index % 2 else None))
    assert [frame.data for frame in parser.split(Audio(codec, b"".join(coded), 10**9))[0]][-3:] == coded[-3:]


@pytest.mark.parametrize("codec", FRAME_SIZES)
def test_the_audio_in_a_nut_file_is_the_senders_own_and_decodes(tmp_path, codec):
    events, truth = broadcast(codec, seconds=2.0)
    write_events(tmp_path / "a.nut", events)
    with av.open(tmp_path / "a.nut") as container:
        packets = [packet for packet in container.demux() if packet.size]
        times = [float(packet.pts * packet.time_base) for packet in packets]
        audio = {bytes(p): at for p, at in zip(packets, times, strict=True) if p.stream.type == "audio" and p.decode()}
    assert times == sorted(times) and len(packets) - len(audio) == 60
    assert audio == pytest.approx({data: at for data, at in truth.items() if at < 2.0}, abs=1e-4)


@pytest.mark.parametrize("audio_lag", [-1.0, 0.0, 1.0])
def test_each_frame_leaves_with_the_audio_that_plays_during_it(audio_lag):
    events, truth = broadcast(audio_lag=audio_lag, lost={7, 20, 21, 22})
    packages = packages_of(events)
    assert len(packages) == 240 and errors_of(packages, truth) == pytest.approx([0] * len(truth), abs=1e-4)
    assert all(
        -0.024 < a.timestamp - package.frame.timestamp < 1 / 30 + 1e-4 for package in packages for a in package.audio
    )


@pytest.mark.parametrize("jump", [-900, -2, -0.5, 0.5, 2, 900])
@pytest.mark.parametrize("audio_lag, lost", [(-0.5, ()), (0.6, ()), (0.6, (29, 30, 31))])
def test_audio_follows_the_video_through_a_jump_of_the_senders_clock(jump, audio_lag, lost):
    events, truth = broadcast(audio_lag=audio_lag, clock=lambda at: ORIGIN + at + jump * (at > 3.599), lost=lost)
    errors = errors_of(packages_of(events), truth)
    assert len(errors) >= len(truth) - 2 and abs(errors).max() < 0.001


@pytest.mark.parametrize("codec", sorted(set(FRAME_SIZES) - {"dts"}))
def test_lost_audio_becomes_silence_that_the_same_decoder_plays(codec):
    events, _ = broadcast(codec, seconds=2.0, lost={3, 4, 8})
    stats, decoder, duration = OutputStats(), av.CodecContext.create(codec, "r"), coded_noise(codec)[1]
    audio = [audio for package in packages_of(events, Soundtrack(stats)) for audio in package.audio]
    assert np.diff([frame.timestamp for frame in audio]) == pytest.approx(duration, abs=1e-4)
    assert stats.audio_silenced_seconds == pytest.approx(15 * duration)
    decoded = [frame for coded in audio for frame in decoder.decode(av.Packet(coded.data))]
    assert len(decoded) == len(audio) and {(f.sample_rate, f.layout.name) for f in decoded} == {(48000, "stereo")}
    peaks = [abs(frame.to_ndarray()).max() for frame in decoded]
    assert max(peaks[17:25]) < peaks[10] / 1000 < min(peaks[28:39])


def test_when_audio_stops_silence_keeps_the_players_clock_running():
    packages = packages_of(broadcast(lost=range(10, 50))[0])
    assert np.diff([audio.timestamp for package in packages for audio in package.audio]) == pytest.approx(
        0.024, abs=1e-4
    )
    assert max(len(package.audio) for package in packages) <= 3


def test_a_sender_that_announces_aac_as_mpeg_audio():
    events, truth = broadcast("aac", seconds=2.0)
    packages = packages_of([replace(event, codec="mp2") if isinstance(event, Audio) else event for event in events])
    assert packages[0].audio_format.codec == "aac" and len(errors_of(packages, truth)) >= len(truth) - 1


@pytest.mark.parametrize(("sent", "announced"), [("eac3", "ac3"), ("ac3", "eac3"), ("eac3", "mp2"), ("dts", "ac3")])
def test_audio_is_named_for_what_it_is(sent, announced):
    events, _ = broadcast(sent, seconds=2.0)
    packages = packages_of([replace(event, codec=announced) if isinstance(event, Audio) else event for event in events])
    assert packages[0].audio_format.codec == sent


def test_audio_that_cannot_be_copied_is_named_in_a_warning(caplog):
    packages_of([Audio("truehd", bytes(100), 0)] * 3)
    assert caplog.messages == ["leaving out truehd audio: its codec is not supported"]


@pytest.mark.parametrize(
    ("encoders", "options", "codec"),
    [("dca", "", "dts"), ("dca", "-mpegts_m2ts_mode 1", "dts"), ("eac3", "-mpegts_m2ts_mode 1", "eac3")]
    + [("eac3", "-mpegts_flags system_b", "eac3"), ("s302m", "", "s302m"), ("s302m mp2", "", "mp2")],
)
def test_the_audio_of_ffmpegs_transport_streams_is_found(tmp_path, encoders, options, codec):
    require("ffmpeg")
    tracks = " ".join(f"-map 1 -c:a:{index} {name}" for index, name in enumerate(encoders.split()))
    sources = "-f lavfi -i testsrc=s=64x48:d=0.4 -f lavfi -i sine=r=48000:d=0.4"
    command = f"ffmpeg -v error {sources} -map 0 {tracks} -ac 2 -strict -2 {options} -f mpegts"
    subprocess.run([*command.split(), tmp_path / "a.ts"], check=True)
    intake = Intake(StreamSettings(), NetworkStats(), audio=True)
    with open_file(tmp_path / "a.ts") as file:
        intake.push(file)
    events = intake.flush()
    (lineup,) = [event for event in events if isinstance(event, Lineup)]
    assert lineup.tracks[0].codec == codec
    assert {event.track for event in events if isinstance(event, Audio)} == set(lineup.tracks)


def test_video_whose_timestamps_only_count_keeps_its_speed_and_its_sound():
    events, truth = broadcast(seconds=2.0, audio_lag=2)
    clock, stamps = OutputClock(), itertools.count(ticks(ORIGIN))
    for index, event in enumerate(events):
        if not isinstance(event, Audio):
            events[index] = replace(event, source_timestamp=(at := next(stamps)), timestamp=clock.tick(at, 1 / 30))
    packages = packages_of(events)
    assert packages[-1].frame.timestamp == pytest.approx(59 / 30)
    assert errors_of(packages, truth) == pytest.approx([0] * len(truth), abs=1e-4)


def test_one_wild_timestamp_costs_only_its_own_packet():
    events, truth = broadcast()
    [event for event in events if isinstance(event, Audio)][20].timestamp += ticks(500)
    packages = packages_of(events)
    assert errors_of(packages, truth) == pytest.approx([0] * (len(truth) - 5), abs=1e-4)
    assert max(len(package.audio) for package in packages) <= 3


def test_without_audio_frames_wait_only_if_it_is_expected_and_only_at_first():
    frames = [event for event in broadcast()[0] if not isinstance(event, Audio)]
    track = Soundtrack(OutputStats())
    released = [len(track.add_frame(frame)) for frame in frames]
    waited = round(MAX_WAIT_SECONDS * 30)
    assert released == [0] * waited + [waited + 1] + [1] * (len(frames) - waited - 1)
    track = Soundtrack(OutputStats())
    track.expected = False
    assert len(track.add_frame(frames[0])) == 1


def test_audio_that_starts_too_late_or_has_no_video_is_counted_and_not_kept():
    stats = OutputStats()
    packages = packages_of(broadcast(audio_lag=4)[0], Soundtrack(stats))
    assert not any(package.audio or package.audio_format for package in packages) and stats.audio_frames_dropped
    stats = OutputStats()
    events, truth = broadcast()
    assert packages_of([event for event in events if isinstance(event, Audio)] * 3, Soundtrack(stats)) == []
    assert stats.audio_frames_dropped == 3 * len(truth) - 512


def test_the_documented_recipe_re_encodes_with_the_sound_copied(tmp_path):
    events, truth = broadcast("ac3", seconds=2.0)
    write_events(tmp_path / "a.nut", events)
    recipe = re.search(r"repair .* \| (ffmpeg .*)", (ROOT / "docs/outputs.md").read_text(encoding="utf-8"))[1].split()
    subprocess.run(recipe, input=(tmp_path / "a.nut").read_bytes(), cwd=tmp_path, check=True)
    with av.open(tmp_path / recipe[-1]) as container:
        video = container.streams.video[0]
        assert (video.codec_context.name, video.average_rate) == ("h264", 30)
        packets = [(packet.stream is video, bytes(packet)) for packet in container.demux() if packet.size]
    assert sum(is_video for is_video, _ in packets) == 60
    assert [data for is_video, data in packets if not is_video] == [data for data, at in truth.items() if at < 2.0]
