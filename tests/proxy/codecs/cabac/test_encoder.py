import numpy as np

from conceal.jit import kernel
from proxy.codecs import vlc
from proxy.codecs.cabac import decoder, encoder

CONTEXTS = 4
BYPASS, TERMINATE = CONTEXTS, CONTEXTS + 1


@kernel
def write(states, out, kinds, values):
    state = states[0]
    encoder.start(state)
    for index in range(len(kinds)):
        if kinds[index] == BYPASS:
            encoder.bypass_bits(state, out, values[index], np.int64(1))
        elif kinds[index] == TERMINATE:
            encoder.terminate(state, out, values[index])
        else:
            encoder.decision(state, out, kinds[index], values[index])
    return state.size


@kernel
def read(states, data, kinds, values):
    state = states[0]
    vlc.attach(state, data, 0)
    decoder.start(state)
    for index in range(len(kinds)):
        if kinds[index] == BYPASS:
            values[index] = decoder.bypass(state)
        elif kinds[index] == TERMINATE:
            values[index] = decoder.terminate(state)
        else:
            values[index] = decoder.decision(state, kinds[index])
    return decoder.bits_read(state)


def random_bins(count=5000):
    rng = np.random.default_rng(1)
    kinds = rng.integers(0, TERMINATE + 1, count)
    values = (rng.random(count) < np.array([0.02, 0.3, 0.5, 0.97, 0.5, 0])[kinds]).astype(np.int64)
    kinds[-1], values[-1] = TERMINATE, 1
    return kinds, values


def test_bins_decode_as_written_and_end_on_the_stop_bit():
    kinds, values = random_bins()
    out, got = np.zeros(2000, np.uint8), np.zeros_like(values)
    data = out[: write(np.zeros(1, encoder.encoder_fields(CONTEXTS)), out, kinds, values)].tobytes()
    bits_read = read(np.zeros(1, decoder.engine_fields(CONTEXTS)), vlc.padded(data), kinds, got)
    assert np.array_equal(got, values)
    assert bits_read == len(f"{int.from_bytes(data):0{8 * len(data)}b}".rstrip("0"))


def test_a_small_buffer_is_not_overrun():
    out = np.zeros(100, np.uint8)
    assert write(np.zeros(1, encoder.encoder_fields(CONTEXTS)), out[:10], *random_bins()) > 100
    assert not out[10:].any()
