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

# Plausible figures, not measurements of a network.
PRESETS = {
    # spells of interference in which retries run out, and much jitter
    "wifi": "2%,burst=12,good=0.2%,bad=40%,delay=3ms,jitter=15ms",
    # little loss, a deep queue, and a handover every ten seconds
    "lte": "0.5%,burst=3,outage=150ms/10s,delay=35ms,jitter=25ms,reorder=0.2%,hold=8ms",
    # no retries: long fades, and an antenna null in each turn
    "drone": "6%,burst=40,good=1%,bad=50%,outage=250ms/8s,delay=5ms",
    # a managed network whose last mile meets impulse noise
    "iptv": "0.02%,outage=8ms/2s,delay=10ms,jitter=2ms",
}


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
    def needs_clock(self) -> bool:
        """Whether time decides what is lost."""
        return self.after_s > 0 or any(isinstance(pattern, Outage) for pattern in self.patterns)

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


def _parse_flag(text: str) -> str:
    if text not in ("0", "1"):
        raise ValueError("expected the flag that marks a lost packet, 0 or 1")
    return text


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
    "lost": _Setting(_parse_flag, "trace=flags.txt,lost=1", needs="trace"),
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
    items = [item.strip() for item in text.split(",")]
    preset = PRESETS[items.pop(0).lower()].split(",") if items[0].lower() in PRESETS else []
    values = _parse_items(preset) | _parse_items(items)
    for name in values:
        if (needed := _SETTINGS[name].needs) and needed not in values:
            raise _refusal(name, f"{name} needs a {needed} setting")
    if "trace" in values and "record" in values and values["trace"].resolve() == values["record"].resolve():
        raise _refusal("record", "record would overwrite the trace that is replayed")
    fields = {field: value for name, value in values.items() if (field := _SETTINGS[name].field)}
    return LossModel(_patterns(values), **fields)


def _parse_items(items: list[str]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for name, value in map(_parse_item, items):
        if name in values:
            raise _refusal(name, f"{name} is given twice")
        values[name] = value
    return values


def _refusal(name: str, reason: str) -> UsageError:
    return UsageError(f"bad loss model: {reason}; for example '{_SETTINGS[name].example}'")


def _parse_item(item: str) -> tuple[str, Any]:
    name, equals, value = item.partition("=")
    name = name.strip().lower()
    if not equals and name not in _SETTINGS:
        if name.isalpha():
            raise _refusal("rate", f"{item!r} is no rate; a model may also begin with one of {', '.join(PRESETS)}")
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
        patterns.append(Replay(read_trace(values["trace"], values.get("lost"))))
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
