"""SMPTE 2022-1, against a parity encoder written here and against FFmpeg's."""

import asyncio
import random

import pytest

from proxy.inputs.live import InputSettings, open_input
from proxy.transport.settings import Lane
from tests.support.listening import free_ports
from tests.support.packets import Received, made_up_pictures, protected, rtp_stream, units_of
from tests.support.tools import require

PICTURES = made_up_pictures(50)
MEDIA = rtp_stream(PICTURES)  # of unequal lengths, and with markers


def sequence(datagram):
    return int.from_bytes(datagram.data[2:4])


def beyond_repair(sent, arrived):
    """The sequence numbers still missing when no row or column lacks exactly one."""
    missing = {sequence(d) for d in sent if d.lane is Lane.MEDIA} - {
        sequence(d) for d in arrived if d.lane is Lane.MEDIA
    }
    groups = [
        {(int.from_bytes(d.data[12:14]) + step * d.data[25]) % 2**16 for step in range(d.data[26])}
        for d in arrived
        if d.lane is Lane.FEC
    ]
    while single := next((group & missing for group in groups if len(group & missing) == 1), None):
        missing -= single
    return missing


def assert_all_that_can_be_is_rebuilt(sent, rate, seed):
    rng = random.Random(seed)
    arrived = [d for index, d in enumerate(sent) if index < 3 or rng.random() > rate]
    missing = beyond_repair(sent, arrived)
    ideal = Received([d for d in sent if d.lane is Lane.MEDIA and sequence(d) not in missing])
    received = Received(arrived, fec=True)
    assert [(unit.data, unit.cut) for unit in received.units] == [(unit.data, unit.cut) for unit in ideal.units]
    return received.stats.packets_recovered


@pytest.mark.parametrize("columns, rows, with_rows", [(4, 4, True), (10, 5, True), (5, 8, False)])
@pytest.mark.parametrize("rate", [0.03, 0.15])
def test_every_correctable_pattern_is_corrected(columns, rows, with_rows, rate):
    sent = protected(MEDIA, columns, rows, with_rows)
    assert sum(assert_all_that_can_be_is_rebuilt(sent, rate, seed) for seed in range(10)) > 20


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("first", [0, 33])
def test_a_burst_as_long_as_a_row_is_rebuilt_and_counted(first, live):
    received = Received([d for d in protected(MEDIA, 8, 4) if d not in MEDIA[first : first + 8]], fec=True, live=live)
    assert received.data == units_of(PICTURES)
    assert received.stats.packets_recovered == received.lost == 8
    assert received.stats.packets_expected == len(MEDIA)


def test_parity_that_overtakes_its_last_packet_invents_no_loss():
    sent = protected(MEDIA, 4, 4)
    for index in range(1, len(sent)):
        if sent[index].lane is Lane.FEC and sent[index - 1].lane is Lane.MEDIA:
            sent[index - 1], sent[index] = sent[index], sent[index - 1]
    received = Received(sent, fec=True)
    assert (received.data, received.lost) == (units_of(PICTURES), 0)


async def test_ffmpegs_prompeg_sender():
    require("ffmpeg")
    address, sent = f"rtp://127.0.0.1:{free_ports()}", []
    command = "-v error -readrate 4 -f lavfi -i testsrc2=s=320x180:d=2 -c:v mpeg2video -q 2 -f rtp_mpegts"
    async with open_input(address, InputSettings(fec=True)) as source, asyncio.timeout(60):
        ffmpeg = await asyncio.create_subprocess_exec("ffmpeg", *command.split(), "-fec", "prompeg=l=5:d=4", address)
        ended = asyncio.create_task(ffmpeg.wait())
        ended.add_done_callback(lambda _: source.wake())
        while not ended.done():
            sent += (await source.read()).datagrams
    media = [datagram for datagram in sent if datagram.lane is Lane.MEDIA]
    # Sockets are read in turn, so put each parity packet back after the last packet that it covers.
    place = {sequence(datagram): index for index, datagram in enumerate(media)}
    sent.sort(key=lambda d: place[sequence(d)] if d.lane is Lane.MEDIA else place[int.from_bytes(d.data[12:14])] + 20)
    sent = [datagram._replace(time=index / 1000) for index, datagram in enumerate(sent)]
    assert len(media) > 100
    assert sum(assert_all_that_can_be_is_rebuilt(sent, 0.08, seed) for seed in range(10)) > 50
