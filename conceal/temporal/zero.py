"""No motion: temporal replacement.

Source: a baseline in Jeong and Hong 2005 and in Suh 2006.
"""

from conceal.motion import Motion


def recover(motion: Motion) -> None:
    """Lost vectors start at zero."""
