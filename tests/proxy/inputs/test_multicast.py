"""Multicast and IPv6, in a network namespace of the test's own. This file is also the script that runs inside it."""

import asyncio
import json
import socket
import subprocess
import sys
from functools import cache
from itertools import product
from time import monotonic

import pytest

from proxy.errors import MendcastError
from tests.support.other_system import become
from tests.support.tools import ENVIRONMENT, require, unavailable

# Two links, each with two senders.
SENDERS = {
    "a1": ("a", "10.1.0.1", "fd01::1"),
    "a2": ("a", "10.1.0.2", "fd01::2"),
    "b1": ("b", "10.2.0.1", "fd02::1"),
}
CASES = {  # the input, its settings, where the senders send, and who is heard
    "default interface": ("udp://239.1.1.1:5004", {}, "239.1.1.1", ["a1", "a2"]),
    "interface by name": ("udp://239.1.1.1:5004", {"interface": "b"}, "239.1.1.1", ["b1"]),
    "interface by address": ("udp://239.1.1.1:5004", {"interface": "10.2.0.1"}, "239.1.1.1", ["b1"]),
    "another group": ("udp://239.1.1.1:5004", {}, "239.1.1.2", []),
    "sender in the address": ("rtp://10.1.0.2@232.1.1.1:5004", {}, "232.1.1.1", ["a2"]),
    "sender and interface": ("rtp://232.1.1.1:5004", {"source": "10.1.0.1", "interface": "a"}, "232.1.1.1", ["a1"]),
    "ipv6 group": ("udp://[ff15::1]:5004", {"interface": "b"}, "ff15::1", ["b1"]),
    "ipv6 link-local group": ("udp://[ff02::99%a]:5004", {}, "ff02::99", ["a1", "a2"]),
    "ipv6 sender": ("udp://[fd01::2]@[ff35::1]:5004", {"interface": "a"}, "ff35::1", ["a2"]),
    "ipv6 unicast": ("udp://[fd01::1]:5004", {}, "fd01::1", ["a1", "a2", "b1"]),
    "both versions": ("udp://[::]:5004", {}, "10.1.0.1", ["a1", "a2", "b1"]),
    "unknown interface": ("udp://239.1.1.1:5004", {"interface": "c"}, "239.1.1.1", "no interface 'c'"),
    "foreign address": ("udp://10.9.9.9:5004", {}, "10.1.0.1", "an address of this machine"),
}
# These rest on Linux's filters, or on its numbers for a source-specific join.
ELSEWHERE = [case for case in CASES if "sender" not in case and case != "default interface"]


def build_network():
    commands = ["link set lo up"]
    for link in "ab":
        commands += [
            f"link add name {link} type veth peer name {link}0",
            f"link set dev {link} up",
            f"link set dev {link}0 up",
        ]
    for link, ipv4, ipv6 in SENDERS.values():
        commands += [f"address add {ipv4}/24 dev {link}", f"address add {ipv6}/64 dev {link} nodad"]
    commands.append("route add 224.0.0.0/4 dev a")
    subprocess.run(["ip", "-batch", "-"], input="\n".join(commands), text=True, check=True)


def send(name, destination):
    link, ipv4, ipv6 = SENDERS[name]
    with socket.socket(socket.AF_INET6 if ":" in destination else socket.AF_INET, socket.SOCK_DGRAM) as sock:
        if ":" in destination:
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_IF, socket.if_nametoindex(link))
        else:
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton(ipv4))
        sock.bind((ipv6 if ":" in destination else ipv4, 0))
        sock.sendto(name.encode(), (destination, 5004))


def listening(text, **settings):
    from proxy.inputs.live import InputSettings, open_input  # only once the system has been chosen

    return open_input(text, InputSettings(**settings))


async def heard(text, settings, destination):
    try:
        async with listening(text, **settings) as source:
            for name in SENDERS:
                send(name, destination)
            names = []
            while datagrams := (await source.read(monotonic() + 0.1)).datagrams:
                names += [datagram.data.decode() for datagram in datagrams]
            return sorted(names)
    except MendcastError as error:
        return str(error)


def sent_from(interface):
    from proxy.outputs.sinks.udp import Destination
    from proxy.outputs.spec import parse_output

    destination = Destination(parse_output(f"udp://239.1.1.1:5004?interface={interface}"))
    destination.socket.close()
    return destination.origin


async def try_all(system):
    """On Linux, a neighbour has joined a group on the other link, which must not leak into a socket that did not."""
    results = {"sent from": [sent_from(interface) for interface in ("a", "b", "10.2.0.1")]}
    async with listening("udp://239.1.1.1:5004", interface="b"):
        results["default interface"] = await heard(*CASES["default interface"][:3])
    for name in CASES.keys() - results.keys() if system == "linux" else ELSEWHERE:
        results[name] = await heard(*CASES[name][:3])
    return results


@cache
def results(system):
    require("unshare", "ip")
    isolated = ["unshare", "--map-root-user", "--net"]
    if subprocess.run([*isolated, "true"], check=False).returncode:
        unavailable("network namespaces are not allowed here")
    return json.loads(
        subprocess.check_output([*isolated, sys.executable, __file__, system], env=ENVIRONMENT, timeout=120)
    )


@pytest.mark.parametrize("system, case", [*product(["linux"], CASES), *product(["macos", "windows"], ELSEWHERE)])
def test_who_is_heard(system, case):
    expected, result = CASES[case][3], results(system)[case]
    assert expected in result if isinstance(expected, str) else result == expected


@pytest.mark.parametrize("system", ["linux", "macos", "windows"])
def test_an_output_leaves_by_the_interface_that_it_names(system):
    assert results(system)["sent from"] == ["10.1.0.1", "10.2.0.1", "10.2.0.1"]


if __name__ == "__main__":
    build_network()
    if sys.argv[1] != "linux":
        become(sys.argv[1])
    print(json.dumps(asyncio.run(try_all(sys.argv[1]))))
