"""The package as a user installs it: the manual's examples run, and mypy finds the types, outside the checkout."""

import os
import re
import site
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from proxy.inputs.capture import write_capture
from tests.support.packets import rtp_stream
from tests.support.pipeline import PATIENCE_S, clip, send, without
from tests.support.tools import ROOT, free_port
from tests.support.video import TICKS

OUTSIDE = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "MYPYPATH")}
LIVE = "0.0.0.0:5004"
EXAMPLES = {
    f"{page.stem}-{number}": code
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    for number, code in enumerate(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))
}
MISTAKES = """import mendcast
with mendcast.open_stream("a.pcap") as stream:
    for frame in stream:
        reveal_type(frame.format.width)
        frame.to_grey()
mendcast.open_steam
"""
# Other modules' types take long to read, and are not the question.
MYPY_SETTINGS = """[mypy]
follow_imports = skip
[mypy-mendcast,proxy.api,proxy.frame]
follow_imports = silent
[mypy-numpy.*]
follow_imports_for_stubs = True
"""


class Installation:
    """A new environment with this package alone. It borrows the dependencies, but not the paths that they add."""

    def __init__(self, folder, build):
        self.folder = folder
        code = f"import hatchling.build as backend; print(backend.{build}({str(folder)!r}))"
        wheel = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()[-1]
        venv.create(folder / "env", symlinks=os.name == "posix")
        paths = sysconfig.get_paths("venv", {"base": folder / "env", "platbase": folder / "env"})
        self.programs = Path(paths["scripts"])
        pip = [sys.executable, "-m", "pip", "--python", self.programs / "python", "--disable-pip-version-check"]
        subprocess.run([*pip, "install", "-q", "--no-deps", "--no-index", folder / wheel], env=OUTSIDE, check=True)
        Path(paths["purelib"], "zz_borrowed.pth").write_text("\n".join(site.getsitepackages()))
        write_capture(folder / "flight.pcap", without(rtp_stream(clip("bframes=0:keyint=12")[0]), 5 * TICKS))

    def run(self, program, *arguments, check=True):
        command = [self.programs / program, *arguments]
        result = subprocess.run(command, cwd=self.folder, env=OUTSIDE, capture_output=True, text=True)
        assert not (check and result.returncode), result.stderr
        return result.stdout

    def check_types(self):
        (self.folder / "mistakes.py").write_text(MISTAKES)
        (self.folder / "mypy.ini").write_text(MYPY_SETTINGS)
        found = self.run("python", "-m", "mypy", "--cache-dir", os.devnull, "mistakes.py", check=False)
        assert re.search(r'Revealed type is "(builtins.)?int"', found), found
        assert re.findall(r"mistakes.py:(\d): error", found) == ["5", "6"], found


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    return Installation(tmp_path_factory.mktemp("wheel"), "build_wheel")


def test_the_wheel_runs_the_manuals_examples(installed):
    """In one test, so that the wheel is built once however the tests are shared out."""
    where = installed.run("python", "-c", "import mendcast, proxy, conceal; print(proxy.__file__, conceal.__file__)")
    assert where.count(str(installed.folder)) == 2
    stored = {name: code for name, code in EXAMPLES.items() if LIVE not in code}
    printed = installed.run(
        "python", "-c", "\n".join(f"exec({code!r}, {{'__name__': '__main__'}})" for code in stored.values())
    )
    assert printed.count("(144, 176, 3)") == 2 * 24 and "{'dmve': 11}" in printed and "is sound" in printed

    for code in (code for code in EXAMPLES.values() if LIVE in code):
        assert "lost: 100% of 176x144 painted" in watched(installed, code)

    (installed.folder / "my_methods.py").write_text(EXAMPLES["library-1"])
    options = "--method my_methods:Median --loss iptv --report r.json".split()
    installed.run("mendcast", "repair", "flight.pcap", *options)
    assert '"Median": 99' in (installed.folder / "r.json").read_text()
    assert installed.run("python", "-m", "mendcast", "--version").startswith("mendcast ")
    installed.check_types()


def watched(installed, code):
    """What a live example prints, up to its first lost frame."""
    port, output = free_port(), installed.folder / "printed.txt"
    command = [installed.programs / "python", "-u", "-c", code.replace(LIVE, f"127.0.0.1:{port}")]
    with output.open("w") as file, subprocess.Popen(command, cwd=installed.folder, env=OUTSIDE, stdout=file) as example:
        try:
            for turn in range(PATIENCE_S):
                send({port: without(rtp_stream(clip()[0], ssrc=turn + 1), 5 * TICKS)})
                if "lost" in output.read_text() or example.poll() is not None:
                    break
        finally:
            example.kill()
    return output.read_text()


def test_the_editable_install_has_the_name_and_the_types_too(tmp_path):
    editable = Installation(tmp_path, "build_editable")
    where = editable.run("python", "-c", "import mendcast; print(mendcast.__file__)")
    assert Path(where.strip()) == ROOT / "proxy/public/mendcast/__init__.py"
    editable.check_types()
