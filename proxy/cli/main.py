"""The entry point: finds the sub-commands, runs one, and turns failures into one line and an exit status.

Command modules import their heavy dependencies inside `run`, so that `--help` is quick.
"""

import argparse
import importlib
import logging
import os
import pkgutil
import sys
from typing import NoReturn

from proxy.cli import commands
from proxy.cli.status import limit_log_rate
from proxy.errors import MendcastError, UsageError


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}; see '{self.prog} --help'")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="mendcast", description="Conceal packet loss between a network and a video player.")
    parser.set_defaults(run=None)
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND")
    for found in pkgutil.iter_modules(commands.__path__):
        module = importlib.import_module(f"{commands.__name__}.{found.name}")
        summary = (module.__doc__ or "").partition("\n")[0]
        subparser = subparsers.add_parser(found.name, help=summary, description=module.__doc__, allow_abbrev=False)
        module.add_arguments(subparser)
        subparser.set_defaults(run=module.run)
    return parser


def main(argv: list[str] | None = None) -> int:
    # Nothing here multiplies large matrices, and an idle BLAS pool costs start-up time and CPU.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    logging.basicConfig(format="mendcast: %(message)s", level=logging.WARNING)
    logging.getLogger("proxy").setLevel(logging.INFO)
    try:
        arguments = build_parser().parse_args(argv)
        if arguments.run is None:
            raise UsageError("name a command; try 'mendcast demo', or see 'mendcast --help'")
        limit_log_rate()
        arguments.run(arguments)
    except MendcastError as error:
        print(f"mendcast: {error}", file=sys.stderr)
        return 2 if isinstance(error, UsageError) else 1
    except (KeyboardInterrupt, BrokenPipeError):
        pass
    except OSError as error:
        print(f"mendcast: {error.filename or 'system error'}: {error.strerror or error}", file=sys.stderr)
        return 1
    return 0
