import json
import math
import re
import shutil
import socket
import subprocess
from urllib.parse import urlencode

import pytest
import yaml

from metrics.collector import build_registry
from metrics.stream import StreamStats
from scripts.metrics_table import PAGE, with_current_table
from tests.support.frames import wait_until
from tests.support.listening import free_ports
from tests.support.programs import fetch, running, wait_until_ready
from tests.support.tools import ENVIRONMENT, MENDCAST, ROOT, free_port, require

FOLDER = ROOT / "metrics/dashboard"
PANELS = json.loads((FOLDER / "grafana/dashboards/mendcast.json").read_text())["panels"]
RULES = yaml.safe_load((FOLDER / "alerts.yml").read_text())["groups"][0]["rules"]
SENDER = (
    "ffmpeg -v error -re -f lavfi -i testsrc2=s=176x144:r=30 -t 120 -c:v libx264 -tune zerolatency -g 15 -f rtp_mpegts"
)


def test_the_table_in_the_docs_lists_what_is_exported():
    page = PAGE.read_text(encoding="utf-8")
    assert page == with_current_table(page), "run: python -m scripts.metrics_table"
    families = [family for family in build_registry([StreamStats()]).collect() if "mendcast" in family.name]
    exported = [family.name + "_total" * (family.type == "counter") for family in families]
    assert sorted(re.findall(r"^\| `(mendcast_\w+)`", page, re.MULTILINE)) == sorted(exported)


def test_every_alert_is_documented_and_has_a_unit_test():
    for text in (PAGE.read_text(encoding="utf-8"), (ROOT / "tests/metrics/alerts_test.yml").read_text()):
        assert set(re.findall(r"Mendcast\w+", text)) == {rule["alert"] for rule in RULES}


def test_no_panel_or_alert_merges_the_streams_of_two_proxies():
    targets = [target for panel in PANELS for target in panel.get("targets", [])]
    queries = " ".join(each["expr"] for each in (*targets, *RULES))
    groups = set(re.findall(r"\b(?:by|on) \(([^)]*\bstream\b[^)]*)\)", queries))
    assert groups and all("instance" in group for group in groups)
    assert all("$instance" in target["expr"] for target in targets)
    assert all("{{instance}}" in target["legendFormat"] for target in targets if "$stream" in target["expr"])


@pytest.mark.parametrize(
    "arguments",
    [
        "check config metrics/dashboard/prometheus.yml",
        "check rules metrics/dashboard/alerts.yml",
        "test rules tests/metrics/alerts_test.yml",
    ],
)
def test_promtool_passes(arguments):
    require("promtool")
    subprocess.run(["promtool", *arguments.split()], cwd=ROOT, check=True)


def test_compose_accepts_its_file_and_what_it_mounts_exists():
    require("docker-compose")
    command = ["docker-compose", "-f", FOLDER / "compose.yml", "config", "--format", "json"]
    services = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)["services"]
    mounts = [volume for service in services.values() for volume in service["volumes"] if volume["type"] == "bind"]
    assert len(mounts) == 4 and all((FOLDER / mount["source"]).exists() for mount in mounts)


def test_every_panel_and_alert_gets_data_from_a_real_prometheus(tmp_path):
    require("prometheus", "promtool", "ffmpeg")
    source, *links = (f"rtp://127.0.0.1:{free_ports()}" for _ in range(3))
    proxy, server = (f"127.0.0.1:{free_port(socket.SOCK_STREAM)}" for _ in range(2))
    config = (FOLDER / "prometheus.yml").read_text().replace("127.0.0.1:9464", proxy)
    (tmp_path / "prometheus.yml").write_text(config.replace("scrape_interval: 5s", "scrape_interval: 250ms"))
    shutil.copy(FOLDER / "alerts.yml", tmp_path)
    queries = {target["expr"] for panel in PANELS for target in panel.get("targets", [])}
    queries |= {re.sub(r" (>|==) [\d.]+\s*$", "", rule["expr"]) for rule in RULES}  # without their thresholds

    def values(query):
        query = re.sub(r"\$(stream|instance)", ".+", query).replace("$__rate_interval", "20s")
        answer = fetch(f"http://{server}/api/v1/query?{urlencode({'query': query})}")
        return [float(series["value"][1]) for series in json.loads(answer)["data"]["result"]] if answer else []

    command = [*MENDCAST, "proxy", *links, "--nack", "-o", "/dev/null", "--http", proxy, "--method", "copy"]
    relay = [*MENDCAST, "relay", source, *links, "--resend", "--loss", "30%", "--return-loss", "delay=50ms"]
    with running(command, env=ENVIRONMENT) as process, running(relay, env=ENVIRONMENT):
        wait_until_ready(process, proxy)
        with (
            running(
                [
                    "prometheus",
                    f"--web.listen-address={server}",
                    "--log.level=error",
                    "--config.file=prometheus.yml",
                    "--storage.tsdb.path=data",
                ],
                cwd=tmp_path,
            ),
            running([*SENDER.split(), f"{source}?localaddr=127.0.0.1"], stdout=subprocess.DEVNULL),
        ):
            wait_until(lambda: any(values("increase(mendcast_pictures_damaged_total[20s]) > 10")), 60)
            wait_until(lambda: any(values("increase(mendcast_link_packets_lost_total[20s]) > 0")), 60)
            wait_until(lambda: any(values("increase(mendcast_heal_seconds_count[20s]) > 0")), 60)
            assert [query for query in queries if not any(map(math.isfinite, values(query)))] == []
            (network,) = [panel for panel in PANELS if panel["title"] == "The network"]
            assert 0.02 < values(network["targets"][0]["expr"])[0] < 0.3
            subprocess.run(["promtool", "check", "metrics"], input=fetch(f"http://{proxy}/metrics"), check=True)
