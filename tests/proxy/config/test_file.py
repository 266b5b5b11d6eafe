import pytest

from proxy.config.file import Config, StreamConfig, read_config
from proxy.config.settings import StreamSettings
from proxy.errors import MendcastError

# Format version 1. Files like this one must open in every later release.
VERSION_1 = """\
version = 1
http = "127.0.0.1:9464"
workers = 3

[streams.gate]
input = "rtp://127.0.0.1:5004"
outputs = ["tcp://127.0.0.1:9000", "gate.y4m"]
method = "atm"
reorder_ms = 20
on_damage = "hold"

[streams."Café 2"]
input = "udp://127.0.0.1:5006"
loss = "3%,burst=4"
"""


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "c.toml").write_bytes(text.encode(encoding))
    return read_config(tmp_path / "c.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_version_1_reads_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    config = read(tmp_path, VERSION_1.replace("\n", line_end), encoding)
    gate = StreamSettings(method="atm", reorder_ms=20, on_damage="hold")
    assert (config.http, config.workers) == ("127.0.0.1:9464", 3)
    assert config.streams == (
        StreamConfig("gate", "rtp://127.0.0.1:5004", ("tcp://127.0.0.1:9000", "gate.y4m"), settings=gate),
        StreamConfig("Café 2", "udp://127.0.0.1:5006", settings=StreamSettings(loss="3%,burst=4")),
    )


@pytest.mark.parametrize(
    ("good", "bad", "named"),
    [
        ("version = 1", "version = 2", "version:"),
        ("workers = 3", "workers = 0", "workers:"),
        ("workers = 3", "wokers = 3", "wokers: unknown key; did you mean workers"),
        ("reorder_ms = 20", "reorder-ms = 20", "streams.gate.reorder-ms: unknown key; did you mean reorder_ms"),
        ("reorder_ms = 20", 'reorder_ms = "20"', "streams.gate.reorder_ms:"),
        ("reorder_ms = 20", "reorder_ms = nan", "streams.gate.reorder_ms:"),
        ("reorder_ms = 20", "seed = true", "streams.gate.seed:"),
        ('"atm"', '"best"', "streams.gate.method:"),
        ('"hold"', '"freeze"', "streams.gate.on_damage:"),
        ('"3%,burst=4"', '"lots"', "streams.Café 2.loss:"),
        ('input = "udp://127.0.0.1:5006"', "", "streams.Café 2.input:"),
        ('"gate.y4m"', "4", "streams.gate.outputs:"),
        ("[streams.gate]", "[streams.gate", "line 5"),
    ],
)
def test_a_mistake_is_reported_by_its_key(tmp_path, good, bad, named):
    with pytest.raises(MendcastError, match=named) as caught:
        read(tmp_path, VERSION_1.replace(good, bad))
    assert "\n" not in str(caught.value)


def shards(names, count):
    config = Config(tuple(StreamConfig(name, "udp://:1") for name in names))
    return [(stream.name, index) for index in range(count) for stream in config.shard(index, count).streams]


@pytest.mark.parametrize("count", [1, 2, 3, 7])
def test_shards_cover_each_stream_once_and_stay_put(count):
    names = [f"camera-{number}" for number in range(60)]
    owners = shards(names, count)
    assert sorted(name for name, _ in owners) == sorted(names)
    assert {index for _, index in owners} == set(range(count))
    assert set(shards(names[:20][::-1], count)) <= set(owners)
    assert {index for _, index in set(shards(names, count + 1)) - set(owners)} == {count}
