"""A file that libavformat writes and may seek in. It is not touched before the first package, and plays at any time."""

from pathlib import Path
from typing import IO

from proxy.outputs.content_package import ContentPackage
from proxy.outputs.encoded.containers import Container
from proxy.outputs.encoded.muxer import ContainerWriter
from proxy.outputs.sinks.base import Sink


class ContainerFileSink(Sink):
    recording = True

    def __init__(self, container: Container, path: Path) -> None:
        self._container, self._path = container, path
        self._opened: tuple[IO[bytes], ContainerWriter] | None = None

    def load(self, package: ContentPackage) -> int:
        if self._opened is None:
            file = self._path.open("wb", buffering=0)
            options = self._container.file_options if file.seekable() else {}
            self._opened = file, ContainerWriter(self._container, file, options)
        self._opened[1].write(package)
        return package.size

    def pump(self, limit_seconds: float) -> bool:
        return True

    def close(self) -> None:
        if self._opened is not None:
            file, writer = self._opened
            with file:
                writer.close()
