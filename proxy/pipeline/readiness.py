"""Which kernels this process has, while the first start compiles them. A part is a codec's name, or a method's."""

import threading


class Readiness:
    def __init__(self) -> None:
        self.compiling = threading.Event()
        self.missing: set[str] = set()
        self.wanted: set[str] = set()  # by a stream that is doing without

    def has(self, *parts: str) -> bool:
        """Whether they are loaded. Those that are not are compiled next."""
        self.wanted.update(parts)
        return self.missing.isdisjoint(parts)


READINESS = Readiness()
