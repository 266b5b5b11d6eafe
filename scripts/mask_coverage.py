"""How much of the real damage `Frame.inexact` covers, and how much of the picture it takes for that.

python -m scripts.mask_coverage foreman_cif.264 news_cif.mp4
"""

import argparse
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from proxy.config.settings import StreamSettings
from proxy.frame import Frame, FrameState
from proxy.loss.link import Link
from proxy.loss.model import parse_model
from proxy.pipeline.offline import repair_datagrams
from proxy.trial.clip import Planes, load_clip
from proxy.trial.scenarios import SCENARIOS, Coding
from proxy.trial.transmission import Transmission

TOLERANCE = 8
STREAMS = SCENARIOS | {
    "h265-no-tmvp": replace(SCENARIOS["camera-h265"], parameters="bframes=0:temporal-mvp=0"),
    "h265-refresh": replace(SCENARIOS["camera-h265"], parameters="bframes=0:intra-refresh=1:ref=1"),
    "temporal-direct": replace(SCENARIOS["pyramid"], parameters="bframes=3:b-adapt=0:direct=temporal:ref=3:slices=4"),
    "coarse": replace(SCENARIOS["drone"], coding=Coding(qp=40, slices=9)),
    "h265-coarse": replace(SCENARIOS["camera-h265"], coding=Coding(qp=40, slices=6)),
    "mbaff": replace(SCENARIOS["ts-h264"], parameters="bframes=2:interlaced=1"),
    "mpeg2-interlaced": replace(SCENARIOS["ts-mpeg2"], parameters="bf=2:flags=+ildct+ilme"),
}


def wrong_macroblocks(shown: Planes, exact: Planes) -> np.ndarray:
    """Those with a sample, of any plane, that is off by more than the tolerance."""
    maps = []
    for ours, theirs in zip(shown, exact, strict=True):
        wrong = np.abs(ours.astype(np.int32) - theirs) > TOLERANCE
        for axis in (0, 1):
            step = round(16 * ours.shape[axis] / shown[0].shape[axis])
            wrong = np.logical_or.reduceat(wrong, np.arange(0, wrong.shape[axis], step), axis)
        maps.append(wrong)
    return np.logical_or.reduce(maps)


def tally(frames: Iterable[Frame], exact: Iterable[Planes]) -> Counter[str]:
    """Macroblocks of the frames that are not clean."""
    counts: Counter[str] = Counter()
    for frame, planes in zip(frames, exact, strict=True):
        wrong = wrong_macroblocks(frame.planes, planes)
        counts.update(wrong=int(wrong.sum()), covered=int((wrong & frame.inexact).sum()))
        if frame.state is not FrameState.CLEAN:
            counts.update(all=wrong.size, masked=int(frame.inexact.sum()), painted=int((wrong & frame.concealed).sum()))
    return counts


def measure(sent: Transmission, loss: str, seeds: Sequence[int]) -> Counter[str]:
    exact = list(sent.by_libavcodec(sent.datagrams))
    counts: Counter[str] = Counter()
    for seed in seeds:
        frames = list(repair_datagrams(sent.through(Link(parse_model(loss), seed)), StreamSettings(mask=True)))
        counts += tally(frames, (exact[sent.index_of(frame.source_timestamp or 0)] for frame in frames))
    return counts


def row(name: str, counts: Counter[str]) -> str:
    wrong, every = max(1, counts["wrong"]), max(1, counts["all"])
    figures = f"{counts['covered'] / wrong:.2%} | {counts['masked'] / every:.0%} | {counts['wrong'] / every:.0%}"
    return f"| {name} | {figures} | {counts['painted'] / wrong:.0%} |".replace("%", " %")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", nargs="+", type=Path)
    parser.add_argument("--stream", action="append", choices=STREAMS)
    parser.add_argument("--loss", default="1%")
    parser.add_argument("--frames", type=int, default=90)
    parser.add_argument("--seeds", type=int, default=2)
    arguments = parser.parse_args()
    clips = [load_clip(path, arguments.frames) for path in arguments.clips]
    print("| Stream | Covered | Masked | Wrong | Covered by `concealed` |\n|---|---|---|---|---|")
    for name in arguments.stream or STREAMS:
        runs = (measure(Transmission.of(clip, STREAMS[name]), arguments.loss, range(arguments.seeds)) for clip in clips)
        print(row(name, sum(runs, Counter())), flush=True)


if __name__ == "__main__":
    main()
