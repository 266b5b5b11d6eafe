"""Generated footage: a valley with a railway, filmed by a hand-held camera that travels sideways.

It has what makes real video hard to repair: layers at different depths, a camera that accelerates and shakes,
objects with their own motion, straight edges, and texture at every scale. The same arguments give the same frames.
"""

import logging
from pathlib import Path

from proxy.trial.clip import Clip, check_length, load_clip
from proxy.trial.scene.camera import RATE, scene_frames

__all__ = ["RATE", "clip_or_scene", "scene_clip", "scene_frames"]

log = logging.getLogger(__name__)


def scene_clip(count: int = 90, width: int = 640, height: int = 360) -> Clip:
    check_length(width, height, count)
    frames = scene_frames(width, height)
    return Clip("valley", [next(frames) for _ in range(count)], RATE)


def clip_or_scene(path: Path | None, count: int, max_height: int) -> Clip:
    if path is not None:
        return load_clip(path, count, max_height)
    log.info("rendering %d frames of the scene", count)
    height = min(max_height, 360) // 2 * 2
    return scene_clip(count, height * 8 // 9 * 2, height)
