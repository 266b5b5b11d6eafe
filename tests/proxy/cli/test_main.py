"""Whatever goes wrong, the user gets one line, and no password."""

import subprocess
import tomllib

import pytest

from proxy.cli.commands import methods
from proxy.cli.main import main
from tests.support.pipeline import clip
from tests.support.tools import ENVIRONMENT, MENDCAST, ROOT

URLS = [
    "rtsp://admin:my secret word@127.0.0.1:1/a",
    "rtsp://127.0.0.1:1/user=admin&password=my secret&channel=1",
    "rtsp://127.0.0.1:1/user=admin_password=secret_channel=1.sdp",
    "http://127.0.0.1:1/user=x&pwd=it's//a \\secret",
    "srt://127.0.0.1:1?mode=caller&passphrase=top secret",
    "admin:secret@127.0.0.1:1/a",
]


@pytest.mark.parametrize("url", [*URLS, "rtsp://admin:se/cr@t@127.0.0.1:1/a", "rtsp://127.0.0.1:1/a?password=secret"])
@pytest.mark.parametrize(
    "command",
    [
        "URL",
        "repair URL -o /dev/null",
        "proxy rtp://127.0.0.1:0 URL",
        "repair missing.ts -o URL",
        "proxy rtp://127.0.0.1:0 -o /dev/null --sdp URL",
        "proxy --config URL",
        "proxy rtp://127.0.0.1:0 -o /dev/null --source URL",
        "proxy rtp://127.0.0.1:0 -o /dev/null --method=URL",
        "relay URL URL --loss 1%",
    ],
)
def test_a_camera_url_in_the_wrong_place_keeps_its_password(capsys, command, url):
    assert main([word.replace("URL", url) for word in command.split()]) in (1, 2)
    (line,) = capsys.readouterr().err.splitlines()
    assert "cr@t" not in line and "admin" not in line and "secret" not in line


@pytest.mark.parametrize(
    "command",
    [
        "proxy rtsp://admin:my secret word@127.0.0.1:1/a",
        "proxy srt://127.0.0.1:1?passphrase=top secret",
        "proxy rtp://127.0.0.1:0 --password secret",
    ],
)
def test_a_password_that_the_shell_has_split_is_kept_too(capsys, command):
    assert main(command.split()) == 2
    error = capsys.readouterr().err
    assert "unrecognized arguments" in error and "secret" not in error and "word@" not in error


def test_the_rest_of_the_message_stays(capsys):
    assert main(["repair", "rtsp://admin:my secret@127.0.0.1:1/a", "-o", "/dev/null"]) == 1
    assert "cannot read rtsp://...@127.0.0.1:1/a: No such file" in capsys.readouterr().err


def test_an_odd_name_stays_on_one_line(capsys):
    assert main(["repair", "a\nb\x1b[2J\udcff", "-o", "/dev/null"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.isprintable()


def test_the_report_does_not_go_to_standard_output(capsys):
    assert main(["repair", "in.264", "--report", "-"]) == 2
    assert "standard output" in capsys.readouterr().err


@pytest.mark.parametrize("error", [MemoryError(), KeyError("x")])
def test_an_unforeseen_failure_is_one_line(monkeypatch, capsys, error):
    def fail(_):
        raise error

    monkeypatch.setattr(methods, "run", fail)
    assert main(["methods"]) == 1
    assert len(capsys.readouterr().err.splitlines()) == 1


def test_a_bad_output_in_a_config_names_its_stream(tmp_path, capsys):
    (tmp_path / "c.toml").write_text('[streams.gate]\ninput = "rtp://127.0.0.1:0"\noutputs = ["ftp://x"]')
    assert main(["proxy", "--config", str(tmp_path / "c.toml")]) == 1
    assert "streams.gate" in capsys.readouterr().err


def test_it_runs_without_standard_input_and_error(tmp_path):
    (tmp_path / "in.264").write_bytes(b"".join(data for _, data in clip()[0]))
    command = ["sh", "-c", '"$@" <&- 2>&-', "sh", *MENDCAST, "repair", tmp_path / "in.264", "-o", "yuv:-"]
    assert len(subprocess.check_output(command, env=ENVIRONMENT)) == 24 * 176 * 144 * 3 // 2


def test_the_version_is_the_packages(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert capsys.readouterr().out.startswith(f"mendcast {version} (PyAV ")
