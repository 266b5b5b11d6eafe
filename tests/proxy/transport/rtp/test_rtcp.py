"""Receiver reports and key-frame requests."""

import struct

from metrics.network import NetworkStats
from proxy.inputs.live import InputSettings, open_input
from proxy.transport.receiver import Lane, Receiver, ReceiverSettings
from tests.support.listening import Listener, free_ports, running
from tests.support.packets import SSRC, made_up_pictures, rtp_stream, ts_stream, without
from tests.support.tools import free_port, require

SENDER, SENDERS_RTCP = ("192.0.2.1", 4000), ("192.0.2.1", 4001)
SENT = rtp_stream(made_up_pictures(60, size=300), source=SENDER)
SENDER_REPORT = struct.pack("!BBHIQIII", 0x80, 200, 6, SSRC, 0x1111_2222_3333_4444, 0, 0, 0)


def receiver_after(datagrams):
    receiver = Receiver(ReceiverSettings(), NetworkStats())
    for datagram in datagrams:
        receiver.push(datagram.data, datagram.time, datagram.source)
    receiver.poll(2.0)
    return receiver


def parts(data):
    found = {}
    while data:
        size = 4 + 4 * int.from_bytes(data[2:4])
        found[data[1]], data = data[:size], data[size:]
    return found


def test_a_report_says_what_was_lost_and_answers_the_senders():
    receiver = receiver_after(without(SENT, *range(40, 57)))
    receiver.push(SENDER_REPORT, 1.75, SENDERS_RTCP, Lane.RTCP)
    data, destination = receiver.feedback(2.0)
    ssrc, losses, highest, _, last_report, delay = struct.unpack("!8x6I", parts(data)[201])
    assert (ssrc, losses >> 24, losses & 0xFFFFFF) == (SSRC, 256 * 17 // len(SENT), 17)
    assert (highest, last_report, delay) == (65500 + len(SENT) - 1, 0x2222_3333, 65536 // 4)
    assert (list(parts(data)), destination) == ([201, 202], SENDERS_RTCP)
    assert receiver.feedback(2.5) is None


def test_key_frame_requests_are_rate_limited():
    receiver, requests = receiver_after(SENT), []
    for step in range(12):
        receiver.request_key_frame()
        if (feedback := receiver.feedback(2 + step / 8)) and 206 in parts(feedback[0]):
            requests.append((step / 8, parts(feedback[0])[206][0], parts(feedback[0])[206][8:]))
    assert requests == [(time, 0x81, SSRC.to_bytes(4)) for time in (0, 0.5, 1)]
    assert 206 not in parts(receiver.feedback(4.1)[0])


def test_a_stranger_cannot_draw_the_feedback_to_itself():
    receiver = receiver_after(SENT)
    receiver.push(SENDER_REPORT, 1.9, ("192.0.2.9", 4001), Lane.RTCP)
    assert receiver.feedback(2.0)[1] == SENDER


def test_nothing_goes_to_a_sender_that_has_left_or_speaks_no_rtp():
    assert receiver_after(SENT).feedback(10.0) is None
    assert receiver_after(ts_stream(made_up_pictures())).feedback(0.5) is None


async def test_gstreamer_answers_a_request_with_a_key_frame():
    require("gst-launch-1.0")
    port, feedback_port = free_ports(), free_port()
    pipeline = (
        "rtpbin name=bin rtp-profile=avpf videotestsrc is-live=true ! video/x-raw,width=160,height=96,framerate=30/1"
        " ! openh264enc gop-size=100000 scene-change-detection=false ! rtph264pay config-interval=-1"
        f" ! bin.send_rtp_sink_0 bin.send_rtp_src_0 ! udpsink host=127.0.0.1 port={port}"
        f" udpsrc address=127.0.0.1 port={feedback_port} ! bin.recv_rtcp_sink_0"
    )
    settings = InputSettings(rtcp_to=f"127.0.0.1:{feedback_port}")
    async with (
        open_input(f"rtp://127.0.0.1:{port}", settings) as source,
        running("gst-launch-1.0", "-q", *pipeline.split()),
    ):
        listener = Listener(source)

        def key_frames():
            return len({unit.timestamp for unit in listener.units if unit.data[0] & 31 == 5})

        await listener.until(lambda: len(listener.units) > 20)
        assert key_frames() == 1
        await listener.until(lambda: key_frames() > 1 or listener.receiver.request_key_frame())
    assert listener.stats.key_frame_requests >= 1
