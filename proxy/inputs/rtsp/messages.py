"""The bytes on an RTSP connection: text messages, and between them packets as `$` channel:8 length:16 (10.12)."""

import re
from dataclasses import dataclass
from typing import NamedTuple

MAX_HEAD_BYTES = 1 << 14
MAX_BODY_BYTES = 1 << 16
_PACKET_MARK = ord("$")
_HEAD_END = re.compile(rb"\r?\n\r?\n")
_START_LINE = re.compile(rb"RTSP/1\.[0-9] +(?P<status>[0-9]{3})|(?P<method>[A-Z_]{4,16}) \S+ RTSP/1\.[0-9]")
_LINE_SO_FAR = re.compile(rb"[A-Z][ -~]*\r?")
_NEXT_START = re.compile(rb"[$A-Z]")


class ProtocolError(Exception):
    """The server broke the protocol or refused. The message holds nothing that the server wrote."""


class Interleaved(NamedTuple):
    channel: int
    data: bytes


@dataclass
class Message:
    status: int | None  # None in a request from the server
    headers: list[tuple[str, str]]  # with names in lower case
    body: bytes = b""

    def all(self, name: str) -> list[str]:
        return [value for key, value in self.headers if key == name]

    def header(self, name: str) -> str:
        return next(iter(self.all(name)), "")


def format_message(start_line: str, headers: dict[str, str]) -> bytes:
    lines = [start_line, *(f"{name}: {value}" for name, value in headers.items())]
    return "".join(re.sub("[\r\n]", "", line) + "\r\n" for line in [*lines, ""]).encode(errors="replace")


def parameters(value: str) -> dict[str, str]:
    """The NAME=VALUE items between the semicolons of a header."""
    items = (item.partition("=") for item in value.split(";"))
    return {name.strip().lower(): setting.strip() for name, _, setting in items}


def leading_number(text: str) -> int | None:
    match = re.match("[0-9]{1,9}", text)
    return int(match[0]) if match else None


def number_pair(text: str, limit: int) -> tuple[int, int] | None:
    """RTP's and RTCP's ports or channels in a Transport header: FIRST-SECOND, or FIRST and the one after it."""
    first, second = (leading_number(part.strip()) for part in text.partition("-")[::2])
    if first is None:
        return None
    pair = first, first + 1 if second is None else second
    return pair if max(pair) <= limit else None


class Parser:
    """Skips bytes that begin neither a message nor a packet: some cameras pad, or miscount a body."""

    def __init__(self) -> None:
        self._rest = b""

    def feed(self, data: bytes) -> list[Message | Interleaved]:
        data = self._rest + data
        found: list[Message | Interleaved] = []
        at = 0
        while at < len(data):
            item, end = _packet(data, at) if data[at] == _PACKET_MARK else _message(data, at)
            if end > len(data):
                break
            if item:
                found.append(item)
            at = end
        self._rest = data[at:]
        return found


def _packet(data: bytes, at: int) -> tuple[Interleaved | None, int]:
    end = at + 4 + int.from_bytes(data[at + 2 : at + 4])
    return Interleaved(data[at + 1], data[at + 4 : end]) if end <= len(data) else None, end


def _message(data: bytes, at: int) -> tuple[Message | None, int]:
    """A message or nothing, and where it ends: past the data if more is needed."""
    start = _START_LINE.match(data, at)
    if start is None and not _LINE_SO_FAR.fullmatch(data, at):
        following = _NEXT_START.search(data, at + 1)
        return None, following.start() if following else len(data)
    head_end = _HEAD_END.search(data, at, at + MAX_HEAD_BYTES) if start else None
    if start is None or head_end is None:
        if len(data) - at > MAX_HEAD_BYTES:
            raise ProtocolError(f"a message's headers are longer than {MAX_HEAD_BYTES} bytes")
        return None, len(data) + 1
    lines = re.split(r"\r?\n(?![ \t])", data[at : head_end.start()].decode(errors="replace"))[1:]
    fields = (line.partition(":") for line in lines)
    headers = [(name.strip().lower(), " ".join(value.split())) for name, _, value in fields]
    message = Message(int(start["status"]) if start["status"] else None, headers)
    length = leading_number(message.header("content-length")) or 0
    if length > MAX_BODY_BYTES:
        raise ProtocolError(f"a message's body has {length} bytes, and the limit is {MAX_BODY_BYTES}")
    message.body = data[head_end.end() : head_end.end() + length]
    return message, head_end.end() + length
