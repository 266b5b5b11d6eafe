"""Where no viewer waits, nothing needs healing: events are held back until no late packet can change them."""

from collections import deque

from proxy.units import Checkpoint, Event, Replay, Settled


class HoldBack:
    def __init__(self) -> None:
        self._held: deque[Event] = deque()
        self._settled = 0

    def take(self, events: list[Event]) -> list[Event]:
        """Those that are now certain, without any checkpoint or replay."""
        held = self._held
        for event in events:
            if isinstance(event, Settled):
                self._settled = event.checkpoint
            elif isinstance(event, Replay):
                while held.pop() != Checkpoint(event.checkpoint):
                    pass
                held += event.events
            else:
                held.append(event)
        certain = []
        while held and not (isinstance(held[0], Checkpoint) and held[0].number > self._settled):
            if not isinstance(event := held.popleft(), Checkpoint):
                certain.append(event)
        return certain
