"""The one text form of a simulated link, such as `3%,burst=4,delay=20ms`. docs/loss.md lists the settings."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from proxy.errors import UsageError
from proxy.loss.patterns import GilbertElliott, Independent, Outage, Pattern, Periodic, Replay
from proxy.loss.quantities import parse_count, parse_number, parse_rate, parse_seconds
from proxy.loss.trace import read_trace

MAX_DELAY_S = 60  # delayed packets are held in memory


@dataclass(frozen=True)
class LossModel:
    patterns: tuple[Pattern, ...] = ()  # a packet is lost if any of them says so
    after_s: float = 0.0  # nothing is lost before this
    delay_s: float = 0.0
    jitter_s: float = 0.0
    reorder_rate: float = 0.0
    hold_s: float = 0.005  # how much later than its neighbours a reordered packet comes
    duplicate_rate: float = 0.0
    trace: Path | None = None
    record: Path | None = None

    @property
    def files(self) -> list[Path]:
        """Those that no output may overwrite."""
        return [path for path in (self.trace, self.record) if path]


def _parse_burst(text: str) -> float:
    if (packets := parse_number(text)) < 1:
        raise ValueError("a burst is at least 1 packet")
    return packets


def _parse_periodic(text: str) -> Periodic:
    lost, _, period = text.partition("/")
    pattern = Periodic(parse_count(lost.strip()), parse_count(period.strip()))
    if not 0 < pattern.lost <= pattern.period:
        raise ValueError("expected LOST/PERIOD with LOST from 1 to PERIOD")
    return pattern


def _parse_outage(text: str) -> Outage:
    mark = "@" if "@" in text else "/"
    if text.count(mark) != 1:
        raise ValueError("expected LENGTH/PERIOD or LENGTH@START")
    length_s, other_s = (parse_seconds(part.strip()) for part in text.split(mark))
    if mark == "@":
        return Outage(length_s, start_s=other_s)
    if length_s >= other_s:
        raise ValueError("the outage must be shorter than its period")
    return Outage(length_s, start_s=other_s - length_s, period_s=other_s)


def _parse_delay(text: str) -> float:
    if (seconds := parse_seconds(text)) > MAX_DELAY_S:
        raise ValueError(f"the limit is {MAX_DELAY_S}s")
    return seconds


def _parse_path(text: str) -> Path:
    if not text or not text.isprintable():
        raise ValueError("expected a file name")
    return Path(text).expanduser() if text.startswith("~/") else Path(text)


class _Setting(NamedTuple):
    parse: Callable[[str], Any]
    example: str
    field: str | None = None  # of LossModel, where the value goes there as it is
    needs: str | None = None


_SETTINGS = {
    "rate": _Setting(parse_rate, "3%"),
    "burst": _Setting(_parse_burst, "3%,burst=4", needs="rate"),
    "good": _Setting(parse_rate, "3%,burst=20,good=0.1%,bad=50%", needs="burst"),
    "bad": _Setting(parse_rate, "3%,burst=20,good=0.1%,bad=50%", needs="burst"),
    "periodic": _Setting(_parse_periodic, "periodic=2/100"),
    "outage": _Setting(_parse_outage, "outage=200ms/5s"),
    "trace": _Setting(_parse_path, "trace=lost.txt", "trace"),
    "after": _Setting(parse_seconds, "3%,after=1s", "after_s"),
    "delay": _Setting(_parse_delay, "delay=20ms", "delay_s"),
    "jitter": _Setting(_parse_delay, "jitter=5ms", "jitter_s"),
    "reorder": _Setting(parse_rate, "reorder=1%", "reorder_rate"),
    "hold": _Setting(_parse_delay, "reorder=1%,hold=10ms", "hold_s", needs="reorder"),
    "duplicate": _Setting(parse_rate, "duplicate=1%", "duplicate_rate"),
    "record": _Setting(_parse_path, "3%,record=lost.txt", "record"),
}


def parse_model(text: str) -> LossModel:
    """Raises UsageError, with a good example, for a bad model or trace file."""
    values: dict[str, Any] = {}
    for item in text.split(","):
        name, value = _parse_item(item.strip())
        if name in values:
            raise _refusal(name, f"{name} is given twice")
        values[name] = value
    for name in values:
        if (needed := _SETTINGS[name].needs) and needed not in values:
            raise _refusal(name, f"{name} needs a {needed} setting")
    if "trace" in values and "record" in values and values["trace"].resolve() == values["record"].resolve():
        raise _refusal("record", "record would overwrite the trace that is replayed")
    fields = {field: value for name, value in values.items() if (field := _SETTINGS[name].field)}
    return LossModel(_patterns(values), **fields)


def _refusal(name: str, reason: str) -> UsageError:
    return UsageError(f"bad loss model: {reason}; for example '{_SETTINGS[name].example}'")


def _parse_item(item: str) -> tuple[str, Any]:
    name, equals, value = item.partition("=")
    name = name.strip().lower()
    if not equals and name not in _SETTINGS:
        name, value = "rate", item
    if name not in _SETTINGS:
        raise _refusal("burst", f"unknown setting {name!r} (known: {', '.join(_SETTINGS)})")
    try:
        return name, _SETTINGS[name].parse(value.strip())
    except ValueError as error:
        raise _refusal(name, f"in {item!r}, {error}") from None


def _patterns(values: dict[str, Any]) -> tuple[Pattern, ...]:
    patterns: list[Pattern] = []
    if "burst" in values:
        patterns.append(_bursts(values))
    elif "rate" in values:
        patterns.append(Independent(values["rate"]))
    patterns += [values[name] for name in ("periodic", "outage") if name in values]
    if "trace" in values:
        patterns.append(Replay(read_trace(values["trace"])))
    return tuple(patterns)


def _bursts(values: dict[str, Any]) -> GilbertElliott:
    chain = GilbertElliott(values["rate"], values["burst"], values.get("good", 0.0), values.get("bad", 1.0))
    if not chain.rate_in_good <= chain.rate < chain.rate_in_bad:
        raise _refusal("good", "with bursts the rate must be at least good (0% unless set) and below bad (100%)")
    # The good state lasts at least one packet between two bursts.
    shortest = chain.bad_share / (1 - chain.bad_share)
    if chain.burst_packets < shortest - 1e-9:
        raise _refusal("burst", f"at this rate bursts cannot average under {shortest:.3g} packets")
    return chain
