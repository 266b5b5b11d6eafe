from proxy.pipeline import kernels
from proxy.system.cores import usable_cores


def pytest_sessionstart(session):
    """Compile the main kernels once, on all cores, before the workers each would."""
    if not hasattr(session.config, "workerinput") and session.config.getoption("numprocesses"):
        kernels.prepare(["auto", "copy"])


def pytest_xdist_auto_num_workers():
    """One more than the cores, since many tests wait for a sender that keeps to real time."""
    return usable_cores() + 1
