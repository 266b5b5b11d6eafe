"""Typical streams: how each is encoded and carried, and what its network tends to lose."""

from dataclasses import dataclass

from proxy.loss.coded import Carrier


@dataclass(frozen=True)
class Coding:
    """What the user may set in place of a scenario's own choice."""

    bit_rate: int | None = None  # bits a second
    qp: int | None = None
    gop: int | None = None  # pictures from one key picture, or start of an intra refresh, to the next
    slices: int | None = None  # in a picture


@dataclass(frozen=True)
class Scenario:
    summary: str
    encoder: str
    parameters: str  # the encoder's own, beside those that proxy.trial.encode sets for all
    carrier: Carrier
    loss: str  # a loss model that begins with its rate
    coding: Coding = Coding()

    def loss_times(self, factor: float) -> str:
        percent, _, settings = self.loss.partition("%")
        return f"{float(percent) * factor:g}%{settings}"


_LOW_DELAY = "bframes=0:rc-lookahead=0"

SCENARIOS = {
    "slices": Scenario(
        "H.264 over RTP, one slice a packet", "libx264", f"{_LOW_DELAY}:slice-max-size=1150", Carrier.RTP, "5%"
    ),
    "camera": Scenario("H.264 over RTP, one slice a picture", "libx264", _LOW_DELAY, Carrier.RTP, "3%"),
    "drone": Scenario(
        "H.264 over RTP, CAVLC, intra refresh, 4 slices",
        "libx264",
        f"{_LOW_DELAY}:cabac=0:8x8dct=0:weightp=0:intra-refresh=1:slices=4",
        Carrier.RTP,
        "5%,burst=3",
    ),
    "pyramid": Scenario(
        "H.264 over RTP, B pyramid, 4 slices",
        "libx264",
        "bframes=3:b-adapt=0:b-pyramid=normal:slices=4",
        Carrier.RTP,
        "3%,burst=2",
    ),
    "camera-h265": Scenario("H.265 over RTP, one slice a picture", "libx265", _LOW_DELAY, Carrier.RTP, "3%"),
    "ts-h264": Scenario("H.264 in a transport stream, B pictures", "libx264", "bframes=2", Carrier.TS, "2%"),
    "ts-h265": Scenario("H.265 in a transport stream, B pictures", "libx265", "bframes=2", Carrier.TS, "2%"),
    "ts-mpeg2": Scenario("MPEG-2 in a transport stream, B pictures", "mpeg2video", "bf=2", Carrier.TS, "2%"),
}
