"""A player of our own starting."""

import shutil
import signal
import subprocess

from proxy.errors import MendcastError
from proxy.frame import FieldOrder, VideoFormat
from proxy.outputs.content_package import ContentPackage
from proxy.outputs.formats.nut import NutMuxer
from proxy.outputs.formats.y4m import Y4mMuxer
from proxy.outputs.sinks.base import StreamSink
from proxy.system.descriptors import unblock_pipe

# What the players return when they are closed, or get the terminal's interrupt along with us.
_CLOSED_STATUSES = {"mpv": (0, 4), "ffplay": (0, 123)}
_EXIT_SECONDS = 1.0  # for a player to end by itself once its input has
_FIELD_MODES = {FieldOrder.PROGRESSIVE: "prog", FieldOrder.TOP_FIRST: "tff", FieldOrder.BOTTOM_FIRST: "bff"}


def player_command(player: str, video: VideoFormat, live: bool, sound: bool) -> list[str]:
    """A silent live stream is shown as it comes; anything else by its timestamps. NUT has no colour range."""
    if player == "mpv":
        command = "mpv --title=mendcast --quiet --no-input-terminal --msg-level=all=error --no-cache".split()
        if live:
            command += ["--profile=low-latency", "--audio-buffer=0.1" if sound else "--untimed"]
        return [*command, *(["--vf=format:colorlevels=full"] if sound and video.full_range else []), "-"]
    command = "ffplay -window_title mendcast -loglevel error -autoexit -probesize 32 -analyzeduration 0".split()
    if sound:
        properties = f"range={'pc' if video.full_range else 'tv'}:field_mode={_FIELD_MODES[video.field_order]}"
        return [*command, "-vf", f"setparams={properties}", "-f", "nut", "-"]
    return [*command, *("-fflags nobuffer -vf setpts=0".split() if live else []), "-f", "yuv4mpegpipe", "-"]


class PlayerSink(StreamSink):
    """Starts at the first frame, when it is known whether there is sound."""

    def __init__(self, live: bool) -> None:
        super().__init__(Y4mMuxer())
        player = next(filter(shutil.which, _CLOSED_STATUSES), None)
        if player is None:
            raise MendcastError("--play found neither mpv nor ffplay; install one, or use -o with another player")
        self._player, self._live = player, live
        self._process: subprocess.Popen[bytes] | None = None

    def load(self, package: ContentPackage) -> int:
        if self._process is None:
            sound = package.audio_format is not None
            if sound:
                self._muxer = NutMuxer()
            command = player_command(self._player, package.frame.format, self._live, sound)
            self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, bufsize=0)
            assert self._process.stdin
            self._descriptor = self._process.stdin.fileno()
            self.nonblocking = unblock_pipe(self._descriptor)
        return super().load(package)

    def close(self) -> None:
        if self._process is None or self._process.stdin is None:
            return
        self._process.stdin.close()
        try:
            status = self._process.wait(_EXIT_SECONDS * (1 if self._live else 4))  # from a file, it has read ahead
        except subprocess.TimeoutExpired:
            _stop(self._process)
            return
        if status not in (*_CLOSED_STATUSES[self._player], -signal.SIGINT, -signal.SIGTERM):
            raise MendcastError(f"{self._player} failed with status {status}; check that it can open a window here")


def _stop(process: "subprocess.Popen[bytes]") -> None:
    process.terminate()
    try:
        process.wait(_EXIT_SECONDS / 2)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
