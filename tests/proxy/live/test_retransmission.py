"""The live proxy takes back what real senders resend, and heals from a second link."""

import asyncio
import shlex
import time
from contextlib import AsyncExitStack
from itertools import count

import pytest

from proxy.api import open_stream
from proxy.cli.main import main
from proxy.config.file import read_config
from proxy.frame import FrameState
from proxy.pipeline.report import summarise
from tests.support.listening import PATIENCE_SECONDS, free_ports, running, until
from tests.support.packets import rtp, rtp_stream, without
from tests.support.pipeline import clip as coded_clip
from tests.support.resending import asked_for, sequence_of
from tests.support.tools import ENVIRONMENT, MENDCAST, free_port, require
from tests.support.trial import decode_file, drain, listener, write_clip

LOSS = "4%,delay=30ms,after=300ms"
WAIT_MS = 600  # pictures wait for the answers, since a busy machine has no time to heal
PLAYED = "gst-launch-1.0 -q filesrc location={clip} ! qtdemux ! h264parse config-interval=-1"
RTPBIN = (
    "! bin.send_rtp_sink_0 rtpbin name=bin rtp-profile=avpf bin.send_rtp_src_0 ! udpsink host=127.0.0.1 port={port}"
    " udpsrc address=127.0.0.1 port={back} ! bin.recv_rtcp_sink_0"
)
RTX = "rtprtxsend payload-type-map='application/x-rtp-pt-map,96=(uint)97' max-size-packets=1000"
FFMPEG = "ffmpeg -v error -re -i {clip} -c copy"


@pytest.fixture(scope="module")
def clip(tmp_path_factory):
    """Its only key picture is the first, so a late frame is exact only if every lost packet has come back."""
    path = tmp_path_factory.mktemp("clip") / "clip.mp4"
    write_clip(path, count=360, tune="zerolatency", preset="veryfast", g="1000", sc_threshold="0", crf="12")
    return path, {planes[0].tobytes() for planes in decode_file(path)}


async def watch(stream, truth, *commands):
    async with AsyncExitStack() as stack, asyncio.timeout(PATIENCE_SECONDS):
        for command in commands:
            quiet = {"stdout": asyncio.subprocess.DEVNULL, "stderr": asyncio.subprocess.PIPE}
            process = await stack.enter_async_context(running(*shlex.split(command), env=ENVIRONMENT, **quiet))
            if " relay " in command:
                await process.stderr.readline()
        seen = 0
        async for frame in stream:
            seen += 1
            if frame.state is FrameState.CLEAN:
                assert frame.planes[0].tobytes() in truth
                if seen >= 70 and stream.stats.network.packets_resent["used"] >= 4:
                    return


def proxy(inputs, **options):
    return open_stream(inputs, method="copy", heal_ms=5000, budget_ms=10_000, buffer_frames=1000, **options)


@pytest.mark.parametrize(
    ("scheme", "command"),
    [
        ("rtp", f"{PLAYED} ! rtph264pay ! rtprtxqueue max-size-packets=1000 {RTPBIN}"),
        ("rtp", f"{PLAYED} ! rtph264pay ! {RTX} {RTPBIN}"),
        ("rist", f"{PLAYED} ! mpegtsmux alignment=7 ! rtpmp2tpay ! ristsink address=127.0.0.1 port={{port}}"),
        ("rist", f"{FFMPEG} -f mpegts -rist_profile simple rist://127.0.0.1:{{port}}"),
    ],
    ids=["rtprtxqueue", "rtprtxsend", "ristsink", "ffmpeg-rist"],
)
async def test_a_real_sender_resends(scheme, command, clip):
    require(command.split()[0])
    port, back = free_ports(), free_port()
    options = {"nack": True, "rtcp_to": f"127.0.0.1:{back}"} if scheme == "rtp" else {}
    async with proxy(f"{scheme}://127.0.0.1:{port}", loss=LOSS, reorder_ms=WAIT_MS, **options) as stream:
        await watch(stream, clip[1], command.format(clip=clip[0], port=port, back=back))
    assert stream.stats.network.round_trip_seconds >= 0.03


@pytest.mark.parametrize("output", ["rtp rtp", "mpegts udp"])
async def test_the_relay_resends_for_ffmpeg(output, clip):
    require("ffmpeg")
    entrance = f"127.0.0.1:{free_ports()}"
    async with proxy("rtp://127.0.0.1:0", nack=True, reorder_ms=WAIT_MS) as stream:
        relay = f"{shlex.join(MENDCAST)} relay {entrance} {stream.address} --resend --loss {LOSS}"
        sender = f"{FFMPEG.format(clip=clip[0])} -bsf:v h264_mp4toannexb -f {output}://{entrance}"
        await watch(stream, clip[1], f"{relay} --return-loss 4%,delay=20ms", sender)
    assert stream.stats.network.round_trip_seconds >= 0.05


async def test_two_links_heal_each_other():
    pictures, clean = coded_clip("bframes=0:keyint=100", 16)
    sent = rtp_stream(pictures, 60)
    lost = len(sent) // 2
    async with proxy(["rtp://127.0.0.1:0"] * 2) as stream:
        stats = stream.stats.network
        with listener() as sender:
            for name, datagrams in zip(stream.address.split(" and "), (without(sent, lost), sent), strict=True):
                for datagram in datagrams:
                    sender.sendto(datagram.data, ("127.0.0.1", int(name.rpartition(":")[2])))
                await until(lambda: stats.packets_lost.total())
        await until(lambda: stats.packets_received == 2 * len(sent) - 1)
    assert (stats.packets_healed, stats.source_changes, dict(stats.link_packets_lost)) == (1, 0, {"1": 1, "2": 0})
    assert len([frame async for frame in stream]) == len(clean)
    report = summarise(stream.stats)
    assert [link["packets_lost"] for link in report["links"]] == [1, 0] and report["round_trip_seconds"] is None


def test_a_config_lists_its_links(tmp_path):
    links = ("rtp://127.0.0.1:5004", "rtp://127.0.0.1:5006")
    (tmp_path / "c.toml").write_text(f"[streams.drone]\ninput = {list(links)}\nnack = true\n")
    assert [(each.inputs, each.settings.nack) for each in read_config(tmp_path / "c.toml").streams] == [(links, True)]


async def test_an_sdp_turns_nack_on_and_a_key_frame_is_asked_for_only_when_healing_has_failed(tmp_path):
    port, sent = free_ports(), rtp_stream(coded_clip("bframes=0:keyint=100", 16)[0], 60)
    (tmp_path / "s.sdp").write_text(f"c=IN IP4 127.0.0.1\nm=video {port} RTP/AVPF 96\na=rtcp-fb:96 nack\n")
    lost = next(index for index in range(len(sent) // 2, len(sent)) if sent[index - 1].data[1] & 0x80)
    async with open_stream(tmp_path / "s.sdp", method="copy", heal_ms=700, budget_ms=10_000) as stream:
        stats = stream.stats.network
        with listener() as sender:
            for datagram in sent[:lost]:
                sender.sendto(datagram.data, ("127.0.0.1", port))
            await until(lambda: stream.stats.repair.frames["clean"] > 2)
            at_start, began = stats.key_frame_requests, time.monotonic()
            for datagram in sent[lost + 1 :]:
                sender.sendto(datagram.data, ("127.0.0.1", port))
            for step in count(1):  # padding, as a silent sender is asked for nothing
                if stats.key_frame_requests > at_start or time.monotonic() > began + PATIENCE_SECONDS:
                    break
                last = sent[-1].data
                sender.sendto(rtp(b"", sequence_of(last) + step, int.from_bytes(last[4:8]), True), ("127.0.0.1", port))
                await asyncio.sleep(0.02)
            assert stats.key_frame_requests > at_start
            assert time.monotonic() >= began + 0.7
            assert {number for data in drain(sender) for number in asked_for(data)} == {sequence_of(sent[lost].data)}


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        (["rist://127.0.0.1:5005"], "even port"),
        (["rtp://127.0.0.1:0", "rtsp://127.0.0.1:1/camera"], "several inputs"),
        (["rtp://127.0.0.1:0"] * 9, "1 to 8"),
        (["rtp://127.0.0.1:0", "rtp://127.0.0.1:0", "--interface", "a,b,c"], "one for each input"),
    ],
)
def test_inputs_that_cannot_work_are_one_line(arguments, remedy, capsys):
    assert main(["proxy", *arguments, "-o", "/dev/null"]) == 2
    assert remedy in capsys.readouterr().err
