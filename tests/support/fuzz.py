"""Seeded fuzzing: a few fixed rounds by default, and new seeds for MENDCAST_FUZZ_SECONDS a test when that is set.

MENDCAST_SEED is the first seed, and MENDCAST_SEEDS the number of rounds.
"""

import os
import random
import time
from itertools import count

TELLING = [b"\0", b"\xff", b"\x47", b"\x80", b"\0\0\1", b"\0\0\0\0", b"\xff\xff\xff\xff", b"\r\n", b"9" * 30, b"$"]


def fuzz(attempt, rounds):
    """Calls `attempt(rng)` for each round. A failure names its seed."""
    seconds = float(os.environ.get("MENDCAST_FUZZ_SECONDS", 0))
    end, cpu_before = time.monotonic() + seconds, time.process_time()
    first = int(os.environ.get("MENDCAST_SEED", time.time_ns() if seconds else 0))
    for seed in count(first) if seconds else range(first, first + int(os.environ.get("MENDCAST_SEEDS", rounds))):
        try:
            attempt(random.Random(seed))
        except Exception as error:
            error.add_note(f"seed {seed}")
            raise
        if seconds and time.monotonic() > end:
            print(f"{seed - first + 1} inputs in {time.process_time() - cpu_before:.0f} s of CPU")
            return


def mutate(data, rng, edits=3):
    """Headers come first, so half of the edits fall in the first few bytes."""
    data = bytearray(data)
    for _ in range(rng.randint(1, edits)):
        at = rng.randrange(1 + (len(data) if rng.random() < 0.5 else min(len(data), 32)))
        match rng.randrange(6):
            case 0:
                data[at : at + 1] = rng.randbytes(1)
            case 1 if at < len(data):
                data[at] ^= 1 << rng.randrange(8)
            case 2:
                word = rng.choice(TELLING)
                data[at : at + len(word)] = word
            case 3:
                data[at:at] = rng.choice(TELLING)
            case 4:
                del data[at : at + rng.randrange(40)]
            case 5 if rng.random() < 0.3:
                del data[at:]
    return bytes(data)
