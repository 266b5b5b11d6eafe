"""The entry point: finds the sub-commands, runs one, and turns failures into one line and an exit status.

Command modules import their heavy dependencies inside `run`, so that `--help` is quick.
"""

import argparse
import importlib
import logging
import os
import pkgutil
import re
import signal
import sys
from typing import NoReturn

from proxy.cli import commands
from proxy.cli.signals import interrupt_on_termination
from proxy.cli.status import limit_log_rate
from proxy.errors import MendcastError, UsageError

# A camera's URL, given in the wrong place, is echoed by errors that know nothing of URLs. As a path it loses a slash.
_LOGIN = re.compile(r"(\w://?)(?!USER:PASSWORD@)[^\s/:\[]*:\S*@")
_CAMERA_PATH = re.compile(r"(rtsps?://?[^\s/?]+)[/?]\S*=\S*", re.IGNORECASE)  # as in /stream?password=x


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
    # A supervisor may start us without them.
    sys.stdin = sys.stdin or open(os.devnull)
    sys.stderr = sys.stderr or open(os.devnull, "w")
    logging.basicConfig(format="mendcast: %(message)s", level=logging.WARNING)
    logging.getLogger("proxy").setLevel(logging.INFO)
    on_termination = signal.getsignal(signal.SIGTERM)
    try:
        interrupt_on_termination()
        _run(argv)
    except MendcastError as error:
        return _fail(str(error), 2 if isinstance(error, UsageError) else 1)
    except (KeyboardInterrupt, BrokenPipeError):
        pass
    except OSError as error:
        return _fail(f"{error.filename or 'system error'}: {error.strerror or error}")
    except MemoryError:
        return _fail("out of memory; free some, or use fewer or smaller streams")
    except Exception as error:
        if sys.flags.dev_mode:
            raise
        return _fail(f"internal error: {error!r}; set PYTHONDEVMODE=1 for the traceback, and report it")
    finally:
        signal.signal(signal.SIGTERM, on_termination)
    return 0


def _run(argv: list[str] | None) -> None:
    arguments = build_parser().parse_args(argv)
    if arguments.run is None:
        raise UsageError("name a command; try 'mendcast demo', or see 'mendcast --help'")
    limit_log_rate()
    arguments.run(arguments)


def _fail(message: str, status: int = 1) -> int:
    """One line, without passwords, whatever the names in the message hold."""
    message = _CAMERA_PATH.sub(r"\1/...", _LOGIN.sub(r"\1...@", message))
    line = "".join(character if character.isprintable() else repr(character)[1:-1] for character in message)
    print(f"mendcast: {line}", file=sys.stderr)
    return status
