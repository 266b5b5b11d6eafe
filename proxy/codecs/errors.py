"""The sender's errors, which are a different type from ours."""

MAX_SAMPLES = 8192 * 4352  # 8K in whole coding blocks
MAX_SIDE = 8192


class BitstreamError(Exception):
    """The sender's bytes break the standard. Costs the unit, and is counted."""


class LimitError(BitstreamError):
    """The stream asks for more than a stated limit."""


def check_size(width: int, height: int) -> None:
    """Refuse a picture size before any memory is set aside for it."""
    if not (0 < width <= MAX_SIDE and 0 < height <= MAX_SIDE and width * height <= MAX_SAMPLES):
        raise LimitError(f"a picture of {width}x{height} is past the limit of 8K")
