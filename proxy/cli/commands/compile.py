"""Compile the kernels now, so that the first stream starts at once.

They are kept in MENDCAST_CACHE_DIR, or else in mendcast/ under the user's cache folder.
"""

import argparse

from proxy.config.settings import MASK_KERNELS, StreamSettings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--method", default="auto", metavar="NAME", help="the concealment method (default: auto)")


def run(arguments: argparse.Namespace) -> None:
    from conceal.jit import cache_folder
    from proxy.errors import MendcastError
    from proxy.pipeline.kernels import prepare

    settings = StreamSettings(method=arguments.method)
    if cache_folder() is None:
        raise MendcastError("there is no folder to keep the kernels in; set MENDCAST_CACHE_DIR to a writable one")
    prepare([settings.method, "copy", MASK_KERNELS])
    print(f"The kernels are in {cache_folder()}")
