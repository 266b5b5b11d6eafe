import numpy as np

from conceal.jit import kernel
from conceal.parts import inline, inner


@inner
def _difference(a, b):
    return a - b


@inline
def _twice(values):
    return _difference(values[0], values[1]) + _difference(1, 2)


def test_a_part_is_compiled_once_for_all_integers_and_not_forced_inline():
    @kernel
    def run(values):
        return _twice(values)

    run._cache = type(_twice._cache)()  # so that it is compiled now
    assert run(np.array([3, 5], np.uint8)) == -3
    (compiled,) = _difference.overloads.values()
    assert "alwaysinline" not in compiled.library.get_llvm_str()
