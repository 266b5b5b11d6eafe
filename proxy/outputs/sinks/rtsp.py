"""Publishes to an RTSP server, and begins again at a key frame whenever the server refuses or goes.

PyAV keeps the GIL while a muxer opens or closes, which would let a silent server stop every stream. So RTSP runs behind
libavformat's `fifo` muxer, on that one's thread. Its queue holds one packet: a write then waits, without the GIL, for
the one before, and fails once that has. A writer is closed only when its thread has had the time to end.
"""

import contextlib
import logging
import ssl
import time

import av

from proxy.errors import MendcastError
from proxy.outputs.content_package import ContentPackage
from proxy.outputs.encoded.muxer import ContainerWriter
from proxy.outputs.sinks.base import Sink, Unreachable
from proxy.outputs.sinks.datagrams import PlayClock
from proxy.outputs.spec import OutputSpec
from proxy.system.connections import limit_stalls

log = logging.getLogger(__name__)

TIMEOUT_SECONDS = 2.0  # for each answer
STALL_SECONDS = 4.0
RETRY_SECONDS = 1.0
_PACKAGES_TO_CONFIRM = 4  # the queue, the fifo's thread and the interleaver each take one without a server
_FILE_PATIENCE_SECONDS = 10.0  # for which `repair` tries, without dropping a frame


def _fifo_options() -> dict[str, str]:
    rtsp = f"rtsp_transport=tcp:timeout={round(TIMEOUT_SECONDS * 1e6)}:user_agent=mendcast:pkt_size=1400"
    issuers = ssl.get_default_verify_paths().cafile  # PyAV's own TLS library need not know where this system has them
    rtsp += ":tls_verify=1" + (f":ca_file='{issuers}'" if issuers else "")
    return {"fifo_format": "rtsp", "queue_size": "1", "format_opts": rtsp}


class RtspSink(Sink):
    def __init__(self, spec: OutputSpec, live: bool) -> None:
        self._spec, self._live = spec, live
        self._clock = PlayClock(live)
        self._writer: ContainerWriter | None = None
        self._taken: list[ContentPackage] = []  # by a writer that may have no server
        self._confirmed = False
        self._pending: list[ContentPackage] = []
        self._due = 0.0
        self._failure = "it has not answered yet"
        self._failing_since: float | None = None
        self._retry_at = self._closable_at = 0.0

    @property
    def in_doubt(self) -> bool:
        return not self._confirmed

    def load(self, package: ContentPackage) -> int:
        self._pending, self._due = [package], self._clock.due(package.frame.timestamp)
        return package.size

    def pump(self, limit_seconds: float) -> bool:
        wait = max(self._due, 0.0 if self._live else self._retry_at) - time.monotonic()
        if wait > 0:
            time.sleep(min(wait, limit_seconds))
            return False
        try:
            while self._pending:
                self._write(self._pending[0])
                del self._pending[0]
        except av.FFmpegError as error:
            self._fail(error)
            return False
        return True

    def close(self) -> None:
        if self._writer is not None and not self._confirmed:
            time.sleep(max(0.0, self._closable_at - time.monotonic()))
        self._drop_writer()

    def _write(self, package: ContentPackage) -> None:
        if self._retry_at:
            if not package.key or time.monotonic() < self._retry_at:
                raise Unreachable(self._failure)
            self._drop_writer()
        if self._writer is None:
            assert self._spec.container is not None
            self._writer = ContainerWriter(self._spec.container, self._spec.url, _fifo_options(), "fifo")
            self._retry_at, self._closable_at = 0.0, time.monotonic() + 2 * TIMEOUT_SECONDS
        self._writer.write(package)
        if not self._confirmed:
            self._taken.append(package)
            if len(self._taken) >= _PACKAGES_TO_CONFIRM:
                self._confirmed, self._taken, self._failing_since = True, [], None
                # libavformat ignores a failed write, and would go on for many minutes after the server lost its power.
                limit_stalls(self._spec.port, STALL_SECONDS)
                log.info("publishing to %s", self._spec.text)

    def _fail(self, error: av.FFmpegError) -> None:
        """The error's own text holds the URL, and so the password."""
        now, refused = time.monotonic(), isinstance(error, av.error.HTTPUnauthorizedError | av.error.HTTPForbiddenError)
        cause = "no RTSP answer came" if isinstance(error, av.InvalidDataError) else error.strerror
        server = "the server" + ", and that SSL_CERT_FILE names its issuer" * self._spec.url.startswith("rtsps")
        self._failure = f"{cause}; check {'the user and password' if refused else server}"
        self._retry_at, self._closable_at = now + RETRY_SECONDS, now
        self._pending, self._taken, self._confirmed = self._taken + self._pending, [], False
        self._failing_since = self._failing_since or now
        if self._live:
            raise Unreachable(self._failure) from None
        if refused or now - self._failing_since > _FILE_PATIENCE_SECONDS:
            raise MendcastError(f"cannot publish to {self._spec.text}: {self._failure}") from None

    def _drop_writer(self) -> None:
        writer, self._writer = self._writer, None
        if writer is not None:
            with contextlib.suppress(av.FFmpegError):
                writer.close()
