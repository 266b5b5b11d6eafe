"""Where no viewer waits, nothing needs healing: events are held back until no late packet can change them."""

from collections import deque

from proxy.units import Audio, Checkpoint, Event, Replay, Settled


class HoldBack:
    def __init__(self) -> None:
        self._held: deque[Event] = deque()
        self._settled = 0

    def take(self, events: list[Event], separate_audio: bool = False) -> list[Event]:
        """Those that are now certain, without any checkpoint or replay. A replay lacks `separate_audio`."""
        held = self._held
        for event in events:
            if isinstance(event, Settled):
                self._settled = event.checkpoint
            elif isinstance(event, Replay):
                self._replace(event, separate_audio)
            else:
                held.append(event)
        certain: list[Event] = []
        while held and not (isinstance(held[0], Checkpoint) and held[0].number > self._settled):
            if not isinstance(event := held.popleft(), Checkpoint):
                certain.append(event)
        return certain

    def _replace(self, replay: Replay, keeps_audio: bool) -> None:
        replaced, events = [], [*replay.events]
        while (event := self._held.pop()) != Checkpoint(replay.checkpoint):
            replaced.append(event)
        for place, event in enumerate(reversed(replaced)):
            if keeps_audio and isinstance(event, Audio):
                events.insert(place, event)
        self._held += events
