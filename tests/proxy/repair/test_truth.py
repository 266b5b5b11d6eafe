"""Whatever is lost, and however it is hidden: a clean frame is exact, and frames never outnumber the pictures sent.

MENDCAST_SEED is the first seed, and MENDCAST_SEEDS their number. MENDCAST_FUZZ_SECONDS runs each test that long.
"""

import random

import pytest

from proxy.frame import FrameState
from tests.support import ordeals
from tests.support.fuzz import fuzz
from tests.support.ordeals import COUNT, GOP, STREAMS, repair_live
from tests.support.pipeline import repair

CLOCKS = ["even", "even", "even", "jitter", "grid", "varying", "back"]
INSIDE_SLICES = ("renumbered", "cut")  # with no gap: only `hold` promises to find all of that


def fingerprint(planes):
    return hash(b"".join(plane.tobytes() for plane in planes))


def suffer(sent, rng):
    """What arrives, and what was done to it."""
    fault = rng.choice(["outage", "outage", "scattered", "renumbered", "slice", "cut"])
    clock, carrier = rng.choice(CLOCKS), "rtp" if fault == "renumbered" else rng.choice(["rtp", "rtp", "ts"])
    restamp = ordeals.odd_clock(clock, rng)
    pictures = [(restamp(stamp), units) for stamp, units in sent.pictures]
    if fault == "slice":
        pictures = ordeals.spoilt(sent, pictures, rng, lambda unit: [])
    elif fault == "cut":
        pictures = ordeals.spoilt(
            sent, pictures, rng, lambda unit: [unit[: max(3, int(len(unit) * rng.uniform(0.1, 0.9)))]]
        )
    packets = (ordeals.as_rtp if carrier == "rtp" else ordeals.as_ts)(sent.codec, pictures)
    if fault == "outage":
        packets = ordeals.outage(packets, rng, rng.randint(0, 2 * GOP) * len(pictures) // COUNT)
    elif fault == "scattered":
        packets = ordeals.scattered(packets, rng, rng.choice([0.01, 0.04, 0.15]))
    elif fault == "renumbered":
        packets = ordeals.numbered(ordeals.scattered(packets, rng, 0.02))
    return ordeals.datagrams(packets, COUNT / len(pictures) / 30), (fault, clock, carrier)


@pytest.mark.parametrize("name", STREAMS)
def test_clean_frames_are_exact_and_frames_never_outnumber_pictures(name):
    sent = ordeals.stream(name)
    exact = {fingerprint(planes) for planes in sent.truth}

    def attempt(seeded):
        rng = random.Random(f"{name} {seeded.random()}")
        received, story = suffer(sent, rng)
        run, on_damage = rng.choice([repair, repair_live]), rng.choice(["conceal", "hold"])
        if story[0] in INSIDE_SLICES:
            on_damage = "hold"
        frames, _ = run(received, method="copy", on_damage=on_damage)
        vouched = (FrameState.CLEAN, FrameState.HELD)
        wrong = [
            at for at, frame in enumerate(frames) if frame.state in vouched and fingerprint(frame.planes) not in exact
        ]
        assert not wrong, (story, run.__name__, on_damage, wrong)
        assert len(frames) <= COUNT, (story, run.__name__, on_damage, len(frames))

    fuzz(attempt, 5)
