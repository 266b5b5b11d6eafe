"""Senders that answer NACKs, each behind a simulated link of its own."""

import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from heapq import merge

from proxy.inputs.datagram import Datagram
from proxy.loss.address import Endpoint, Target
from proxy.loss.link import Link
from proxy.loss.model import parse_model
from proxy.loss.outlet import STOP_CHECK_S, Outlet, wait_for
from proxy.trial.scene import RATE


def send_to_all(
    datagrams: Sequence[Datagram],
    ports: Sequence[int],
    loss: str,
    round_trip_ms: float,
    seed: int = 0,
    stopped: Callable[[], bool] = lambda: False,
) -> None:
    """In real time, with the loss each way. Each port has its own phase, as separate cameras do.

    The first picture is spared, as it holds the parameter sets.
    """
    model = parse_model(f"{loss},after=10ms,delay={round_trip_ms / 2}ms")
    with ExitStack() as stack:
        targets = [stack.enter_context(Target(Endpoint("rtp", "127.0.0.1", port))) for port in ports]
        outlets = [
            Outlet(target, Link(model, f"{seed} {at}"), Link(model, f"{seed} {at} back"), resend=True)
            for at, target in enumerate(targets)
        ]
        start = time.monotonic()
        schedules = [
            _schedule(datagrams, start + at / len(ports) / float(RATE), outlet) for at, outlet in enumerate(outlets)
        ]
        for datagram, outlet in merge(*schedules, key=lambda entry: entry[0].time):
            _serve(outlets, datagram.time, stopped)
            if stopped():
                return
            outlet.push(datagram)
        _serve(outlets, time.monotonic() + 2 * round_trip_ms / 1000, stopped)


def _schedule(datagrams: Iterable[Datagram], start: float, outlet: Outlet) -> Iterable[tuple[Datagram, Outlet]]:
    return ((each._replace(time=start + each.time), outlet) for each in datagrams)


def _serve(outlets: list[Outlet], until: float, stopped: Callable[[], bool]) -> None:
    while (wait_s := until - time.monotonic()) > 0 and not stopped():
        wait_for(outlets, min(wait_s, STOP_CHECK_S))
        for outlet in outlets:
            outlet.poll(time.monotonic())
