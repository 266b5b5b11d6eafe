import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from proxy.errors import UsageError
from proxy.inputs.datagram import Datagram
from proxy.loss.link import Link
from proxy.loss.model import parse_model


def test_case_spacing_and_order_do_not_matter():
    assert parse_model(" Delay = 0.02 S, BURST=4 , 3 % ") == parse_model("3%,burst=4,delay=20ms")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "percentage"),
        ("3", "percentage"),
        ("0.03", "percentage"),
        ("1,5%", "percentage"),
        ("-1%", "percentage"),
        ("101%", "percentage"),
        ("nan%", "percentage"),
        ("3%,4%", "twice"),
        ("3%,brust=4", "unknown setting 'brust'"),
        ("3%,burst", "number"),
        ("3%,burst=0.5", "at least 1"),
        ("burst=4", "needs a rate"),
        ("80%,burst=2", "cannot average under 4"),
        ("100%,burst=2", "below bad"),
        ("3%,burst=2,good=5%", "at least good"),
        ("periodic=5/2", "LOST/PERIOD"),
        ("periodic=1/0", "LOST/PERIOD"),
        ("outage=1s", "LENGTH/PERIOD"),
        ("outage=2s/1s", "shorter"),
        ("delay=20", "ms or s"),
        ("delay=61s", "limit"),
        ("hold=5ms", "needs a reorder"),
        ("trace=", "file name"),
        ("trace=a\nb", "file name"),
        ("trace=a,record=./a", "overwrite"),
    ],
)
def test_a_bad_model_gets_one_line_with_its_cause_and_an_example_that_works(text, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lost.txt").write_text("1")
    with pytest.raises(UsageError, match=cause) as refusal:
        parse_model(text)
    assert "\n" not in str(refusal.value)
    parse_model(re.search(r"for example '(.*)'$", str(refusal.value))[1])


NAMES = ["", "burst=", "good=", "bad=", "periodic=", "outage=", "after=", "delay=", "jitter=", "reorder=", "hold="]
VALUES = ["0", "0%", "50%", "100%", "1", "2.5", "1/3", "0/0", "0/1s", "1ms/2ms", "0@0", "3ms", "1e9", "٣%"]


@settings(derandomize=True, deadline=None, max_examples=300, database=None)
@given(st.lists(st.tuples(st.sampled_from(NAMES), st.sampled_from(VALUES)).map("".join), max_size=3))
def test_any_model_is_refused_or_runs(items):
    try:
        link = Link(parse_model(",".join(items)))
    except UsageError:
        return
    assert len(list(link.carry(Datagram(index / 1000, b"") for index in range(20)))) == 20 - link.dropped
