"""A config file with anything in it is read, or refused in one line that shows no password."""

import json

from proxy.config.file import read_config
from proxy.config.settings import OPTIONS
from proxy.errors import MendcastError
from proxy.outputs.spec import parse_output
from tests.support.fuzz import fuzz, mutate

OUTPUTS = [
    "a.mp4?bitrate=4M&quality=20&encoder_options=preset=fast,g=50",
    "ts:udp://239.0.0.1:1234?ttl=4&interface=lo&pkt_size=1316",
    "h264:rtp://[::1]:5006?sdp=a.sdp",
    "nut:tcp://127.0.0.1:9000",
    "h265:rtsp://admin:hunter2@127.0.0.1:8554/gate?bitrate=1M",
]
TEXTS = ["3%,burst=4,delay=20ms", "1280x720", "4.5M", "preset=fast,g=50", "127.0.0.1:5005", "eng", "a.pcap", "hold"]
OTHERS = ["true", "0", "-1", "2.5", "nan", "inf", "1e308", "9" * 400, "[]", "[1]", "{a = 1}", "1979-05-27"]


def text(rng, texts):
    return json.dumps(mutate(rng.choice(texts).encode(), rng, 2).decode("latin-1"), ensure_ascii=False)


def test_mangled_config_files(tmp_path):
    def attempt(rng):
        lines = ["version = 1", "[streams.gate]", 'input = "rtsp://admin:hunter2@127.0.0.1/live"']
        lines.append(f"outputs = [{text(rng, OUTPUTS)}]")
        for key in rng.sample([*OPTIONS, "play", "report"], rng.randrange(3)):
            lines.append(f"{key} = {text(rng, TEXTS) if rng.random() < 0.6 else rng.choice(OTHERS)}")
        data = "\n".join(lines).encode()
        (tmp_path / "config").write_bytes(mutate(data, rng) if rng.random() < 0.3 else data)
        try:
            for stream in read_config(tmp_path / "config").streams:
                assert all(parse_output(each).format for each in stream.outputs)
        except MendcastError as error:
            assert "\n" not in str(error) and "://admin:hunter2@" not in str(error)

    fuzz(attempt, rounds=300)
