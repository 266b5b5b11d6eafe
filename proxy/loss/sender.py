"""Plays datagrams to an address in real time."""

import time
from collections.abc import Callable, Iterable, Iterator

from proxy.inputs.datagram import Datagram
from proxy.loss.address import Target
from proxy.loss.outlet import STOP_CHECK_S, Outlet

_MAX_CATCH_UP_S = 0.5  # after a longer stall the clock is set back, so that no flood follows


def play(datagrams: Iterable[Datagram], target: Target, stopped: Callable[[], bool] = lambda: False) -> None:
    """Send each when its time has come, counted from now."""
    for datagram in _when_due(datagrams, stopped, time.sleep):
        target.send(datagram.data)


def play_and_resend(datagrams: Iterable[Datagram], outlet: Outlet, stopped: Callable[[], bool]) -> None:
    """The same, through an outlet that is served in the pauses."""
    for datagram in _when_due(datagrams, stopped, outlet.serve):
        outlet.push(datagram)
        outlet.serve(0)
    outlet.linger(stopped)


def _when_due(
    datagrams: Iterable[Datagram], stopped: Callable[[], bool], wait: Callable[[float], None]
) -> Iterator[Datagram]:
    """With their times on this machine's clock."""
    origin = None
    for datagram in datagrams:
        now = time.monotonic()
        if origin is None or now - origin - datagram.time > _MAX_CATCH_UP_S:
            origin = now - datagram.time
        while (wait_s := origin + datagram.time - time.monotonic()) > 0 and not stopped():
            wait(min(wait_s, STOP_CHECK_S))
        if stopped():
            return
        yield datagram._replace(time=origin + datagram.time)


def from_zero(datagrams: Iterable[Datagram]) -> Iterator[Datagram]:
    """On a clock that starts at 0 and never runs back, as that of a merged capture may."""
    elapsed, previous = 0.0, None
    for datagram in datagrams:
        elapsed += 0 if previous is None else max(0, datagram.time - previous)
        previous = datagram.time
        yield datagram._replace(time=elapsed)
