"""List the concealment methods, with their sources.

Give one to --method. TEMPORAL+SPATIAL pairs any two: the spatial one repairs intra pictures, the temporal one
the rest.
"""

import argparse
import shutil
import textwrap

from conceal import outside, registry

_NAME_WIDTH = 14


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """There are none."""


def run(arguments: argparse.Namespace) -> None:
    print("Whole methods")
    for name, summary in {**registry.WHOLE, "ffmpeg": "libavcodec's own concealment, for comparison."}.items():
        _print_wrapped(name, summary)
    headings = {
        registry.TEMPORAL: f"Temporal methods; alone, each is paired with {registry.DEFAULT_SPATIAL}",
        registry.SPATIAL: f"Spatial methods; alone, each is paired with {registry.DEFAULT_TEMPORAL}",
    }
    entries = registry.entries()
    for kind, heading in headings.items():
        print(f"\n{heading}")
        for entry in (entry for entry in entries if entry.kind == kind):
            _print_wrapped(entry.name, entry.summary)
            if entry.source:
                _print_wrapped("", f"Source: {entry.source}")
    if installed := [point for name, point in outside.installed().items() if registry.is_outside(name)]:
        print("\nFrom other packages")
        for point in installed:
            _print_wrapped(point.name, f"{point.value}, of {point.dist.name if point.dist else 'no package'}")
    print("\nPair any two as TEMPORAL+SPATIAL, for example: --method iema+weighted")
    print("Name a class of your own as MODULE:CLASS, for example: --method my_methods:Median")


def _print_wrapped(name: str, text: str) -> None:
    width = max(shutil.get_terminal_size((120, 24)).columns, 3 * _NAME_WIDTH)
    print(
        textwrap.fill(text, width, initial_indent=f"  {name} ".ljust(_NAME_WIDTH), subsequent_indent=" " * _NAME_WIDTH)
    )
