"""An RTSP input: one session after another, for as long as the proxy runs.

A wrong login or an unsupported codec ends it, unless video has flowed before. Anything else is tried again.
"""

import asyncio
import logging
import ssl
from time import monotonic

from proxy.errors import MendcastError, UsageError
from proxy.inputs.base import InputSettings, LiveInput
from proxy.inputs.rtsp.messages import ProtocolError
from proxy.inputs.rtsp.session import Session, TransportFailed
from proxy.inputs.rtsp.url import parse_url
from proxy.system.descriptors import cause_of
from proxy.transport.settings import Address

log = logging.getLogger(__name__)

FIRST_RETRY_SECONDS = 0.5
LONGEST_RETRY_SECONDS = 10.0


class RtspInput(LiveInput):
    def __init__(self, text: str, settings: InputSettings) -> None:
        super().__init__()
        self._url = parse_url(text)
        self.name = str(self._url)
        if settings.fec or settings.interface or settings.rtcp_to:
            raise UsageError("--fec, --interface and --rtcp-to do not apply to an RTSP input; leave them out")
        if self._url.scheme == "rtsps" and settings.rtsp_transport == "udp":
            raise UsageError("rtsps:// carries its video inside the connection; leave out --rtsp-transport udp")
        self._settings = settings
        self._over_tcp = settings.rtsp_transport == "tcp" or self._url.scheme == "rtsps"
        self._may_switch = settings.rtsp_transport == "auto" and not self._over_tcp
        self._has_played = False
        self._session: Session | None = None
        self._task: asyncio.Task[None] | None = None

    async def start(self) -> None:
        self.trouble = f"connecting to {self.name}"
        self._task = asyncio.create_task(self._run())

    async def close(self) -> None:
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])

    async def send_rtcp(self, data: bytes, peer: Address | None) -> None:
        """Whatever the settings: some servers end a session that sends no receiver reports."""
        if self._session:
            await self._session.send_rtcp(data)

    def collect_drops(self) -> None:
        if self._session:
            self._session.collect_drops()

    async def _run(self) -> None:
        delay = FIRST_RETRY_SECONDS
        try:
            while True:
                began = monotonic()
                self._session = session = Session(self._url, self._over_tcp, self)
                await self._play(session)
                if session.heard_at - began > LONGEST_RETRY_SECONDS:
                    delay = FIRST_RETRY_SECONDS
                self.wake()
                await asyncio.sleep(delay)
                delay = min(2 * delay, LONGEST_RETRY_SECONDS)
        except Exception as error:  # the reader must hear of it, or it would wait for ever
            self.fail(error)

    async def _play(self, session: Session) -> None:
        """Returns when the session has failed in a way that is worth another try."""
        try:
            await session.play()
            self.trouble = None
            await session.watch()
        except ssl.SSLCertVerificationError as error:
            raise MendcastError(
                f"{self.name} has an untrusted certificate ({error.verify_message}); name its issuer in SSL_CERT_FILE"
            ) from None
        except MendcastError as error:
            if not self._has_played:
                raise
            self.trouble = str(error)
        except (ProtocolError, OSError, UnicodeError) as error:
            self.trouble = f"{self.name}: {_cause(error)}; trying again"
            if isinstance(error, TransportFailed) and self._may_switch:
                self._over_tcp = not self._over_tcp
                self.trouble += " over TCP" if self._over_tcp else " over UDP"
                log.warning("%s", self.trouble)
        finally:
            self._has_played |= session.heard_at > 0
            await session.close()


def _cause(error: Exception) -> str:
    if isinstance(error, TimeoutError):
        return "no answer"
    if isinstance(error, OSError) and not isinstance(error, ssl.SSLError):
        return cause_of(error) or "cannot connect"
    return str(error)
