"""Packet captures, pcap and pcapng, as the UDP datagrams in them."""

from proxy.inputs.capture.reader import read_capture
from proxy.inputs.capture.writer import write_capture

__all__ = ["read_capture", "write_capture"]
