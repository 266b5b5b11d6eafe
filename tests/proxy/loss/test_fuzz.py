"""Mangled feedback, transport streams and traces, as the sender and the relay take them."""

from itertools import pairwise

from proxy.errors import UsageError
from proxy.loss.resender import Resender
from proxy.loss.trace import read_trace
from proxy.loss.ts_wrapper import TsWrapper
from proxy.transport.retransmission.nack import pack_nack, split_nacks
from tests.support.fuzz import fuzz, mutate
from tests.support.packets import SSRC, chunks, made_up_pictures, rtp, ts_packets

TRACES = [b"mendcast-trace 1\r\n3, 7;12\n40-44  # four\n", b"0 0 1 1 0\n1 0\n", '"1";"5 - 9"\n'.encode("utf-16")]


def test_any_feedback_brings_back_only_packets_that_were_sent_and_at_most_half():
    sent = [rtp(bytes(100), sequence) for sequence in range(40)]

    def attempt(rng):
        resender = Resender()
        for packet in sent:
            resender.keep(packet, 0.0)
        parts = [pack_nack(1, SSRC, rng.sample(range(60), 9)), b"\x80\xc9\0\1" + bytes(4)]
        compound = mutate(b"".join(rng.choices(parts, k=4)), rng)
        wanted, rest = split_nacks(compound)
        answers = resender.answer(wanted, 0.1)
        assert len(rest) <= len(compound) and set(answers) <= set(sent) and len(answers) <= len(sent) / 2

    fuzz(attempt, rounds=300)


def test_any_bytes_are_passed_on_or_wrapped_as_whole_ts_packets():
    stream = b"".join(ts_packets(made_up_pictures(4)))

    def attempt(rng):
        wrapper = TsWrapper()
        for data in chunks(mutate(stream, rng, edits=20), rng.choice([100, 188, 1316, 4000])):
            for part in wrapper.wrap(data, 0.0):
                assert part is data or len(part) % 188 == 12 < len(part) <= 1328

    fuzz(attempt, rounds=100)


def test_any_trace_gives_rising_runs_or_one_line(tmp_path):
    def attempt(rng):
        (tmp_path / "trace").write_bytes(mutate(rng.choice(TRACES), rng))
        try:
            runs = read_trace(tmp_path / "trace", rng.choice([None, None, "0", "1"]))
        except UsageError as error:
            assert str(error).isprintable()
        else:
            assert all(runs) and all(before.stop <= after.start for before, after in pairwise(runs))

    fuzz(attempt, rounds=300)
