"""The relay and the sender answer NACKs."""

import random
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from proxy.cli.main import main
from proxy.errors import MendcastError
from proxy.inputs.datagram import Datagram
from proxy.loss.address import Target, parse_endpoint
from proxy.loss.link import Link
from proxy.loss.model import parse_model
from proxy.loss.outlet import Outlet
from proxy.loss.relay import Relay
from proxy.loss.resender import Resender
from proxy.loss.ts_wrapper import TsWrapper
from proxy.transport.retransmission.nack import pack_nack, split_nacks
from tests.support.packets import SSRC, chunks, made_up_pictures, nack, rtp, ts_packets, ts_stream
from tests.support.tools import ENVIRONMENT, free_port
from tests.support.trial import address_of, drain, listener, write_clip

TS = b"".join(ts_packets(made_up_pictures(30)))


def link(model="0%"):
    return Link(parse_model(model))


@contextmanager
def resending_relay(receiver, there="0%", back="0%"):
    stop = threading.Event()
    with listener() as entrance, Target(parse_endpoint(address_of(receiver))) as target:
        entrance.settimeout(None)
        relay = Relay(entrance, target, link(there), link(back), resend=True)
        thread = threading.Thread(target=relay.run, args=[stop.is_set])
        thread.start()
        try:
            yield entrance.getsockname()
        finally:
            stop.set()
            thread.join()


def test_a_nack_has_the_rfcs_layout_across_the_wrap():
    assert pack_nack(7, SSRC, [65535, 65536, 65551]) == nack(65535, 0x8001)[8:]
    assert split_nacks(nack(65535, 0x8001)) == ([(SSRC, 65535), (SSRC, 0), (SSRC, 15)], nack(0)[:8])
    scattered = sorted(random.Random(1).sample(range(900), 200))
    assert split_nacks(pack_nack(7, 9, scattered)) == ([(9, sequence) for sequence in scattered], b"")


def test_a_cut_nack_asks_for_nothing():
    assert not any(split_nacks(nack(5, 3)[:size])[0] for size in range(len(nack(5))))


def test_packets_are_kept_for_a_second_under_their_own_source():
    resender, packets = Resender(), [rtp(bytes(100), index) for index in range(200)]
    for index, packet in enumerate(packets):
        resender.keep(packet, index / 100)
    assert resender.answer([(SSRC, 90), (SSRC, 110), (SSRC + 1, 120), (SSRC, 200)], 2.0) == [packets[110]]
    assert resender.answer([(SSRC, 110)], 2.001) == [] and resender.answer([(SSRC, 110)], 2.05) == [packets[110]]


def test_a_receiver_that_asks_for_everything_gets_half():
    resender, resent = Resender(), 0
    for index in range(500):
        resender.keep(rtp(bytes(1000), index), index / 100)
        resent += len(resender.answer([(SSRC, each) for each in range(max(0, index - 99), index)], index / 100))
    assert 200 <= resent <= 255


@pytest.mark.parametrize("size", [188, 1316, 1472, 4000])
def test_plain_ts_goes_into_rtp_in_whole_packets(size):
    wrapper = TsWrapper()
    sent = [part for index, data in enumerate(chunks(TS, size)) for part in wrapper.wrap(data, index / 1000)]
    assert b"".join(packet[12:] for packet in sent) == TS
    assert all(packet[:2] == b"\x80\x21" and len(packet) % 188 == 12 and len(packet) <= 1328 for packet in sent)
    numbers = [int.from_bytes(packet[2:4]) for packet in sent]
    assert numbers == [(numbers[0] + step) % 65536 for step in range(len(sent))]


def test_ts_is_joined_mid_packet_and_rtp_is_left_alone():
    wrapper, in_rtp = TsWrapper(), [datagram.data for datagram in ts_stream(made_up_pictures(), in_rtp=True)]
    assert [part for data in in_rtp for part in wrapper.wrap(data, 0)] == in_rtp
    assert b"".join(part[12:] for data in chunks(TS[100:], 1472) for part in wrapper.wrap(data, 0)) == TS[188:]
    assert [wrapper.wrap(data, 0) for data in in_rtp][1:] == [[data] for data in in_rtp[1:]]


def test_the_relay_answers_its_destination_alone_and_passes_back_the_rest(monkeypatch):
    monkeypatch.setattr("proxy.loss.resender.KEPT_S", 60)
    packets = [rtp(bytes(50), index) for index in range(8)]
    with listener() as sender, listener() as receiver, listener() as stranger:
        with resending_relay(receiver, "periodic=1/4") as entrance:
            for packet in packets[:7]:
                sender.sendto(packet, entrance)
            *_, (_, relay) = [receiver.recvfrom(100) for _ in range(6)]
            stranger.sendto(nack(1), relay)
            receiver.sendto(nack(3), relay)
            assert (receiver.recv(100), sender.recv(100)) == (packets[3], nack(3)[:8])
        assert drain(receiver) == drain(stranger) == []


def test_the_way_back_has_its_own_loss(monkeypatch):
    monkeypatch.setattr("proxy.loss.resender.KEPT_S", 60)
    packets = [rtp(bytes(50), index) for index in range(8)]
    with listener() as sender, listener() as receiver:
        with resending_relay(receiver, back="periodic=1/2,delay=5ms") as entrance:
            for packet in packets:
                sender.sendto(packet, entrance)
            *_, (_, relay) = [receiver.recvfrom(100) for _ in packets]
            for index in range(3):
                receiver.sendto(nack(index), relay)
            assert [receiver.recv(100), receiver.recv(100)] == [packets[0], packets[2]]


def test_resent_packets_share_the_outages_of_the_link_but_not_its_trace(tmp_path):
    (tmp_path / "lost").write_text("mendcast-trace 1\n0\n")
    first = link(f"outage=1s@5s,trace={tmp_path / 'lost'}")
    first.push(Datagram(100.0, b"first"))
    passed = first.twin("resends").carry(Datagram(time, b"") for time in (104.9, 105.5, 106.1))
    assert [datagram.time for datagram in passed] == [104.9, 106.1]


def test_a_route_that_goes_away_is_survived_but_a_wrong_address_is_not():
    def refuse(data):
        raise MendcastError("cannot send")

    with listener() as receiver, Target(parse_endpoint(address_of(receiver))) as target:
        outlet, send = Outlet(target, link()), target.send
        for data, target.send in ((b"1", send), (b"2", refuse), (b"3", send)):
            outlet.push(Datagram(0.0, data))
            outlet.poll(0.0)
        assert drain(receiver) == [b"1", b"3"] and "could not send 1" in outlet.summary()
        outlet, target.send = Outlet(target, link()), refuse
        outlet.push(Datagram(0.0, b"1"))
        with pytest.raises(MendcastError):
            outlet.poll(0.0)


def test_the_command_feeds_two_links_alike_and_loads_no_decoder():
    program = (
        "import sys; from proxy.cli.main import main; status = main(sys.argv[1:]);"
        "print(status, *{'av', 'numpy', 'numba'} & sys.modules.keys())"
    )
    port = free_port()
    with listener() as sender, listener() as one, listener() as two:
        arguments = ["relay", f"127.0.0.1:{port}", address_of(one), address_of(two), "--resend"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        with subprocess.Popen([sys.executable, "-c", program, *arguments], env=ENVIRONMENT, **pipes) as relay:
            try:
                relay.stderr.readline()
                sender.sendto(TS[:1316], ("127.0.0.1", port))
                copies = one.recv(2000), two.recv(2000)
            finally:
                relay.terminate()
            assert relay.stdout.read() == "0\n"
    assert copies[0] == copies[1] and copies[0][12:] == TS[:1316]


def test_send_answers_nacks(tmp_path, monkeypatch):
    def ask():
        first, source = receiver.recvfrom(2000)
        receiver.sendto(nack(int.from_bytes(first[2:4]), ssrc=int.from_bytes(first[8:12])), source)
        return first

    monkeypatch.setattr("proxy.loss.resender.KEPT_S", 60)
    clip = write_clip(tmp_path / "clip.mp4")
    with listener() as receiver, ThreadPoolExecutor(1) as pool:
        asked = pool.submit(ask)
        assert main(["send", str(clip), address_of(receiver, "rtp")]) == 0
        assert drain(receiver).count(asked.result()) == 1


def test_both_ways_cannot_record_to_one_file(tmp_path, capsys):
    model = f"1%,record={tmp_path / 'lost'}"
    with listener() as receiver:
        addresses = [f"127.0.0.1:{free_port()}", address_of(receiver)]
        assert main(["relay", *addresses, "--loss", model, "--return-loss", model]) == 2
    assert "file of its own" in capsys.readouterr().err
