"""What docs/library.md says of the package on its own."""

import re
import shutil
import subprocess
import sys

from tests.support.tools import ROOT

MANUAL = (ROOT / "docs/library.md").read_text()
EXAMPLE = re.search(r"```python\n(.*?)```", MANUAL, re.DOTALL)[1]
HEADING = '"""Its summary.\n\nSource: a test.\n"""\n'
NEW_FILES = {
    "conceal/temporal/global_motion.py": "def recover(m):\n    for at in m.lost_macroblocks(): m.assign(*at, (16, 0))",
    "conceal/spatial/nearest_row.py": "def paint(canvas):\n    canvas.planes[0][64:80] = canvas.planes[0][63]",
}
WITH_NEW_METHODS = """
method = conceal.create("global-motion+nearest-row")
damaged.syntax.vectors_qpel[0], damaged.syntax.distances[0] = (16, 0), 1
now[64:80] = 0
assert method.conceal(damaged, [reference]) == {"global-motion": 11}
assert np.array_equal(now[:, :160], scene[:, 4:164])
assert method.conceal(damaged, []) == {"nearest-row": 11}
assert (now[64:80] == now[63]).all()
print(*(entry.name for entry in conceal.registry.entries() if entry.source == "a test."))
"""


def test_the_package_works_alone_and_finds_new_files(tmp_path):
    shutil.copytree(ROOT / "conceal", tmp_path / "conceal")
    for name, code in NEW_FILES.items():
        (tmp_path / name).write_text(HEADING + code)
    alone = "import sys; sys.modules.update(proxy=None, metrics=None, av=None)\n"
    command = [sys.executable, "-c", alone + EXAMPLE + WITH_NEW_METHODS]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.stdout == "{'dmve': 11}\nglobal-motion nearest-row\n", result.stderr
