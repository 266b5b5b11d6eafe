"""Mangled sound, subtitles, metadata and captions, from datagrams to containers: no picture is lost for them."""

import struct
from functools import cache

from metrics.network import NetworkStats
from metrics.output import OutputStats
from proxy.codecs.captions import CaptionCollector
from proxy.errors import MendcastError
from proxy.inputs.datagram import Datagram
from proxy.inputs.sdp import parse_sdp
from proxy.outputs.content_package import ContentPackage
from proxy.outputs.encoded.captions import CAPTIONED_CODECS, with_captions
from proxy.outputs.encoded.encoder import VideoEncoder
from proxy.outputs.encoded.programme import Programme
from proxy.outputs.encoded.settings import EncoderSettings
from proxy.outputs.formats.muxer import muxer_for
from proxy.outputs.sound.choice import usable
from proxy.transport.receiver import Lane, Receiver, ReceiverSettings
from proxy.units import Audio, Lineup, Unit
from tests.support.audio import coded_noise
from tests.support.encoded import smooth_frame
from tests.support.fuzz import fuzz, mutate
from tests.support.packets import PMT_PID, SSRC, VIDEO_PID, Muxer, made_up_pictures, pat, pes, rtp, rtp_stream, section

PICTURES = made_up_pictures(12, size=100)
KLV = b"\x06\x0e\x2b\x34" + bytes(12) + b"\2ab"
TRACKS = [  # stream type, descriptors, and a codec or a payload
    (0x03, b"\x0a\x04eng\0", "mp2"),
    (0x0F, b"", "aac"),
    (0x11, b"", "aac_latm"),
    (0x06, b"\x7a\x01\0", "eac3"),
    (0x81, b"\x05\x04AC-3", "ac3"),
    (0x06, b"\x59\x08fra\x20\0\2\0\2", b"\x20\0\x0f\x80\0\2\0\0\xff"),
    (0x06, b"\x56\x05eng\x10\x88", b"\x10\x03\x2c" + bytes(44)),
    (0x06, b"\x05\x04KLVA", KLV),
    (0x15, b"\x26\x09\1\0\xffKLVA\0\x0f", b"\0\0\xcf\0\x13" + KLV),
    (0x86, b"", b"\0\xfc\x30\x11"),
]
CAMERAS = {
    "aac": b"MPEG4-GENERIC/48000/2\na=fmtp:97 config=1190;sizelength=13;indexlength=3",
    "mp2": b"MPA/90000",
    "pcm": b"PCMA/8000/1\na=lang:eng",
}


@cache
def coded_picture():
    return VideoEncoder(EncoderSettings(), live=True).encode(smooth_frame(0))[0][1]


def events_of(datagrams, description=None):
    receiver, events = Receiver(ReceiverSettings(live=True, audio=True), NetworkStats()), []
    if description:
        receiver.describe(description)
    for each in datagrams:
        receiver.push(each.data, each.time, None, each.lane)
        events += receiver.poll(each.time)
    return events + receiver.flush()


def check(events, container):
    programme, muxer, packages, stamps = Programme(OutputStats()), muxer_for(container), [], []
    for event in events:
        if isinstance(event, Lineup):
            packages += programme.announce(tuple(usable(event.tracks)))
        elif isinstance(event, Audio):
            packages += programme.add_audio(event)
        elif isinstance(event, Unit) and event.timestamp not in (None, *stamps):
            frame = smooth_frame(len(stamps), source_timestamp=event.timestamp)
            picture = coded_picture()._replace(timestamp=frame.timestamp, decode_time=frame.timestamp)
            packages += programme.add_frame(frame) + programme.add_picture(ContentPackage(frame, picture=picture))
            stamps.append(event.timestamp)
    packages += programme.flush()
    written = b"".join(chunk for package in packages for chunk in muxer.mux(package)) + muxer.trailer()
    assert len(packages) == len(stamps) and len(written) >= len(stamps) * len(coded_picture().data)


def spoiler(rng):
    rate = rng.choice([0.05, 0.3, 0.9])
    return lambda data: mutate(data, rng) if rng.random() < rate else data


def test_mangled_tracks_of_a_transport_stream():
    def attempt(rng):
        muxer, packets, spoilt = Muxer(), [], spoiler(rng)
        tracks = dict(enumerate(rng.sample(TRACKS, 3), 0x200))
        for index, (stamp, data) in enumerate(PICTURES):
            if index % 4 == 0:
                listed = [(VIDEO_PID, (0x1B, b"")), *((pid, (kind, spoilt(d))) for pid, (kind, d, _) in tracks.items())]
                entries = [struct.pack("!BHH", kind, pid, len(each)) + each for pid, (kind, each) in listed]
                packets += muxer.table(0, pat({1: PMT_PID}))
                packets += muxer.table(PMT_PID, section(2, 1, b"\xff\xff\xf0\0" + b"".join(entries)))
            packets += muxer.packets(VIDEO_PID, pes(data, stamp))
            for pid, (_, _, sent) in tracks.items():
                payload = coded_noise(sent)[0][index] if isinstance(sent, str) else sent
                packets += muxer.packets(pid, spoilt(pes(spoilt(payload), stamp, None, 0xBD)))
        check(events_of(Datagram(0.0, each) for each in packets), rng.choice(["ts", "mkv", "mp4"]))

    fuzz(attempt, rounds=15)


def test_mangled_sound_of_a_camera():
    def payload(kind, index):
        if kind == "pcm":
            return bytes(267)
        frame = coded_noise(kind)[0][index]
        return b"\0\x10" + (len(frame) - 7 << 3).to_bytes(2) + frame[7:] if kind == "aac" else bytes(4) + frame

    def attempt(rng):
        kind, spoilt = rng.choice(list(CAMERAS)), spoiler(rng)
        try:
            audio = spoilt(b"m=audio 0 RTP/AVP 97\na=rtpmap:97 " + CAMERAS[kind])
            description = parse_sdp(b"m=video 0 RTP/AVP 96\na=rtpmap:96 H264/90000\n" + audio)
        except MendcastError:
            return
        datagrams, step = rtp_stream(PICTURES), description.audio.clock_hz // 30 if description.audio else 0
        for index in range(len(PICTURES)):
            packet = rtp(spoilt(payload(kind, index)), index, index * step, ssrc=7, payload_type=97)
            report = b"\x80\xc8\0\6" + SSRC.to_bytes(4) + bytes(20)
            sent = [(packet, Lane.AUDIO), (report, rng.choice([Lane.AUDIO, Lane.RTCP]))]
            datagrams += [Datagram(index / 30, spoilt(data), lane=lane) for data, lane in sent]
        check(events_of(sorted(datagrams, key=lambda each: each.time), description), rng.choice(["ts", "mkv", "mp4"]))

    fuzz(attempt, rounds=20)


def test_mangled_captions_are_whole_triplets_that_go_out_as_they_came():
    def attempt(rng):
        collector, again = CaptionCollector(), CaptionCollector()
        for _ in range(rng.randint(1, 12)):
            collector.add(mutate(b"\6\4\x47\xb5\0\x31GA94\3\x54\xff" + b"\xfc\x94\x20" * 20 + b"\xff\x80", rng))
        captions, codec = collector.take(), rng.choice(sorted(CAPTIONED_CODECS))
        units = with_captions(codec, b"\0\0\1\1slice", captions).split(b"\0\0\1")
        for unit in units[1:-1]:
            again.add(unit)
        assert len(captions) % 3 == 0 and units[-1] == b"\1slice"
        assert again.take() == captions or codec == "mpeg2video" or b"GA94" in captions

    fuzz(attempt, rounds=200)
