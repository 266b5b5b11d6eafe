"""Captures, written by dpkt where it can so that reader and writer do not share a mistake."""

import gzip
import struct

import dpkt
import pytest

from proxy.errors import MendcastError
from proxy.inputs.capture import read_capture, write_capture
from proxy.inputs.datagram import Datagram
from proxy.inputs.files import open_file
from proxy.transport.settings import Lane, MediaDescription
from tests.support.packets import chunks, made_up_pictures, merged, paced, rtp, rtp_stream, ts_stream

PAYLOADS = [bytes([index]) * size for index, size in enumerate([1, 100, 1400])]
HOSTS = {4: ("192.0.2.1", "192.0.2.2"), 6: ("2001:db8::1", "2001:db8::2")}
ETHERTYPES = {4: b"\x08\0", 6: b"\x86\xdd"}
LINKS = {
    "ethernet": (1, lambda kind: bytes(12) + kind),
    "two vlan tags": (1, lambda kind: bytes(12) + b"\x88\xa8\0\1\x81\0\0\2" + kind),
    "pppoe": (1, lambda kind: bytes(12) + b"\x88\x64\x11\0\0\1\0\0\0\x21"),
    "linux cooked": (113, lambda kind: bytes(14) + kind),
    "linux cooked 2": (276, lambda kind: kind + bytes(18)),
    "bsd loopback": (0, lambda kind: b"\2\0\0\0"),
    "raw": (101, lambda kind: b""),
}


def udp(payload):
    return bytes(dpkt.udp.UDP(sport=4000, dport=5004, ulen=8 + len(payload), data=payload))


def ip(version, body, protocol=17, **fields):
    if version == 4:
        return bytes(dpkt.ip.IP(src=b"\xc0\0\2\1", dst=b"\xc0\0\2\2", p=protocol, data=body, **fields))
    prefix = b"\x20\x01\x0d\xb8" + bytes(11)
    return struct.pack("!IHBB", 6 << 28, len(body), protocol, 64) + prefix + b"\1" + prefix + b"\2" + body


def fragmented(version, body, identifier):
    pieces = list(enumerate(chunks(body, 1000)))
    if version == 4:
        return [ip(4, p, id=identifier, mf=i < len(pieces) - 1, offset=i * 125) for i, p in pieces]
    return [ip(6, struct.pack("!BxHI", 17, i * 1000 | (i < len(pieces) - 1), identifier) + p, 44) for i, p in pieces]


def write(path, frames, link_type=101, writer=dpkt.pcap.Writer, **options):
    with path.open("wb") as file:
        capture = writer(file, snaplen=65535, linktype=link_type, **options)
        for index, frame in enumerate(frames):
            capture.writepkt(frame, 1000 + index / 4)
    return path


def payloads(path):
    return [datagram.data for datagram in read_capture(path)]


def sent_to(port, datagrams):
    return [datagram._replace(destination=("192.0.2.2", port)) for datagram in datagrams]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "named.anything"


@pytest.mark.parametrize("writer", [dpkt.pcap.Writer, dpkt.pcapng.Writer])
@pytest.mark.parametrize("version", [4, 6])
@pytest.mark.parametrize("link", LINKS)
def test_file_formats_links_and_ip_versions(path, writer, version, link):
    link_type, header = LINKS[link]
    packets = [*(ip(version, udp(payload)) for payload in PAYLOADS), ip(version, udp(b"tcp"), protocol=6)]
    write(path, [header(ETHERTYPES[version]) + packet + bytes(4) for packet in packets], link_type, writer)
    source, destination = HOSTS[version]
    expected = [Datagram(1000 + i / 4, data, (source, 4000), (destination, 5004)) for i, data in enumerate(PAYLOADS)]
    assert list(read_capture(path)) == expected


def test_big_endian_pcap_with_nanoseconds(path):
    frame = ip(4, udp(b"x"))
    header = struct.pack(">IHHiIII", 0xA1B23C4D, 2, 4, 0, 0, 65535, 101)
    path.write_bytes(header + struct.pack(">4I", 5, 250_000_000, len(frame), len(frame)) + frame)
    assert [(datagram.time, datagram.data) for datagram in read_capture(path)] == [(5.25, b"x")]


def test_pcapng_interfaces_each_have_their_link_and_clock(path):
    pcapng = dpkt.pcapng
    nanoseconds = [pcapng.PcapngOption(code=9, data=b"\x09"), pcapng.PcapngOption(code=0)]
    blocks = [
        pcapng.SectionHeaderBlock(),
        pcapng.InterfaceDescriptionBlock(linktype=101),
        pcapng.InterfaceDescriptionBlock(linktype=0, opts=nanoseconds),
        pcapng.EnhancedPacketBlock(iface_id=0, ts_low=1_000_000, pkt_data=ip(4, udp(b"a"))),
        pcapng.EnhancedPacketBlock(iface_id=1, ts_low=2_000_000_000, pkt_data=bytes(4) + ip(4, udp(b"b"))),
    ]
    path.write_bytes(b"".join(map(bytes, blocks)))
    assert [(datagram.time, datagram.data) for datagram in read_capture(path)] == [(1.0, b"a"), (2.0, b"b")]


@pytest.mark.parametrize("version", [4, 6])
def test_ip_fragments_in_any_order_and_with_one_missing(path, version):
    large = [bytes([index]) * 2500 for index in range(3)]
    first, second, third = (fragmented(version, udp(data), index) for index, data in enumerate(large))
    assert payloads(write(path, [first[2], second[0], first[0], first[1], second[2], *third])) == large[::2]


def test_ip_options_and_extension_headers(path):
    frames = [ip(4, udp(b"a"), opts=b"\1" * 4, hl=6), ip(6, b"\x11\0" + bytes(6) + udp(b"b"), protocol=0)]
    assert payloads(write(path, frames)) == [b"a", b"b"]


@pytest.mark.parametrize("writer", [dpkt.pcap.Writer, dpkt.pcapng.Writer])
@pytest.mark.parametrize("cut", [1, 700, 1435])
def test_a_cut_file_keeps_what_is_whole(path, writer, cut, caplog):
    path.write_bytes(write(path, [ip(4, udp(data)) for data in PAYLOADS], writer=writer).read_bytes()[:-cut])
    assert payloads(path) == PAYLOADS[:2] and "cut short" in caplog.text


def test_gzip(path):
    path.write_bytes(gzip.compress(write(path, [ip(4, udp(data)) for data in PAYLOADS]).read_bytes())[:-4])
    assert payloads(path) == PAYLOADS


def test_a_clock_that_is_set_back_is_made_to_run_on(path):
    write_capture(path, [Datagram(time, b"x") for time in (100.0, 101.0, 7.0, 8.0)])
    assert [datagram.time for datagram in read_capture(path)] == [100, 101, 101, 102]


@pytest.mark.parametrize(
    "frames, link_type, words",
    [
        ([], 1, "no UDP"),
        ([ip(4, b"tcp" * 20, protocol=6)], 101, "no UDP"),
        ([ip(4, udp(bytes(1000)))[:96]], 101, "tcpdump -s 0"),
        ([bytes(100)], 127, "link type 127"),
    ],
)
def test_a_useless_capture_says_why(path, frames, link_type, words):
    with pytest.raises(MendcastError, match=words):
        open_file(write(path, frames, link_type))


@pytest.mark.parametrize("version", [4, 6])
def test_dpkt_reads_what_is_written(path, version):
    write_capture(path, [Datagram(1.5, b"abc", (HOSTS[version][0], 1), (HOSTS[version][1], 2))])
    with path.open("rb") as file:
        ((time, frame),) = dpkt.pcap.Reader(file)
    segment = dpkt.ethernet.Ethernet(frame).data.data
    assert (time, segment.sport, segment.dport, segment.data) == (1.5, 1, 2, b"abc")
    assert version == 6 or dpkt.in_cksum(frame[14:34]) == 0


SMALL = sent_to(6000, ts_stream(made_up_pictures(30, size=400)))
LARGE = sent_to(5004, rtp_stream(made_up_pictures(30, size=3000), start=0.3))
AUDIO = sent_to(5006, paced([rtp(b"\xd5" * 1400, index, payload_type=8) for index in range(300)], 1.0))


@pytest.mark.parametrize(
    "choice, expected",
    [
        ({}, LARGE),
        ({"flow": "6000"}, SMALL),
        ({"flow": "192.0.2.2:6000"}, SMALL),
        ({"description": MediaDescription("ts", port=6000)}, SMALL),
    ],
)
def test_the_heaviest_video_flow_is_chosen_unless_another_is_named(path, choice, expected):
    write_capture(path, merged(AUDIO, SMALL, LARGE))
    with open_file(path, **choice) as file:
        assert [datagram.data for datagram in file] == [datagram.data for datagram in expected]
        assert file.position == file.size and not file.fec


def test_a_wrong_flow_gets_the_list(path):
    write_capture(path, merged(AUDIO, SMALL))
    with pytest.raises(MendcastError, match="192.0.2.2:5006, 192.0.2.2:6000"):
        open_file(path, flow="7")


def test_parity_flows_go_with_their_media(path):
    parity = rtp(struct.pack("!HHIIBBBB", 0, 0, 1 << 31, 0, 0x40, 1, 4, 0) + bytes(100), 0)
    write_capture(path, merged(LARGE, AUDIO, sent_to(5008, paced([parity] * 5, start=0.5))))
    with open_file(path) as file:
        assert file.fec and [datagram.data for datagram in file if datagram.lane is Lane.FEC] == [parity] * 5


@pytest.mark.parametrize("order", "<>")
def test_the_modified_pcap_format(tmp_path, order):
    data = struct.pack(order + "IHHiIII", 0xA1B2CD34, 2, 4, 0, 0, 65535, 101)
    for frame in (ip(4, udp(payload)) for payload in PAYLOADS):
        data += struct.pack(order + "5IHBx", 7, 500_000, len(frame), len(frame), 3, 0x800, 0) + frame
    (tmp_path / "a").write_bytes(data)
    assert [(d.time, d.data) for d in read_capture(tmp_path / "a")] == [(7.5, payload) for payload in PAYLOADS]
