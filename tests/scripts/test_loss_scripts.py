import os
import subprocess

import pytest

from proxy.cli.dispatch import build_parser
from proxy.inputs.datagram import Datagram
from proxy.loss.link import Link
from proxy.loss.model import PRESETS, parse_model
from tests.support.tools import ROOT


@pytest.fixture
def command_of(tmp_path):
    """Runs a script, and parses the command line that it gives to mendcast."""
    (tmp_path / "mendcast").write_text('#!/bin/sh\nprintf "%s\\n" "$@"\n')
    (tmp_path / "mendcast").chmod(0o755)

    def run(script, *arguments, **variables):
        environment = {"PATH": f"{tmp_path}:{os.environ['PATH']}", **variables}
        printed = subprocess.check_output([ROOT / "scripts" / script, *arguments], env=environment, text=True)
        return build_parser().parse_args(printed.splitlines())

    return run


@pytest.mark.parametrize(("name", "rate"), [("wifi", 0.02), ("lte", 0.02), ("drone", 0.09), ("iptv", 0.004)])
def test_each_link_loses_what_the_manual_says(name, rate, command_of):
    link = Link(parse_model(command_of("lossy", name, "demo").loss))
    list(link.carry(Datagram(index / 1000, b"") for index in range(40_000)))
    assert link.dropped / link.offered == pytest.approx(rate, rel=0.2)


def test_a_link_is_printed_as_its_settings():
    assert subprocess.check_output([ROOT / "scripts/lossy", "lte"], text=True) == PRESETS["lte"] + "\n"


def test_the_sweep_asks_for_each_rate(command_of):
    arguments = command_of("sweep", "a clip.mp4", "-o", "here", RATES="1 2.5%", BURST="4")
    assert arguments.loss == ["1%,burst=4", "2.5%,burst=4"]
    assert (str(arguments.clips[0]), str(arguments.output)) == ("a clip.mp4", "here")
