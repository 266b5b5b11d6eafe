"""The kernel cache, in a project of its own that borrows only the two compiler modules."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support.tools import ENVIRONMENT, ROOT

CALLER = """
from conceal.callee import value
from conceal.jit import kernel

@kernel
def outer():
    return value()
"""
CALLEE = "from conceal.parts import inner\n@inner\ndef value():\n    return {}\n"
RUN = "from conceal.caller import outer; print(outer(), sum(outer.stats.cache_hits.values()))"


@pytest.fixture
def run(tmp_path):
    (tmp_path / "conceal").mkdir()
    for name in ("jit.py", "parts.py"):
        shutil.copy(ROOT / "conceal" / name, tmp_path / "conceal")
    (tmp_path / "conceal/__init__.py").touch()
    (tmp_path / "conceal/caller.py").write_text(CALLER)

    def run(value=1, cache="cache"):
        (tmp_path / "conceal/callee.py").write_text(CALLEE.format(value))
        environment = {**os.environ, "MENDCAST_CACHE_DIR": str(tmp_path / cache)}
        return subprocess.check_output([sys.executable, "-Bc", RUN], cwd=tmp_path, env=environment, text=True).split()

    return run


def test_a_changed_callee_in_another_file_is_compiled_anew_and_no_folder_is_needed(run):
    assert run(1, "cache") == ["1", "0"]
    assert run(1, "cache") == ["1", "1"]
    assert run(2, "cache") == ["2", "0"]
    assert run(2, "conceal/caller.py/not-a-folder") == ["2", "0"]


def test_of_the_compiler_module_only_the_options_count(run, tmp_path):
    jit = tmp_path / "conceal/jit.py"
    run()
    jit.write_text(jit.read_text() + "# a remark\n")
    assert run() == ["1", "1"]
    jit.write_text(jit.read_text().replace('"numpy"', '"python"'))
    assert run() == ["1", "0"]


def test_a_damaged_file_is_compiled_again_and_replaced(run, tmp_path):
    def with_a_hole(data):
        at = data.index(b"\x7fELF" if sys.platform == "linux" else b"outer") + 64
        return data[:at] + bytes(256) + data[at + 256 :]

    run()
    for suffix, damage in [("nbi", lambda data: b""), ("nbc", lambda data: data[:999]), ("nbc", with_a_hole)]:
        (file,) = tmp_path.glob(f"cache/*/*.{suffix}")
        file.write_bytes(damage(file.read_bytes()))
        assert run() == ["1", "0"]
    assert run() == ["1", "1"]


WITHOUT = """
import numba, numpy as np
from numba.core import caching, codegen
del {}
from conceal.jit import kernel
from conceal.kernels.lanes import splat, total
from conceal.parts import inline, inner

difference = inner(lambda a, b: a - b)
spread = inline(lambda values, scale: splat(difference(values[0], values[1])) * scale)
print(kernel(lambda values: total(spread(values, 2)))(np.array([3, 5], np.uint8)))
"""


@pytest.mark.parametrize("moved", ["caching._CacheLocator", "caching.Cache._load_overload", "codegen.JITCodeLibrary"])
def test_kernels_give_the_same_result_where_numbas_private_classes_have_moved(moved, tmp_path):
    (tmp_path / "program.py").write_text(WITHOUT.format(moved))
    environment = {**ENVIRONMENT, "MENDCAST_CACHE_DIR": str(tmp_path)}
    result = subprocess.run([sys.executable, tmp_path / "program.py"], env=environment, capture_output=True, text=True)
    assert result.stdout == "-64.0\n", result.stderr
    (warning,) = result.stderr.splitlines()
    assert moved.rpartition(".")[2] in warning
