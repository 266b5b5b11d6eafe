"""The manual stays true."""

import re

from metrics.stream import StreamStats
from proxy.config.file import read_config
from proxy.config.settings import OPTIONS
from proxy.pipeline.report import summarise
from tests.support.tools import ROOT

CONFIGURATION = (ROOT / "docs/configuration.md").read_text()
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def keys_in(section):
    text = CONFIGURATION.split(f"## {section}\n")[1].split("\n## ")[0]
    return {key for cell in re.findall(r"^\| (`.*?) \|", text, re.MULTILINE) for key in re.findall(r"`(\w+)`", cell)}


def test_every_option_and_report_key_is_described():
    assert keys_in("Options") == set(OPTIONS)
    assert keys_in("The report") == {"version", *summarise(StreamStats())}


def test_the_example_config_opens(tmp_path):
    (tmp_path / "c.toml").write_text(re.search(r"```toml\n(.*?)```", CONFIGURATION, re.DOTALL)[1])
    assert [stream.name for stream in read_config(tmp_path / "c.toml").streams] == ["gate", "news"]


def test_every_link_leads_to_a_file_and_a_heading():
    for page in PAGES:
        for target, _, anchor in (
            link.partition("#") for link in re.findall(r"\]\((?!http)(\S+?)\)", page.read_text())
        ):
            file = page.parent / target if target else page
            assert file.exists(), (page.name, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", file.read_text(), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings], (
                    page.name
                )
