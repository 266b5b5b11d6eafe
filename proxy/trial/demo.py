"""One damaged stream, through libavcodec alone, through the live proxy and with healing, and the comparison."""

import asyncio
import logging
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image

from proxy.loss.link import Link
from proxy.trial.clip import Planes
from proxy.trial.healing import Healed
from proxy.trial.loopback import LiveRun, through_proxy
from proxy.trial.pictures import Panel, side_by_side, write_video
from proxy.trial.score import Score, bad_frame, score
from proxy.trial.transmission import Transmission

log = logging.getLogger(__name__)

PICTURE_NAME, VIDEO_NAME = "side-by-side.png", "side-by-side.mp4"
_NOTABLE_WAIT_S = 0.5


@dataclass(frozen=True)
class View:
    name: str
    frames: list[Planes]
    score: Score

    @classmethod
    def of(cls, name: str, shown: Iterator[Planes], sent: Transmission) -> "View":
        frames = list(shown)
        return cls(name, frames, score(sent.clip.frames, frames))


@dataclass(frozen=True)
class Demo:
    sent: Transmission
    link: Link
    live: LiveRun
    lossless: Score
    peer: View
    own: View
    healed: View
    healing: Healed

    @classmethod
    def run(cls, sent: Transmission, link: Link, method: str, healing: Healed) -> "Demo":
        received = sent.through(link)
        log.info("sending %.1f s of video through the proxy, on loopback", len(sent.clip.frames) / sent.video.rate)
        live = asyncio.run(through_proxy(received, method))
        log.info("decoding the same packets with libavcodec alone")
        peer = View.of("libavcodec", sent.by_libavcodec(received), sent)
        own = View.of("mendcast", sent.repaired(live.frames), sent)
        log.info("healing the same losses with packets that are resent after %d ms", healing.round_trip_ms)
        healed = View.of("with healing", healing.shown(method), sent)
        lossless = score(sent.clip.frames, sent.by_libavcodec(sent.datagrams))
        return cls(sent, link, live, lossless, peer, own, healed, healing)

    def write(self, folder: Path) -> None:
        self._sheet(bad_frame(self.peer.score.frame_psnr_db)).save(folder / PICTURE_NAME)
        write_video(folder / VIDEO_NAME, map(self._sheet, range(len(self.own.frames))), self.sent.video.rate)

    def _sheet(self, index: int) -> Image.Image:
        return side_by_side(
            [
                Panel(view.name, f"frame {index}, {view.score.frame_psnr_db[index]:.1f} dB", view.frames[index])
                for view in (self.peer, self.own, self.healed)
            ]
        )

    def report(self) -> str:
        clip, stats = self.sent.clip, self.live.stats
        peer_db = self.peer.score.psnr_db
        lines = [
            f"Stream    {clip.name}, {clip.width}x{clip.height}, {self.sent.bits_per_second / 1e6:.1f} Mbit/s, "
            f"{self.sent.scenario.summary}",
            f"Loss      {self.link.summary()}",
            f"Repair    {stats.repair.pictures_damaged} of {len(clip.frames)} pictures were hit; "
            f"{len(self.live.frames)} frames came out",
            f"Latency   {self._latency()}",
            f"Healing   if the sender resends after a round trip of {self.healing.round_trip_ms} ms: no picture waits, "
            f"and {self.healing.clean_share:.0%} of the frames are exact",
            "",
            f"{'':12}{'PSNR':>10}{'SSIM':>8}",
            _row("no loss", self.lossless),
            _row(self.peer.name, self.peer.score),
            *(
                _row(view.name, view.score) + f"   {view.score.psnr_db - peer_db:+.2f} dB"
                for view in (self.own, self.healed)
            ),
        ]
        return "\n".join(lines)

    def _latency(self) -> str:
        if not self.live.latencies_s:
            return "unknown"
        median, high = np.percentile(self.live.latencies_s, [50, 95]) * 1000
        text = f"{median:.1f} ms median, {high:.1f} ms at the 95th percentile, from last packet to frame"
        if self.live.waited_s > _NOTABLE_WAIT_S:
            text += (
                f"\n{'':10}(this machine is busy or slow: the sender waited {self.live.waited_s:.1f} s for the proxy)"
            )
        return text


def _row(name: str, quality: Score) -> str:
    return f"{name:12}{quality.psnr_db:7.2f} dB{quality.ssim:8.3f}"
