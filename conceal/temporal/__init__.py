"""Methods that recover motion vectors, one a file.

Each has `recover(motion: conceal.motion.Motion) -> None`, and sets `READS_SAMPLES = True` if it looks at more
than vectors. Files whose names start with an underscore are shared parts.
"""
