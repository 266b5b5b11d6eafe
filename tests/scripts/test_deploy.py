import json
import re
import shlex
import subprocess
import sys

import yaml

from proxy.cli.dispatch import build_parser
from proxy.config.file import read_config
from proxy.outputs.spec import parse_output
from tests.support.tools import ROOT, require

FOLDER = ROOT / "scripts/deploy"
SECRET, SERVICE, STATEFUL_SET = yaml.safe_load_all((FOLDER / "kubernetes.yml").read_text())


def test_systemd_finds_no_fault_in_the_unit(tmp_path):
    require("systemd-analyze")
    unit = (FOLDER / "mendcast.service").read_text()
    program, *arguments = shlex.split(re.search("^ExecStart=(.*)", unit, re.MULTILINE)[1])
    assert build_parser().parse_args(arguments).config.name == "config.toml"
    (tmp_path / "mendcast.service").write_text(unit.replace(program, sys.executable))  # which must exist
    result = subprocess.run(
        ["systemd-analyze", "verify", tmp_path / "mendcast.service"], capture_output=True, text=True
    )
    assert result.returncode == 0 and "mendcast" not in result.stderr


def test_the_manifests_fit_the_schemas_of_kubernetes():
    require("kubernetes-validate")
    result = subprocess.run(
        ["kubernetes-validate", "--strict", FOLDER / "kubernetes.yml"], capture_output=True, text=True
    )
    assert result.returncode == 0 and result.stdout.count("passed for resource") == 3, result


def test_the_pods_run_each_stream_once_and_are_probed_where_they_listen(tmp_path):
    (tmp_path / "config.toml").write_text(SECRET["stringData"]["config.toml"])
    config, pod = read_config(tmp_path / "config.toml"), STATEFUL_SET["spec"]["template"]
    (container,) = pod["spec"]["containers"]
    shards = []
    for index in range(STATEFUL_SET["spec"]["replicas"]):
        command = " ".join(container["args"])
        for variable in container["env"]:
            value = variable.get("value", index if variable["name"] == "SHARD" else 1)
            command = command.replace(f"$({variable['name']})", str(value))
        arguments = build_parser().parse_args(command.split())
        shards.append(config.shard(*map(int, arguments.shard.split("/"))).streams)
    assert all(shards) and sorted(s.name for shard in shards for s in shard) == sorted(s.name for s in config.streams)
    port = container["ports"][0]["containerPort"]
    assert arguments.http == f"0.0.0.0:{port}" and pod["metadata"]["annotations"]["prometheus.io/port"] == str(port)


def test_the_image_copies_what_exists_and_compiles_as_the_user_that_runs_it():
    steps = re.findall(r"^([A-Z]+) (.*)", (FOLDER / "Dockerfile").read_text(), re.MULTILINE)
    copied = [name for step, rest in steps if step == "COPY" and "--from" not in rest for name in rest.split()[:-1]]
    assert copied and all((ROOT / name).exists() for name in copied)
    assert steps.index(("USER", "10001:10001")) < steps.index(("RUN", "mendcast compile"))
    assert build_parser().parse_args(json.loads(dict(steps)["CMD"])).http == f"0.0.0.0:{dict(steps)['EXPOSE']}"


def test_the_example_config_is_valid():
    streams = read_config(FOLDER / "config.toml").streams
    assert [parse_output(stream.outputs[0]).format for stream in streams] == ["y4m", "nut"]
