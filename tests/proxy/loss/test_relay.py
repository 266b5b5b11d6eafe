import signal
import subprocess
import threading
from contextlib import contextmanager

import pytest

from proxy.api import open_stream
from proxy.cli.main import main
from proxy.loss.address import Target, parse_endpoint
from proxy.loss.link import Link
from proxy.loss.model import parse_model
from proxy.loss.relay import Relay
from proxy.loss.trace import read_trace
from tests.support.listening import until
from tests.support.tools import ENVIRONMENT, MENDCAST, free_port
from tests.support.trial import address_of, drain, listener, transmission


@contextmanager
def relay_to(address, link):
    """Gives the address to send to."""
    stop = threading.Event()
    with listener() as entrance, Target(parse_endpoint(address)) as target:
        entrance.settimeout(None)
        thread = threading.Thread(target=Relay(entrance, target, link).run, args=[stop.is_set])
        thread.start()
        try:
            yield entrance.getsockname()
        finally:
            stop.set()
            thread.join()


@pytest.mark.parametrize("model", ["15%", "25%,burst=3,duplicate=10%,jitter=2ms", "15%,reorder=20%,hold=2ms"])
async def test_the_lost_packet_metric_equals_what_the_relay_dropped(model, tmp_path):
    datagrams = transmission("drone").datagrams
    link = Link(parse_model(f"{model},record={tmp_path / 'lost'}"), 3)
    async with open_stream("rtp://127.0.0.1:0", method="copy", reorder_ms=5000) as stream:
        with relay_to(stream.address, link) as entrance, listener() as sender:
            for sent, datagram in enumerate(datagrams, 1):
                sender.sendto(datagram.data, entrance)
                await until(lambda sent=sent: link.offered == sent)
        arrivals = len(list(Link(parse_model(model), 3).carry(datagrams)))
        await until(lambda: stream.stats.network.packets_received >= arrivals)
    between = [run for run in read_trace(tmp_path / "lost") if run.start > 0 and run.stop < len(datagrams)]
    assert stream.stats.network.packets_lost.total() == sum(map(len, between)) > 5


def test_only_the_receivers_answers_go_back_to_the_sender():
    with listener() as sender, listener() as receiver, listener() as stranger:
        with relay_to(address_of(receiver), Link(parse_model("delay=5ms"))) as entrance:
            sender.sendto(b"media", entrance)
            data, relay = receiver.recvfrom(100)
            stranger.sendto(b"stray", relay)
            receiver.sendto(b"report", relay)
            assert (data, sender.recv(100)) == (b"media", b"report")


def test_the_command_passes_on_what_it_holds_and_sums_up_when_terminated(tmp_path):
    port = free_port()
    with listener() as sender, listener() as receiver:
        model = f"periodic=1/4,delay=60s,record={tmp_path / 'lost'}"
        command = [*MENDCAST, "relay", f"127.0.0.1:{port}", address_of(receiver), "--loss", model]
        with subprocess.Popen(command, env=ENVIRONMENT, stderr=subprocess.PIPE, text=True) as relay:
            greeting = relay.stderr.readline()
            for index in range(8):
                sender.sendto(bytes([index]), ("127.0.0.1", port))
            relay.send_signal(signal.SIGTERM)
            summary = relay.stderr.read()
        assert "relaying" in greeting and "dropped 2 of 8" in summary and relay.returncode == 0
        assert b"".join(drain(receiver)) == bytes([0, 1, 2, 4, 5, 6])
    assert read_trace(tmp_path / "lost") == (range(3, 4), range(7, 8))


def test_a_relay_to_itself_is_refused(capsys):
    address = f"udp://127.0.0.1:{free_port()}"
    assert main(["relay", address, address, "--loss", "1%"]) == 2
    assert "itself" in capsys.readouterr().err


def test_a_port_in_use_is_one_line(capsys):
    with listener() as taken, listener() as receiver:
        assert main(["relay", address_of(taken), address_of(receiver), "--loss", "1%"]) == 1
    assert capsys.readouterr().err.count("\n") == 1
