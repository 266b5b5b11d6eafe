from proxy.pipeline import kernels


def pytest_sessionstart(session):
    """Compile the main kernels once, on all cores, before the workers each would."""
    if not hasattr(session.config, "workerinput") and session.config.getoption("numprocesses"):
        kernels.prepare(["auto", "copy"])
