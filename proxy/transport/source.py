"""Addresses as users write them."""

from ipaddress import ip_address

from proxy.errors import UsageError
from proxy.transport.settings import Address


def plain_host(host: str) -> str:
    """One spelling for each IP address: without a zone, and IPv4 as such even when an IPv6 socket reports it."""
    address = ip_address(host.partition("%")[0])
    return str(getattr(address, "ipv4_mapped", None) or address)


def format_address(address: Address) -> str:
    host, port = address[:2]
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


class AddressFilter:
    """Matches addresses against HOST, HOST:PORT, [HOST]:PORT or :PORT."""

    def __init__(self, text: str, option: str) -> None:
        host, port = text.strip(), ""
        if host.startswith("["):
            host, _, port = host[1:].partition("]")
            port = port.removeprefix(":")
        elif host.count(":") == 1:
            host, port = host.split(":")
        elif host.isdigit():
            host, port = "", host
        try:
            self.host = plain_host(host) if host else None
            self.port = int(port) if port else None
        except ValueError:
            self.host = self.port = None
        if self.host is None and self.port is None or not 0 <= (self.port or 0) <= 0xFFFF:
            raise UsageError(f"{option} takes an IP address, a port or both, such as 192.0.2.7:5004, not {text!r}")

    def matches(self, address: Address | None) -> bool:
        if address is None:
            return True
        return self.port in (None, address[1]) and self.has_host(address)

    def has_host(self, address: Address | None) -> bool:
        return address is None or self.host in (None, address[0]) or self.host == plain_host(address[0])
