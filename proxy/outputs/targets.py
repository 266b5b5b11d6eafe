"""Checks on where the outputs write, made before any is opened."""

import contextlib
import errno
import os
import stat
from collections.abc import Hashable, Sequence
from pathlib import Path

from proxy.errors import MendcastError, UsageError
from proxy.outputs.sinks.pipe import STDOUT
from proxy.outputs.spec import Kind, OutputSpec


def check_targets(specs: Sequence[OutputSpec], protected: Sequence[Path]) -> None:
    """Refuse an output that cannot be written, is an input, or is another output, under whatever name."""
    inputs = {_identity(path) for path in protected} - {None}
    taken: dict[Hashable, str] = {}
    for spec in specs:
        if spec.path:
            check_writable(spec.path)
        for identity in _identities(spec):
            if identity in inputs:
                raise UsageError(f"output {spec.text} would overwrite an input; name another file")
            if identity in taken:
                raise UsageError(f"outputs {taken[identity]} and {spec.text} are the same place; leave one out")
            taken[identity] = spec.text


def check_writable(path: Path) -> None:
    """Report now what opening the file would report at the first frame."""
    try:
        try:
            if stat.S_ISDIR(path.stat().st_mode):
                raise MendcastError(f"cannot write {path}: it is a folder; name a file in it")
            allowed = os.access(path, os.W_OK)
        except FileNotFoundError:
            folder = Path(os.path.realpath(path)).parent
            if not folder.is_dir():
                raise MendcastError(f"cannot write {path}: there is no folder {folder}; create it first") from None
            allowed = os.access(folder, os.W_OK | os.X_OK)
        if not allowed:
            raise OSError(errno.EACCES, os.strerror(errno.EACCES))
    except OSError as error:
        raise MendcastError(f"cannot write {path}: {error.strerror}; name another file") from None


def _identities(spec: OutputSpec) -> set[Hashable]:
    found: set[Hashable] = {(spec.kind, spec.host, spec.port, spec.url)} if spec.kind is not Kind.PATH else set()
    if spec.kind is Kind.STDOUT:
        found.add(_identity(STDOUT))
    if spec.path:
        found.add(_identity(spec.path))
    return found - {None}


def _identity(place: Path | int) -> Hashable:
    """Equal for two names of one file; None for a device, which many may share."""
    with contextlib.suppress(OSError):
        status = os.stat(place)
        return None if stat.S_ISCHR(status.st_mode) else (status.st_dev, status.st_ino)
    return None if isinstance(place, int) else os.path.realpath(place)
