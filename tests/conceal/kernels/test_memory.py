import numpy as np

from conceal.kernels.memory import LINE_BYTES, aligned, whole_lines


def test_every_array_and_every_padded_record_starts_on_a_line():
    record = np.dtype([("table", np.float32, (2, 16)), ("flag", np.int32)])
    for count in range(1, 20):
        records = aligned((count,), whole_lines(record))
        records["flag"] = range(count)
        assert records["flag"].tolist() == list(range(count)) and records["table"].shape == (count, 2, 16)
        assert records.ctypes.data % LINE_BYTES == records.strides[0] % LINE_BYTES == 0
