"""Streams of every codec, and what links, relays and senders do to them."""

import random
from dataclasses import dataclass
from functools import cache
from itertools import accumulate

from metrics.stream import StreamStats
from proxy.config.settings import StreamSettings
from proxy.inputs.datagram import Datagram
from proxy.pipeline.intake import Intake
from proxy.repair.loop import RepairLoop
from tests.support import h264, mpeg2
from tests.support.packets import PERIOD, Muxer, chunks, fragments, pes, rtp
from tests.support.video import TICKS, decode, encode, moving_texture

COUNT, GOP = 60, 12
_X265 = "info=0:ctu=16"
STREAMS = {
    "h264": ("h264", f"keyint={GOP}:bframes=0:ref=1:qp=18"),
    "h264-long": ("h264", "keyint=48:bframes=0:ref=2:slices=3"),
    "h264-cavlc": ("h264", f"keyint={GOP}:bframes=0:cabac=0:slice-max-size=120"),
    "h264-spatial": ("h264", f"keyint={GOP}:bframes=3:direct=spatial:slices=2"),
    "h264-temporal": ("h264", f"keyint={GOP}:bframes=2:b-adapt=0:b-pyramid=none:direct=temporal:open-gop=1"),
    "h264-mbaff": ("h264", f"keyint={GOP}:bframes=2:interlaced=1:slices=2"),
    "h264-refresh": ("h264", f"keyint={GOP}:bframes=0:intra-refresh=1:ref=1:slices=2"),
    "h264-fields": ("h264", None),
    "h265": ("h265", f"{_X265}:keyint={GOP}:bframes=0:open-gop=0:pools=none:qp=20"),
    "h265-b": ("h265", f"{_X265}:keyint={GOP}:bframes=3:pools=none"),
    "h265-slices": ("h265", f"{_X265}:keyint={GOP}:bframes=2:open-gop=0:slices=3:pools=2"),
    "mpeg2": ("mpeg2", {"g": str(GOP), "bf": "2"}),
    "mpeg2-p": ("mpeg2", {"g": str(GOP), "bf": "0"}),
    "mpeg2-fields": ("mpeg2", None),
}
_DECODERS = {"h264": "h264", "h265": "hevc", "mpeg2": "mpeg2video"}


@dataclass
class Stream:
    codec: str
    pictures: list[tuple[int, list[bytes]]]  # timestamp and units, in coding order
    truth: list  # libavcodec's planes, in display order

    def is_slice(self, unit):
        if self.codec == "mpeg2":
            return 1 <= unit[0] <= 0xAF
        return unit[0] >> 1 < 32 if self.codec == "h265" else unit[0] & 31 in (1, 5)


def stream_of(codec, pictures):
    truth = decode([(stamp, data + bytes(64)) for stamp, data in pictures], _DECODERS[codec])
    units = [(stamp, data.split(b"\0\0\1")[1:]) for stamp, data in pictures]
    if codec != "mpeg2":
        units = [(stamp, [unit.rstrip(b"\0") for unit in some]) for stamp, some in units]
    return Stream(codec, units, truth)


@cache
def stream(name):
    codec, params = STREAMS[name]
    if params is None:
        gops = [(h264 if codec == "h264" else mpeg2).field_stream(GOP, seed=seed) for seed in range(COUNT // GOP)]
        return stream_of(
            codec, [(stamp + at * GOP * TICKS, data) for at, gop in enumerate(gops) for stamp, data in gop]
        )
    frames = moving_texture(COUNT, 96, 64)
    if codec == "mpeg2":
        options = {**params, "qmin": "4", "qmax": "4", "sc_threshold": "1000000000"}
        return stream_of(codec, encode(frames, codec="mpeg2video", options=options))
    return stream_of(codec, encode(frames, params, "libx264" if codec == "h264" else "libx265"))


def odd_clock(kind, rng):
    """From a picture's true timestamp to the one that it is sent with."""
    steps = [0, *accumulate(rng.randrange(TICKS // 2, 2 * TICKS) for _ in range(COUNT + 1))]
    back, jitter = rng.randrange(2, 6), [rng.randrange(-300, 300) for _ in steps]
    of_frame = {
        "even": lambda frame: frame * TICKS,
        "jitter": lambda frame: frame * TICKS + jitter[frame],
        "grid": lambda frame: (frame + frame // 4) * TICKS,
        "varying": lambda frame: steps[frame],
        "back": lambda frame: (frame - (frame + 10) // 25 * back) * TICKS,
    }[kind]
    return lambda stamp: 10**6 + of_frame(stamp // TICKS) + stamp % TICKS // 2


def as_rtp(codec, pictures, size=200):
    """Each packet with the index of its picture."""
    packets = []
    for index, (stamp, units) in enumerate(pictures):
        if codec == "mpeg2":
            payloads = [bytes(4) + part for part in chunks(b"".join(b"\0\0\1" + unit for unit in units), size)]
        else:
            payloads = [part for unit in units for part in fragments(unit, size, codec)]
        kind = 32 if codec == "mpeg2" else 96
        packets += [
            (index, rtp(each, 0, stamp, at == len(payloads), payload_type=kind)) for at, each in enumerate(payloads, 1)
        ]
    return numbered(packets)


def numbered(packets):
    return [
        (index, data[:2] + ((65500 + at) % 2**16).to_bytes(2) + data[4:]) for at, (index, data) in enumerate(packets)
    ]


def as_ts(codec, pictures):
    muxer, packets = Muxer(), []
    for index, (stamp, units) in enumerate(pictures):
        tables = muxer.tables({0x100: codec}) if index % 4 == 0 else []
        data = pes(b"".join(b"\0\0\1" + unit for unit in units), stamp)
        packets += [(index, packet) for packet in tables + muxer.packets(0x100, data)]
    return packets


def datagrams(packets, period=PERIOD):
    return [Datagram(index * period + at * 1e-5, data) for at, (index, data) in enumerate(packets)]


def outage(packets, rng, pictures):
    """So many pictures long, less or more a part of one at each end."""
    first = rng.randrange(8, COUNT - 2 * GOP - 4) * (packets[-1][0] + 1) // COUNT
    ends = [
        rng.choice([at for at, (index, _) in enumerate(packets) if index == end]) for end in (first, first + pictures)
    ]
    return packets[: min(ends)] + packets[max(max(ends), min(ends) + 1) :]


def scattered(packets, rng, rate):
    last = packets[-1][0]
    return [each for each in packets if not (last // 8 < each[0] < last * 7 // 8 and rng.random() < rate)]


def spoilt(sent: Stream, pictures, rng: random.Random, edit):
    """A few pictures have one slice edited, before they are packed. `edit` returns the units in its place."""
    pictures = list(pictures)
    for index in rng.sample(range(4, len(pictures) - 4), rng.randint(1, 3)):
        stamp, units = pictures[index]
        at = rng.choice([at for at, unit in enumerate(units) if sent.is_slice(unit)])
        pictures[index] = stamp, [*units[:at], *edit(units[at]), *units[at + 1 :]]
    return [(stamp, units) for stamp, units in pictures if units]


def repair_live(received, threads=1, **options):
    """As the proxy does it: each datagram as it comes, and every pause used. The worker is never late."""
    settings, stats, frames, now = StreamSettings(**options), StreamStats(), [], 0.0
    intake = Intake(settings, stats.network, live=True)
    loop = RepairLoop(settings, stats.repair, frames.append, None, lambda: now, threads)
    for datagram in received:
        while (deadline := intake.deadline) is not None and now < deadline < datagram.time:
            loop.push(intake.poll(now := deadline))
        intake.push([datagram])
        loop.push(intake.poll(now := datagram.time))
        while loop.heal():
            pass
    loop.push(intake.flush())
    loop.finish()
    assert stats.repair.repairs_degraded["error"] == 0
    return frames, stats
