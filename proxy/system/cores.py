"""How much can run at once."""

import os


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def give_way() -> None:
    """Lower this process's priority."""
    if hasattr(os, "nice"):
        os.nice(10)
