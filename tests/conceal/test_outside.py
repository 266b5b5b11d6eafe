"""Methods from outside the package."""

import re
import sys

import mendcast
import numpy as np
import pytest

from conceal import outside, registry
from proxy.cli.main import main
from proxy.pipeline import kernels
from tests.released.test_program import damaged_pan
from tests.support.tools import ROOT

EXAMPLE = re.search(r"`my_methods.py`:\n\n```python\n(.*?)```", (ROOT / "docs/library.md").read_text(), re.DOTALL)[1]
FAULTY = """
class Failing(mendcast.Method):
    def conceal(self, picture, neighbours, effort=None):
        return 1 / 0

class Searching(Median):
    reads_samples = True

    def recover(self, motion):
        assert motion.samples.shape == motion.reference.shape
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "my_methods.py").write_text(EXAMPLE + FAULTY)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [each for each in sys.path if each])
    outside.installed.cache_clear()
    yield tmp_path
    sys.modules.pop("my_methods", None)
    outside.installed.cache_clear()


def test_the_manuals_classes_repair_a_picture():
    scene, damaged, reference = damaged_pan()
    damaged.syntax.vectors_qpel[0], damaged.syntax.distances[0] = (16, 0), 1
    assert mendcast.create("my_methods:Median").conceal(damaged, [reference]) == {"Median": 11}
    assert np.array_equal(damaged.planes[0][:, :160], scene[:, 4:164])
    assert mendcast.create("my_methods:NearestRow").conceal(damaged, []) == {"NearestRow": 11}
    assert (damaged.planes[0][64:80] == damaged.planes[0][63]).all()


def test_one_that_reads_samples_is_not_asked_before_there_are_any():
    _, damaged, reference = damaged_pan()
    damaged.planes = ()
    mendcast.create("my_methods:Searching").estimate(damaged, [reference])
    assert damaged.syntax.distances[0, 16].all()


def test_an_entry_point_gives_a_name_but_cannot_take_one(folder, capsys):
    (info := folder / "mine-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[mendcast.methods]\nglobal-motion = my_methods:Median\natm = a:B\n")
    sys.path.append(str(folder))
    assert type(mendcast.create("global-motion")).__name__ == "Median" and mendcast.create("atm").temporal == "atm"
    assert "global-motion" in registry.every() and main(["methods"]) == 0
    listing = capsys.readouterr().out
    assert "my_methods:Median, of mine" in listing and "a:B" not in listing


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("absent:Median", "No module named 'absent'"),
        ("my_methods:Mean", "no attribute 'Mean'"),
        ("mendcast:SpatialMethod", "abstract"),
        ("builtins:dict", "makes a dict"),
        ("my methods:", "invalid format"),
    ],
)
def test_a_bad_one_is_refused_in_one_line(name, cause, capsys):
    assert main(["repair", "a.pcap", "-o", "a.y4m", "--method", name]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


def test_one_that_fails_on_the_test_pictures_is_named_with_its_line():
    with pytest.raises(mendcast.MendcastError, match=r"my_methods:Failing fails.*ZeroDivision.*my_methods.py:\d+"):
        kernels.prepare(["my_methods:Failing"])
