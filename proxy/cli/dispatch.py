"""Finds the sub-commands, runs one, and turns failures into one line and an exit status.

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
from proxy.cli.signals import was_interrupted
from proxy.cli.status import limit_log_rate
from proxy.errors import MendcastError, UsageError
from proxy.redact import note_arguments, redact


class _Redacting(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return "\n".join(map(redact, super().format(record).split("\n")))


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}; see '{self.prog} --help'")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        others = f"PyAV {version('av')}, numba {version('numba')}, Python {sys.version.split()[0]}"
        print(f"mendcast {version('mendcast')} ({others})")
        parser.exit()


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="mendcast", description="Conceal packet loss between a network and a video player.")
    parser.add_argument(
        "--version", action=_Version, nargs=0, help="show the version, and those of the decoder and compiler"
    )
    parser.set_defaults(run=None)
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND")
    for found in pkgutil.iter_modules(commands.__path__):
        module = importlib.import_module(f"{commands.__name__}.{found.name}")
        summary = (module.__doc__ or "").partition("\n")[0]
        subparser = subparsers.add_parser(found.name, help=summary, description=module.__doc__, allow_abbrev=False)
        module.add_arguments(subparser)
        subparser.set_defaults(run=module.run)
    return parser


def dispatch(argv: list[str] | None) -> int:
    argv = sys.argv[1:] if argv is None else argv
    note_arguments(argv)
    # Nothing here multiplies large matrices, and an idle BLAS pool costs start-up time and CPU.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A supervisor may start us without them.
    sys.stdin = sys.stdin or open(os.devnull)
    sys.stderr = sys.stderr or open(os.devnull, "w")
    handler = logging.StreamHandler()
    handler.setFormatter(_Redacting("mendcast: %(message)s"))
    logging.basicConfig(handlers=[handler], level=logging.WARNING)
    logging.getLogger("proxy").setLevel(logging.INFO)
    try:
        _run(argv)
    except BrokenPipeError:
        pass
    except Exception as error:
        if was_interrupted():
            raise
        message = redact(_describe(error))
        line = "".join(character if character.isprintable() else repr(character)[1:-1] for character in message)
        print(f"mendcast: {line}", file=sys.stderr)
        return 2 if isinstance(error, UsageError) else 1
    return 0


def _run(argv: list[str]) -> None:
    arguments = build_parser().parse_args(argv)
    if arguments.run is None:
        raise UsageError("name a command; try 'mendcast demo', or see 'mendcast --help'")
    limit_log_rate()
    arguments.run(arguments)


def _describe(error: Exception) -> str:
    if isinstance(error, MendcastError):
        return str(error)
    if isinstance(error, OSError):
        return f"{error.filename or 'system error'}: {error.strerror or error}"
    if isinstance(error, MemoryError):
        return "out of memory; free some, or use fewer or smaller streams"
    if sys.flags.dev_mode:
        raise error
    return f"internal error: {error!r}; set PYTHONDEVMODE=1 for the traceback, and report it"
