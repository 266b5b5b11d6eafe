"""What H.265's temporal vector prediction costs under loss: the same clips, encoded with it and without."""

import argparse
from dataclasses import replace
from pathlib import Path
from statistics import mean

from proxy.loss.link import Link
from proxy.loss.model import parse_model
from proxy.pipeline.offline import repair_datagrams
from proxy.trial.clip import Clip, load_clip
from proxy.trial.scenarios import SCENARIOS
from proxy.trial.scene import scene_clip
from proxy.trial.score import psnr
from proxy.trial.transmission import Transmission

FRAMES, SEEDS, MAX_HEIGHT = 90, 3, 360


def measure(clip: Clip, enabled: bool) -> tuple[float, float]:
    """Kilobits a second, and mean luma PSNR after repair."""
    camera = SCENARIOS["camera-h265"]
    sent = Transmission.of(clip, replace(camera, parameters=f"{camera.parameters}:temporal-mvp={enabled:d}"))
    figures = []
    for seed in range(SEEDS):
        shown = sent.repaired(repair_datagrams(sent.through(Link(parse_model(camera.loss), seed))))
        figures += [psnr(source[0], planes[0]) for source, planes in zip(clip.frames, shown, strict=True)]
    return sent.bits_per_second / 1000, mean(figures)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", nargs="*", type=Path, help="default: the generated scene")
    clips = [load_clip(path, FRAMES, MAX_HEIGHT) for path in parser.parse_args().clips]
    print("| Clip | With it | Without |\n|---|---|---|")
    for clip in clips or [scene_clip(FRAMES, 640, MAX_HEIGHT)]:
        cells = (f"{db:.1f} dB at {rate:.0f} kbit/s" for rate, db in (measure(clip, True), measure(clip, False)))
        print(f"| {clip.name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
