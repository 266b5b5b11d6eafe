"""The commands, flags, routes, metrics, config, trace and report of release 0.1.0 keep working. More may be added."""

import json
import re
import socket
import subprocess
import time
import urllib.request
from contextlib import suppress

import av
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.released.sender import FRAMES, HERE, send
from tests.support.tools import ENVIRONMENT, MENDCAST, free_port

STREAM = "-o --output --report --method --on-damage --reorder-ms --loss --seed --program --source --sdp"
LIVE = "--play --budget-ms --interface --fec --rtcp --rtcp-to --rtsp-transport --http --config --shard --workers"
TRIAL = "-o --output --scenario --loss --seed --method --frames --max-height"
FLAGS = {
    "compile": "--method",
    "damage": "-o --output --flow --loss --seed",
    "demo": TRIAL,
    "evaluate": f"{TRIAL} --seeds",
    "methods": "",
    "proxy": f"{STREAM} {LIVE}",
    "relay": "--loss --seed",
    "repair": f"{STREAM} --flow",
    "send": "--scenario --flow --loop --loss --seed",
}
ROUTES = {"/": "text/html", "/metrics": "text/plain", "/healthz": "text/plain", "/readyz": "text/plain"}


@pytest.mark.parametrize("command", FLAGS)
def test_a_command_keeps_its_flags(command):
    text = subprocess.check_output([*MENDCAST, command, "--help"], env=ENVIRONMENT, text=True)
    headings = " ".join(re.findall(r"^  (-\S+(?: \S+)*)", text, re.MULTILINE))
    assert {"--help", *FLAGS[command].split()} <= set(re.findall(r"-[-\w]+", headings))


def read_report(path):
    """A reader of version 1."""
    report = json.loads(path.read_text())
    assert report["version"] == 1
    counts = "frames frames_concealed packets_lost packets_received packets_late packets_duplicate packets_malformed"
    assert all(type(report[key]) is int for key in counts.split())
    tables = "frames_by_state macroblocks_concealed pictures_dropped units_rejected repairs_degraded"
    for key in [*tables.split(), "packets_lost_by_cause"]:
        assert all(type(count) is int for count in report[key].values())
    return report


def labels_by_metric(text):
    """For each name and type, the labels of each of its samples."""
    return {
        (family.name + "_total" * (family.type == "counter"), family.type): [each.labels for each in family.samples]
        for family in text_string_to_metric_families(text)
    }


def test_a_config_with_a_trace_gives_the_routes_the_metrics_and_the_report(tmp_path):
    ports = {"9464": free_port(socket.SOCK_STREAM), "5004": free_port(), "5006": 0}
    ports["9002"] = free_port(socket.SOCK_STREAM)
    config = re.sub("|".join(ports), lambda found: str(ports[found[0]]), (HERE / "config.toml").read_text())
    (tmp_path / "config.toml").write_text(config)
    (tmp_path / "trace.txt").write_bytes((HERE / "trace.txt").read_bytes())

    def get(path, expected=""):
        """The type and text of the first good answer that matches."""
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        while process.poll() is None:
            with suppress(OSError), direct.open(f"http://127.0.0.1:{ports['9464']}{path}") as answer:
                if re.search(expected, text := answer.read().decode()):
                    return answer.headers.get_content_type(), text
            assert time.monotonic() < deadline, f"{path} never gave {expected!r}"
            time.sleep(0.05)
        pytest.fail("the proxy has ended")

    with subprocess.Popen([*MENDCAST, "proxy", "--config", "config.toml"], cwd=tmp_path, env=ENVIRONMENT) as process:
        try:
            deadline = time.monotonic() + 240  # a cold start compiles
            get("/readyz")
            deadline = time.monotonic() + 60
            send(ports["5004"])
            _, text = get("/metrics", rf'mendcast_output_frames_total{{.*"gate".*}} {FRAMES}\b')
            assert {path: get(path)[0] for path in ROUTES} == ROUTES
            process.terminate()
            assert process.wait(60) == 0
        finally:
            process.kill()

    served = labels_by_metric(text)
    for line in (HERE / "metrics.txt").read_text().splitlines():
        name, kind, *labels = line.split()
        for label, _, values in (label.partition("=") for label in labels):
            found = {sample[label] for sample in served[name, kind]}
            assert found and found >= set(values.split(",")) - {""}, line

    report = read_report(tmp_path / "gate.json")
    assert (report["frames"], report["frames_concealed"], report["packets_lost"]) == (FRAMES, 2, 4)
    assert report["packets_lost_by_cause"]["simulated"] == 4 and report["frames_by_state"]["lost"] == 1
    with av.open(tmp_path / "gate.y4m") as video:
        assert sum(1 for _ in video.decode()) == FRAMES
