"""How many packets may be asked for.

On a link that is full, each resent packet pushes out another, so the requests grow until they meet the budget, and by
then a fifth of the stream is lost. Loss that high for a second is therefore taken for congestion, whatever its cause,
and asking pauses: four times as long each time that it recurs.
"""

from math import exp, inf

from metrics.network import NetworkStats

BUDGET_SHARE = 1 / 3  # requests for each packet of the stream
_BUDGET_MEMORY_SECONDS = 1.5  # what is not spent fades, leaving enough for an outage of half a second
_BUDGET_FLOOR = 48  # packets on top of that, for a thin stream and for the first key picture
CONGESTED_LOSS = 0.2
_WINDOW_SECONDS = 0.3  # at least; one fade touches two windows at most
_WINDOW_PACKETS = 20
_WINDOWS_IN_A_ROW = 3  # to pause, or to resume; one fewer to pause again
_RECURS_WITHIN_SECONDS = 15.0
_FIRST_PAUSE_SECONDS = 2.0
_LONGEST_PAUSE_SECONDS = 32.0
_UNANSWERED_REQUESTS = 16
_UNANSWERED_SECONDS = 2.0
PROBE_SECONDS = 1.0


class Throttle:
    def __init__(self, stats: NetworkStats, now: float) -> None:
        self.is_congested = False
        self.is_unanswered = False
        self._stats = stats
        self._budget, self._budget_at = float(_BUDGET_FLOOR), now
        self._window_start, self._packets, self._lost = now, 0, 0
        self._windows_against = 0  # in a row, that contradict `is_congested`
        self._pause, self._changed_at = 0.0, -inf
        self._unanswered, self._unanswered_since = 0, now
        self._probed_at = -inf
        self._publish()

    def note_packets(self, packets: int, lost: int, now: float) -> None:
        """The stream has advanced by so many, and `lost` of them did not come."""
        kept = exp(min(0.0, self._budget_at - now) / _BUDGET_MEMORY_SECONDS)
        self._budget = kept * self._budget + (1 - kept) * _BUDGET_FLOOR + BUDGET_SHARE * packets
        self._budget_at = now
        self._packets += packets
        self._lost += lost
        if now >= self._window_start + _WINDOW_SECONDS and self._packets >= _WINDOW_PACKETS:
            self._judge(self._lost > CONGESTED_LOSS * self._packets, now)
            self._window_start, self._packets, self._lost = now, 0, 0

    def note_answer(self) -> None:
        self._unanswered, self.is_unanswered = 0, False
        self._publish()

    def grant(self, wanted: int, now: float, in_time: bool) -> int:
        """All, as part of a gap heals nothing; or none; or one, to learn whether answers come, and `in_time`."""
        if self._unanswered >= _UNANSWERED_REQUESTS and now >= self._unanswered_since + _UNANSWERED_SECONDS:
            self.is_unanswered = True
            self._publish()
        if self.is_unanswered or not in_time:
            if now < self._probed_at + PROBE_SECONDS:
                return 0
            wanted, self._probed_at = 1, now
        if self.is_congested or wanted > self._budget:
            return 0
        self._budget -= wanted
        if not self._unanswered:
            self._unanswered_since = now
        self._unanswered += wanted
        return wanted

    def _judge(self, is_bad: bool, now: float) -> None:
        self._windows_against = 0 if is_bad == self.is_congested else self._windows_against + 1
        recurs = not self.is_congested and now < self._changed_at + _RECURS_WITHIN_SECONDS
        if self._windows_against < _WINDOWS_IN_A_ROW - recurs or not is_bad and now < self._changed_at + self._pause:
            return
        if is_bad:
            self._pause = min(4 * self._pause, _LONGEST_PAUSE_SECONDS) if recurs else _FIRST_PAUSE_SECONDS
        self.is_congested, self._changed_at, self._windows_against = is_bad, now, 0
        self._publish()

    def _publish(self) -> None:
        self._stats.requests_paused["congestion"] = int(self.is_congested)
        self._stats.requests_paused["unanswered"] = int(self.is_unanswered)
