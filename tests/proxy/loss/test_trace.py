import pytest

from proxy.errors import MendcastError, UsageError
from proxy.loss.model import parse_model
from proxy.loss.trace import TraceWriter, read_trace

PLAIN = "mendcast-trace 1\n3\n10-12\n"


@pytest.mark.parametrize(
    "data",
    [
        PLAIN.encode(),
        PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
        PLAIN.replace("\n", "\r").encode(),
        PLAIN.encode("utf-16"),
        b"\n  3 \t\n\n 10 - 12",
        b"10-12, 3  # caf\xe9 Wi-Fi",
        b"3 10;11,12",
        b'"3","10-12"',
    ],
)
def test_traces_typed_by_hand_read_the_same(data, tmp_path):
    (tmp_path / "trace").write_bytes(data)
    assert [index for run in read_trace(tmp_path / "trace") for index in run] == [3, 10, 11, 12]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"1\ntwo", "line 2: 'two' is not a packet number"),
        (b"\n", "is empty"),
        (b"1,500", "one number or several"),
        (b'3,"1,500"', "one number or several"),
        ("1\u202f500".encode(), "one number or several"),
        (b"#N/A,10-12", "'#N/A' is not a packet number"),
        (b"9-4", "rising range"),
        (b"-4", "not a packet number"),
        (b"1.5", "not a packet number"),
        (b"7\n7", "line 2: packet 7 is listed twice"),
        (b"0\n0\n1\n0", "holds 0 and 1 flags"),
        (b"000100", "holds 0 and 1 flags"),
        (b"1111011111 # received", "holds 0 and 1 flags"),
        (bytes(range(256)), "line 1"),
        (b"mendcast-trace 2\n1", "mendcast-trace 1"),
    ],
)
def test_a_bad_trace_gets_one_line_that_names_the_place(data, cause, tmp_path):
    (tmp_path / "trace").write_bytes(data)
    with pytest.raises(UsageError, match=cause) as refusal:
        read_trace(tmp_path / "trace")
    assert str(refusal.value).isprintable()


@pytest.mark.parametrize("text", ["0001100", "0\r\n0\r\n0\r\n1\r\n1\r\n0\r\n0", "# run 2\n0, 0,0;1\t1\n\n00"])
def test_flags_are_read_either_way_round(text, tmp_path):
    (tmp_path / "flags").write_text(text)
    lost = [parse_model(f"trace={tmp_path}/flags,lost={flag}").patterns[0].runs for flag in "10"]
    assert lost == [(range(3, 5),), (range(3), range(5, 7))]


def test_flags_and_packet_numbers_are_not_taken_for_each_other(tmp_path):
    (tmp_path / "trace").write_text("0 1 10\n100-101")
    with pytest.raises(UsageError, match="line 2: '-' is not a 0 or 1 flag"):
        read_trace(tmp_path / "trace", "1")
    (tmp_path / "trace").write_text("0 1 10 100")
    assert [run.start for run in read_trace(tmp_path / "trace")] == [0, 1, 10, 100]


def test_a_missing_trace_is_a_usage_error(tmp_path):
    with pytest.raises(UsageError, match="cannot read trace"):
        read_trace(tmp_path / "absent")


def test_runs_are_written_as_ranges(tmp_path):
    writer = TraceWriter(tmp_path / "trace")
    for index in range(13):
        writer.note(index, index in (3, 10, 11, 12))
    writer.close()
    assert (tmp_path / "trace").read_text() == PLAIN


def test_a_run_without_packets_leaves_the_last_trace(tmp_path):
    (tmp_path / "trace").write_text(PLAIN)
    TraceWriter(tmp_path / "trace").close()
    assert (tmp_path / "trace").read_text() == PLAIN


def test_recording_replaces_nothing_but_a_trace(tmp_path):
    (tmp_path / "capture.pcap").write_bytes(b"\xd4\xc3\xb2\xa1")
    with pytest.raises(MendcastError, match="not a recorded trace"):
        TraceWriter(tmp_path / "capture.pcap")
    with pytest.raises(MendcastError, match="cannot write"):
        TraceWriter(tmp_path / "absent" / "trace")
