"""Integers that are not literals to the compiler, which compiles a function again for each literal argument."""

from typing import Any

import numpy as np

int64: Any = np.int64
ZERO, ONE = int64(0), int64(1)
