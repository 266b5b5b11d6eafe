import subprocess
import sys

import pytest

from conceal import create, registry
from proxy.cli.main import main
from tests.support.tools import ENVIRONMENT


@pytest.mark.parametrize(
    ("name", "pair"),
    [("atm", ("atm", "intra-mode")), ("weighted", ("atm", "weighted")), ("ofa+predictors", ("ofa", "predictors"))],
)
def test_a_name_gives_a_pair(name, pair):
    method = create(name)
    assert (method.temporal, method.spatial) == pair


@pytest.mark.parametrize("name", ["", "ATM", "atm+", "weighted+atm", "auto+weighted", "-search", "atm+weighted+atm"])
def test_an_unknown_name_is_refused_with_the_choices(name):
    with pytest.raises(ValueError, match=r"unknown method.*auto, copy.*iema.*intra-mode"):
        create(name)


def test_the_command_lists_every_method_with_its_source(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "400")
    assert main(["methods"]) == 0
    listing = capsys.readouterr().out
    assert len(registry.entries()) >= 16
    for entry in registry.entries():
        assert entry.source and f"  {entry.name} " in listing and entry.source in listing


def test_names_and_pictures_need_no_compiler():
    code = "import sys, conceal; conceal.Picture, conceal.create; conceal.registry.entries()"
    subprocess.run([sys.executable, "-c", f"{code}; assert 'numba' not in sys.modules"], env=ENVIRONMENT, check=True)


def test_no_method_imports_the_registry():
    code = "import sys, conceal.auto.method, conceal.combined; assert 'conceal.registry' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], env=ENVIRONMENT, check=True)
