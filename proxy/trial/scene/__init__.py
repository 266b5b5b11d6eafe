"""Generated footage: a valley with a railway, filmed by a hand-held camera that travels sideways.

It has what makes real video hard to repair: layers at different depths, a camera that accelerates and shakes,
objects with their own motion, straight edges, and texture at every scale. The same arguments give the same frames.
"""

from proxy.trial.clip import Clip, check_length
from proxy.trial.scene.camera import RATE, scene_frames

__all__ = ["RATE", "scene_clip", "scene_frames"]


def scene_clip(count: int = 90, width: int = 640, height: int = 360) -> Clip:
    check_length(width, height, count)
    frames = scene_frames(width, height)
    return Clip("valley", [next(frames) for _ in range(count)], RATE)
