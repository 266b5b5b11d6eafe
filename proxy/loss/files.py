"""Writing results without harm to the files that are there."""

import os
from collections.abc import Iterable
from itertools import product
from pathlib import Path

from proxy.errors import MendcastError, UsageError
from proxy.inputs.capture import write_capture
from proxy.inputs.datagram import Datagram


def refuse_overwriting(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Under whatever name or link."""
    for output, given in product(outputs, inputs):
        linked = output.exists() and given.exists() and output.samefile(given)
        if linked or os.path.realpath(output) == os.path.realpath(given):
            raise UsageError(f"writing {output} would overwrite {given}; name another output with -o")


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise MendcastError(f"cannot make the folder {folder}: {error.strerror}; name another with -o") from None
    if not os.access(folder, os.W_OK | os.X_OK):
        raise MendcastError(f"cannot write in the folder {folder}; name another with -o")


def replace_capture(path: Path, datagrams: Iterable[Datagram]) -> None:
    """A run that fails leaves an existing file as it was."""
    try:
        if path.exists() and not path.is_file():
            write_capture(path, datagrams)
        else:
            _write_then_rename(Path(os.path.realpath(path)), datagrams)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise MendcastError(f"cannot write {path}: {error.strerror}; name another file") from None


def _write_then_rename(path: Path, datagrams: Iterable[Datagram]) -> None:
    unfinished = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        write_capture(unfinished, datagrams)
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)
