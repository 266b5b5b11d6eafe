"""Coded audio in the forms that a transport stream carries."""

import functools
import io
import subprocess

import av
import numpy as np

from tests.support.tools import require

_OPTIONS = {
    "aac": "-c:a aac -aac_coder fast -f adts",
    "aac_latm": "-c:a aac -aac_coder fast -f latm",
    "mp3": "-write_xing 0 -id3v2_version 0 -f mp3",
    "dts": "-strict -2 -b:a 768k -f dts",
}
_DEMUXERS = {"aac_latm": "loas", "mp2": "mp3"}


@functools.cache
def coded_noise(codec, rate_hz=48000, seconds=2.0):
    """The frames of some stereo noise, all different, and the duration of one."""
    require("ffmpeg")
    samples = np.random.default_rng(0).integers(-8000, 8000, 2 * round(seconds * rate_hz), np.int16)
    command = f"ffmpeg -v error -f s16le -ac 2 -ar {rate_hz} -i - -b:a 96k {_OPTIONS.get(codec, f'-f {codec}')} -"
    coded = subprocess.run(command.split(), input=samples.tobytes(), stdout=subprocess.PIPE, check=True).stdout
    with av.open(io.BytesIO(coded), format=_DEMUXERS.get(codec, codec)) as container:
        packets = [packet for packet in container.demux() if packet.size]
        return list(map(bytes, packets)), packets[0].decode()[0].samples / rate_hz
