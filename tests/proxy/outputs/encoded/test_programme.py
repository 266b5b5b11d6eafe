"""A broadcast, through `mendcast repair`, and what is left of it."""

import io
import struct
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import av
import numpy as np
import pytest

from metrics.output import OutputStats
from proxy.cli.main import main
from proxy.outputs.content_package import AudioFormat, AudioFrame, ContentPackage, TrackData
from proxy.outputs.encoded.encoder import VideoEncoder
from proxy.outputs.encoded.settings import EncoderSettings
from proxy.outputs.formats.muxer import muxer_for
from proxy.outputs.group import OutputGroup
from proxy.units import Audio, Track
from tests.support.audio import coded_noise
from tests.support.encoded import VIDEO, probe, smooth_frame, smooth_frames
from tests.support.fuzz import fuzz
from tests.support.packets import PMT_PID, VIDEO_PID, Muxer, pat, pes, section
from tests.support.pipeline import clip

START = 2**33 - 45_000  # the sender's clock wraps on the way
PICTURES = 60
PAGE = bytes.fromhex("0f1000020002 0a04 0f8000020000")  # a DVB page composition, and the end of its display set
TELETEXT = b"\x10" + (b"\x03\x2c" + bytes(range(44))) * 3


class Stream(NamedTuple):
    pid: int
    stream_type: int
    descriptors: bytes
    codec: str
    first: int = 0  # the pictures during which it is listed and sent
    end: int = PICTURES
    stamped: bool = True  # or else sent right after its picture

    def packets(self):
        """Each with its time in seconds."""
        if self.codec == "dvb_subtitle":
            return [(0.5, b"\x20\x00" + PAGE + b"\xff"), (1.25, b"\x20\x00" + PAGE + b"\xff")]
        if self.codec == "dvb_teletext":
            return [(index / 10, TELETEXT) for index in range(20)]
        if self.codec in ("klv", "timed_id3", "smpte_2038"):
            return [(index / 10, metadata(index)) for index in range(15)]
        if self.codec == "cells":
            return [(index / 10, cell(metadata(index)[:20]) + cell(metadata(index)[20:])) for index in range(15)]
        coded, duration = coded_noise(self.codec) if self.codec != "opus" else ([], 0)
        return [(index * duration, data) for index, data in enumerate(coded)]


def metadata(index):
    return bytes.fromhex("060e2b34020b01010e01030101000000 8200c8") + bytes([index]) * 200


def cell(data):
    return b"\0\0\x0f" + len(data).to_bytes(2) + data


def language(code, audio_type=0):
    return b"\x0a\x04" + code.encode() + bytes([audio_type])


FRENCH = Stream(0x201, 0x03, language("fra"), "mp2")
GERMAN = Stream(0x202, 0x06, language("ger") + b"\x7a\x01\x00", "eac3")
DESCRIBED = Stream(0x203, 0x0F, language("eng", 3), "aac")
SUBTITLES = Stream(0x204, 0x06, b"\x59\x08fra\x20\x00\x02\x00\x02", "dvb_subtitle")
PAGE_888 = Stream(0x205, 0x06, b"\x56\x05eng\x10\x88", "dvb_teletext")
KLV = Stream(0x207, 0x06, b"\x05\x04KLVA", "klv")
SYNCHRONOUS_KLV = Stream(0x208, 0x15, b"\x26\x09\x01\x00\xffKLVA\x00\x0f", "cells")
EVERYTHING = [FRENCH, GERMAN, DESCRIBED, SUBTITLES, PAGE_888]


def broadcast(path, streams):
    """As multiplexers do, it sends pictures 0.3 s before their sound."""
    muxer, packets, events = Muxer(), [], []
    for index, (stamp, data) in enumerate(clip("bframes=2", count=PICTURES)[0]):
        listed = [Stream(VIDEO_PID, 0x1B, b"", "h264"), *(each for each in streams if each.first <= index < each.end)]
        entries = [
            struct.pack("!BHH", each.stream_type, 0xE000 | each.pid, 0xF000 | len(each.descriptors)) + each.descriptors
            for each in listed
        ]
        events.append((index / 30 - 0.31, PMT_PID, section(2, 1, b"\xff\xff\xf0\x00" + b"".join(entries))))
        events.append((index / 30 - 0.3, VIDEO_PID, pes(data, (START + stamp) % 2**33)))
    for stream in streams:
        for time, data in stream.packets():
            stamp = (START + round(90_000 * time)) % 2**33 if stream.stamped else None
            events.append((time if stream.stamped else time - 0.299, stream.pid, pes(data, stamp, None, 0xBD)))
    for _, pid, data in sorted(events):
        packets += (
            muxer.table(0, pat({1: pid})) + muxer.table(pid, data) if pid == PMT_PID else muxer.packets(pid, data)
        )
    path.write_bytes(b"".join(packets))
    return path


def repair(folder, streams, *arguments):
    assert main(["repair", str(broadcast(folder / "in.ts", streams)), *map(str, arguments)]) == 0


def tracks_of(path):
    """By stream index: each packet's time after the first picture, and its data."""
    with av.open(str(path)) as container:
        tracks = {}
        for packet in container.demux():
            if packet.size and packet.pts is not None:
                tracks.setdefault(packet.stream.index, []).append((float(packet.pts * packet.time_base), bytes(packet)))
    start = min(tracks[0])[0]
    return {index: [(time - start, data) for time, data in packets] for index, packets in tracks.items()}


def described(path):
    return [(each["codec_name"], each.get("tags", {}).get("language")) for each in probe(path)["streams"][1:]]


def errors_of(packets, stream):
    """How late each of the stream's own audio frames is; by their ends, as AAC may have lost its header."""
    truth = {data[-40:]: time for time, data in stream.packets()}
    return [time - truth[data[-40:]] for time, data in packets if data[-40:] in truth]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("programme")
    repair(folder, EVERYTHING, *(f"-o{folder}/out.{ending}" for ending in ("ts", "mkv", "mp4")))
    return folder


@pytest.mark.parametrize("ending, count", [("ts", 5), ("mkv", 4), ("mp4", 3)])
def test_tracks_keep_their_languages_their_audience_and_their_time(folder, ending, count):
    path = folder / f"out.{ending}"
    expected = [("mp2", "fra"), ("eac3", "ger"), ("aac", "eng"), ("dvb_subtitle", "fra"), ("dvb_teletext", "eng")]
    assert [(codec.replace("mp3", "mp2"), tag) for codec, tag in described(path)] == expected[:count]
    assert [each["disposition"]["visual_impaired"] for each in probe(path)["streams"][1:4]] == [0, 0, 1]
    tracks = tracks_of(path)
    for index, stream in enumerate(EVERYTHING[:3], 1):
        errors = errors_of(tracks[index], stream)
        assert len(errors) >= len(stream.packets()) - 2 and np.abs(errors).max() < 0.002
        with av.open(str(path)) as container:
            assert sum(frame.samples for frame in container.decode(container.streams[index])) > 94_000


@pytest.mark.parametrize("ending", ["ts", "mkv"])
def test_subtitles_keep_their_pages_and_their_time(folder, ending):
    packets = tracks_of(folder / f"out.{ending}")[4]
    assert [time for time, _ in packets] == pytest.approx([0.5, 1.25], abs=0.002)
    assert all(data.removeprefix(b"\x20\x00").removesuffix(b"\xff") == PAGE for _, data in packets)
    with av.open(str(folder / f"out.{ending}")) as container:
        assert container.streams[4].codec_context.extradata == b"\x00\x02\x00\x02\x20"


def test_a_transport_stream_lists_its_tracks_as_dvb_does(folder):
    data = (folder / "out.ts").read_bytes()
    assert PAGE_888.descriptors in data and SUBTITLES.descriptors in data and b"\x06\xe1\x02\xf0" in data
    assert [data for _, data in tracks_of(folder / "out.ts")[5]] == [TELETEXT] * 20


def test_a_transport_stream_keeps_metadata_and_its_time(tmp_path):
    streams = [
        KLV,
        SYNCHRONOUS_KLV,
        SYNCHRONOUS_KLV._replace(pid=0x209, codec="klv"),
        Stream(0x20A, 0x15, b"\x26\x0d\xff\xffID3 \xffID3 \x00\x0f", "timed_id3"),
        Stream(0x20B, 0x06, b"\x05\x04VANC", "smpte_2038"),
        KLV._replace(pid=0x20C, stamped=False),
    ]
    repair(tmp_path, streams, "-o", tmp_path / "a.ts")
    with av.open(str(tmp_path / "a.ts")) as container:
        assert [each.name for each in container.streams.data] == [*["klv"] * 3, "timed_id3", "smpte_2038", "klv"]
    tracks = tracks_of(tmp_path / "a.ts")
    for index, stream in enumerate(streams, 1):
        times, data = zip(*tracks[index], strict=True)
        assert list(data) == [metadata(each) for each in range(15)]
        assert times == pytest.approx(np.arange(15) / 10, abs=0.002 if stream.stamped else 0.07)


def test_one_warning_names_what_each_output_cannot_hold(tmp_path, caplog):
    opus = Stream(0x206, 0x06, b"\x05\x04Opus", "opus")
    cues, carousel = Stream(0x300, 0x86, b"", "opus"), Stream(0x301, 0x0B, b"", "opus")
    streams, never = [FRENCH, GERMAN, carousel, SUBTITLES, KLV, opus, cues], "SCTE-35 cues, the stream on PID 0x301"
    repair(tmp_path, streams, *(f"-o{tmp_path}/a.{each}" for each in ("ts", "mp4", "nut")))
    assert [each.removeprefix(f"output {tmp_path}/") for each in caplog.messages if "leaves out" in each] == [
        f"a.ts leaves out opus audio, {never}",
        f"a.mp4 leaves out DVB subtitle (fra), KLV metadata, opus audio, {never}",
        f"a.nut leaves out eac3 audio (ger), DVB subtitle (fra), KLV metadata, opus audio, {never}",
    ]


@pytest.mark.parametrize(
    "choice, codecs",
    [("deu", ["aac", "mp2"]), ("GER", ["aac", "mp2"]), ("2", ["aac", "mp2"]), ("ita", ["mp2", "aac"]), ("none", [])],
)
def test_the_chosen_audio_comes_first(tmp_path, caplog, choice, codecs):
    repair(
        tmp_path,
        [FRENCH, DESCRIBED._replace(descriptors=language("ger"))],
        "--audio",
        choice,
        "-o",
        tmp_path / "a.nut",
        "-o",
        tmp_path / "a.ts",
    )
    assert [codec for codec, _ in described(tmp_path / "a.ts")] == codecs
    assert [codec for codec, _ in described(tmp_path / "a.nut")] == codecs[:1]
    assert ("there are 1: mp2 audio (fra), 2: aac audio (ger)" in caplog.text) == (choice == "ita")


def test_a_transport_stream_follows_tracks_that_come_and_go(tmp_path, caplog):
    streams = [FRENCH, GERMAN._replace(end=30), DESCRIBED._replace(first=30), SUBTITLES._replace(first=40)]
    repair(tmp_path, streams, "-o", tmp_path / "a.ts", "-o", tmp_path / "a.mkv")
    assert sorted(codec for codec, _ in described(tmp_path / "a.ts")) == ["aac", "dvb_subtitle", "eac3", "mp2"]
    tracks = tracks_of(tmp_path / "a.ts")
    assert len(tracks[0]) == PICTURES
    for stream, least in ((FRENCH, 82), (GERMAN, 18), (DESCRIBED, 55)):
        errors = max((errors_of(packets, stream) for packets in tracks.values()), key=len)
        assert len(errors) >= least and np.abs(errors).max() < 0.002
    assert "leaving out aac audio (eng): Matroska keeps the tracks that it began with" in caplog.text


def test_a_file_goes_on_with_a_track_that_has_only_moved(tmp_path):
    repair(tmp_path, [FRENCH._replace(end=30), FRENCH._replace(pid=0x300, first=30)], "-o", tmp_path / "a.mkv")
    errors = errors_of(tracks_of(tmp_path / "a.mkv")[1], FRENCH)
    assert len(errors) >= 80 and np.abs(errors).max() < 0.002


def test_a_track_that_is_listed_and_never_sent_is_passed_over(tmp_path):
    silent = Stream(0x206, 0x03, language("ita"), "opus")
    repair(tmp_path, [silent, GERMAN], "-o", tmp_path / "a.mp4")
    assert described(tmp_path / "a.mp4") == [("eac3", "ger")] and len(tracks_of(tmp_path / "a.mp4")[0]) == PICTURES


def test_latm_becomes_aac_where_it_has_no_place(tmp_path):
    repair(tmp_path, [Stream(0x201, 0x11, language("nor"), "aac_latm")], f"-o{tmp_path}/a.mp4", f"-o{tmp_path}/a.ts")
    assert (described(tmp_path / "a.mp4"), described(tmp_path / "a.ts")) == ([("aac", "nor")], [("aac_latm", "nor")])
    assert len(tracks_of(tmp_path / "a.mp4")[1]) > 90


def test_latm_is_kept_when_its_first_sound_frame_has_no_configuration():
    ((frame, picture),) = VideoEncoder(EncoderSettings(), live=True).encode(smooth_frame(0))
    sound, audio = coded_noise("aac_latm")[0][1], AudioFormat("aac_latm", 48000, 2, "stereo")
    data, muxer = TrackData(Track(1, "aac_latm"), audio, (AudioFrame(sound, 0.0),), sound), muxer_for("ts")
    assert sound[:100] in b"".join(muxer.mux(ContentPackage(frame, picture=picture, tracks=(data,)))) + muxer.trailer()


@pytest.mark.parametrize("ending", ["ts", "mkv", "mp4", "nut"])
def test_g711_plays_in_time_in_every_container(tmp_path, ending):
    """A tone from 0.5 s on, in packets of an awkward size, of which one is lost."""
    samples = (8000 * np.sin(np.arange(8000)) * (np.arange(8000) >= 4000)).astype(np.int16)
    with av.open(coded := io.BytesIO(), "w", "alaw") as container:
        frame = av.AudioFrame.from_ndarray(samples[None], "s16", "mono")
        frame.sample_rate = 8000
        container.mux(container.add_stream("pcm_alaw", 8000, layout="mono").encode(frame))
    track, group = Track(0, "pcm_alaw"), OutputGroup([f"{tmp_path}/a.{ending}"], OutputStats(), live=False)
    group.announce((track,))
    for at in sorted(set(range(0, 8000, 500)) - {1500}):
        group.send_audio(Audio("pcm_alaw", coded.getvalue()[at : at + 500], at * 90 // 8, track))
    for frame in smooth_frames():
        group.send(frame)
    group.close()
    with av.open(f"{tmp_path}/a.{ending}") as container:
        frames = list(container.decode(video=0, audio=0))
    start = min(frame.time for frame in frames if isinstance(frame, av.VideoFrame))
    sounds = [frame for frame in frames if isinstance(frame, av.AudioFrame)]
    level = np.abs(np.concatenate([frame.to_ndarray()[0] for frame in sounds]))
    assert sounds[0].time + np.argmax(level > level.max() / 2) / 8000 - start == pytest.approx(0.5, abs=0.012)


def test_sound_waits_for_an_encoder_that_looks_far_ahead(tmp_path):
    coded, duration = coded_noise("mp2", seconds=8.0)
    track, path = Track(0, "mp2"), tmp_path / "a.ts"
    group = OutputGroup([f"{path}?encoder_options=rc-lookahead=40"], OutputStats(), live=False)
    group.announce((track,))
    for index, data in enumerate(coded):
        group.send_audio(Audio("mp2", data, round(90_000 * index * duration), track))
        if index % 8 == 0:
            group.send(smooth_frame(index // 8, replace(VIDEO, rate=1 / Fraction(8 * duration).limit_denominator())))
    group.close()
    assert [data for _, data in tracks_of(path)[1]][: len(coded)] == coded


def test_any_bytes_in_a_tracks_table_entry_cost_at_most_that_track():
    ((frame, picture),) = VideoEncoder(EncoderSettings(), live=True).encode(smooth_frame(0))

    def attempt(rng):
        stream = rng.choice([SUBTITLES, PAGE_888, KLV])
        parts = [
            stream.descriptors,
            GERMAN.descriptors,
            language("\0é"),
            b"\x05\x04KLVA",
            b"\x59\x00",
            rng.randbytes(5),
        ]
        descriptors = b"".join(rng.choices(parts, k=rng.choice([1, 2, 3, 60])))[: rng.choice([1, 4, 900])]
        entry = struct.pack("!BHH", 6, rng.choice([0, 0x11, 0x20, 0x1FFF, 0x200]), rng.choice([len(descriptors), 999]))
        data = TrackData(Track(1, stream.codec, "", entry + descriptors), None, (AudioFrame(rng.randbytes(9), 0.0),))
        for muxer in map(muxer_for, ("ts", "mkv")):
            written = b"".join(muxer.mux(ContentPackage(frame, picture=picture, tracks=(data,)))) + muxer.trailer()
            assert len(written) > len(picture.data)

    fuzz(attempt, 100)
