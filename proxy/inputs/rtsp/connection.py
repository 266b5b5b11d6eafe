"""One TCP connection to an RTSP server: requests and their answers, with packets arriving in between."""

import asyncio
from collections.abc import Callable
from typing import cast

from proxy.inputs.rtsp.auth import Authenticator
from proxy.inputs.rtsp.messages import Interleaved, Message, Parser, ProtocolError, format_message, leading_number
from proxy.inputs.rtsp.url import Url
from proxy.transport.settings import Address

ANSWER_SECONDS = 10.0
UNAUTHORIZED = 401
_INTERIM = range(100, 200)
_MAX_UNSENT_BYTES = 1 << 16


class Connection(asyncio.Protocol):
    def __init__(self, url: Url, on_packet: Callable[[Interleaved], None]) -> None:
        self.session: str | None = None
        self.closed = asyncio.Event()
        self.error: Exception = ProtocolError("the server closed the connection")
        self._on_packet = on_packet
        self._authenticator = None if url.user is None else Authenticator(url.user, url.password)
        self._parser = Parser()
        self._sequence = 0
        self._echoes_sequence = False
        self._answer: asyncio.Future[Message | None] | None = None

    @classmethod
    async def open(cls, url: Url, on_packet: Callable[[Interleaved], None]) -> "Connection":
        loop, connection = asyncio.get_running_loop(), cls(url, on_packet)
        async with asyncio.timeout(ANSWER_SECONDS):
            await loop.create_connection(lambda: connection, url.host, url.port, ssl=url.scheme == "rtsps" or None)
        return connection

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self.local: Address = (transport.get_extra_info("sockname") or ("", 0))[:2]
        self.peer: Address = (transport.get_extra_info("peername") or ("", 0))[:2]

    def data_received(self, data: bytes) -> None:
        try:
            items = self._parser.feed(data)
        except ProtocolError as error:
            self.error = error
            self._transport.abort()
            return
        for item in items:
            if isinstance(item, Interleaved):
                self._on_packet(item)
            elif item.status is None:  # a server may ping its client
                self._write(format_message("RTSP/1.0 200 OK", {"CSeq": item.header("cseq")}))
            else:
                self._take_answer(item)

    def connection_lost(self, error: Exception | None) -> None:
        self.error = error or self.error
        self.closed.set()
        self._resolve(None)

    async def request(self, method: str, uri: str, headers: dict[str, str] | None = None) -> Message:
        """The answer, after one more try if the server asks for a login."""
        answer = await self._exchange(method, uri, headers)
        if answer.status == UNAUTHORIZED and self._authenticator:
            challenges = answer.all("www-authenticate")
            if self._authenticator.accept(challenges):
                answer = await self._exchange(method, uri, headers)
        return answer

    def send(self, method: str, uri: str, headers: dict[str, str] | None = None) -> None:
        self._sequence += 1
        fields = {"CSeq": str(self._sequence), "User-Agent": "mendcast", **(headers or {})}
        if self.session:
            fields["Session"] = self.session
        if self._authenticator and (authorization := self._authenticator.authorization(method, uri)):
            fields["Authorization"] = authorization
        self._write(format_message(f"{method} {uri} RTSP/1.0", fields))

    def send_packet(self, channel: int, data: bytes) -> None:
        self._write(b"$" + bytes([channel]) + len(data).to_bytes(2) + data)

    def close(self) -> None:
        (self._transport.abort if self._transport.get_write_buffer_size() else self._transport.close)()

    async def _exchange(self, method: str, uri: str, headers: dict[str, str] | None) -> Message:
        answer = None
        if not self.closed.is_set():
            self._answer = asyncio.get_running_loop().create_future()
            self.send(method, uri, headers)
            async with asyncio.timeout(ANSWER_SECONDS):
                answer = await self._answer
        if answer is None:
            raise self.error
        return answer

    def _take_answer(self, answer: Message) -> None:
        """Some cameras write CSeq 0, or a count of their own. It is believed only once it has been right."""
        number = leading_number(answer.header("cseq")) or 0
        self._echoes_sequence |= number == self._sequence > 1
        is_stale = self._echoes_sequence and 0 < number < self._sequence
        if not is_stale and answer.status not in _INTERIM:
            self._resolve(answer)

    def _resolve(self, answer: Message | None) -> None:
        if self._answer and not self._answer.done():
            self._answer.set_result(answer)

    def _write(self, data: bytes) -> None:
        if not self._transport.is_closing() and self._transport.get_write_buffer_size() < _MAX_UNSENT_BYTES:
            self._transport.write(data)
