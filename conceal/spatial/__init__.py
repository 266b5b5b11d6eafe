"""Methods that paint a hole from the samples around it, one a file.

Each has `paint(canvas: conceal.canvas.Canvas) -> None`. Files whose names start with an underscore are shared parts.
"""
