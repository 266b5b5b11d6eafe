"""A TCP server that players join and leave. Each gets a header of its own, then whole frames."""

import logging
import socket
import threading
import time

from proxy.errors import MendcastError
from proxy.outputs.channel import Channel, EndHandler
from proxy.outputs.content_package import ContentPackage
from proxy.outputs.formats.muxer import muxer_for
from proxy.outputs.meter import Meter
from proxy.outputs.sinks.connection import ConnectionSink
from proxy.outputs.spec import OutputSpec
from proxy.system.descriptors import cause_of, is_readable

log = logging.getLogger(__name__)

MAX_PLAYERS = 16  # each costs a thread, and a copy of every frame in the kernel
_WAKE_SECONDS = 0.2


class TcpServer:
    """Live, it never ends. From a file, it waits for the first player, and ends when the last has left."""

    recording = False

    def __init__(self, spec: OutputSpec, meter: Meter, live: bool, on_end: EndHandler) -> None:
        self._spec, self._meter, self._live, self._on_end = spec, meter, live, on_end
        try:
            family, _, _, _, address = socket.getaddrinfo(spec.host, spec.port, type=socket.SOCK_STREAM)[0]
            self._listener = socket.create_server(address, family=family)
        except OSError as error:
            raise MendcastError(f"cannot listen on {spec.text}: {cause_of(error)}; choose another address") from None
        self._listener.setblocking(False)
        self._players: dict[Channel, ConnectionSink] = {}
        self._lock = threading.Lock()
        self._visited = threading.Event()
        self._listening = True
        self._reported_end = False
        self._thread = threading.Thread(target=self._serve, name=f"output {spec.text}", daemon=True)
        self._thread.start()

    @property
    def has_reader(self) -> bool:
        return not self._live or any(player.has_reader for player in self._players)

    def put(self, package: ContentPackage, due: float = 0.0, direct: bool = False) -> None:
        if not (self._live or self._visited.is_set()):
            log.info("waiting for a player on %s", self._spec.text)
            self._visited.wait()
        with self._lock:
            players = [player for player in self._players if not player.ended]
        for player in players:
            player.put(package, due, direct and len(players) == 1)
        if not (self._live or players or self._reported_end):
            self._reported_end = True
            self._on_end(None)

    def finish(self) -> None:
        self._listening = False
        self._thread.join()
        self._listener.close()
        for player in self._players:
            player.finish()

    def join(self) -> None:
        for player in self._players:
            player.join()

    def _serve(self) -> None:
        while self._listening:
            if not is_readable(self._listener.fileno(), _WAKE_SECONDS):
                continue
            try:
                self._admit(self._listener.accept()[0])
            except OSError:  # it left again at once, or there are no descriptors to spare
                time.sleep(_WAKE_SECONDS)

    def _admit(self, connection: socket.socket) -> None:
        players = {player: sink for player, sink in self._players.items() if not player.ended}
        if len(players) >= MAX_PLAYERS and self._live:
            # While no video flows, nothing else notices those who have left.
            for player in [player for player, sink in players.items() if sink.hung_up()]:
                player.finish()
                del players[player]
        if len(players) >= MAX_PLAYERS:
            log.warning("%s turned a player away: it has %d already", self._spec.text, MAX_PLAYERS)
            connection.close()
            return
        sink = ConnectionSink(muxer_for(self._spec.format), connection, self._live)
        with self._lock:
            self._players = {**players, Channel(sink, self._meter, self._live, lambda failure: None): sink}
        self._visited.set()
