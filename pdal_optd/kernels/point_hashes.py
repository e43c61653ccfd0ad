"""A 64-bit hash of each point's values, rounded to millionths.

Stored results hold sums of these hashes to recognise their input, so the arithmetic must never
change.
"""

import numpy as np

_STEPS_PER_UNIT = 1e6
# Readers differ in the last bit. Points lie on short decimals, so the rounding must not change
# there.
_STEP_ENDS_AT = 0.3183098861837907
_MIXERS = (0x2545F4914F6CDD1D, 0x61C8864680B583EB, 0x3C79AC492BA7B653)


def hashes_of(values: np.ndarray) -> np.ndarray:
    """One uint64 per column of `values`, which has a row for each dimension, such as X, Y and Z."""
    steps = np.floor(values * _STEPS_PER_UNIT + _STEP_ENDS_AT).view(np.uint64)
    hashes = np.ones(values.shape[1], np.uint64)
    for number, row in enumerate(steps):
        hashes = (hashes + (row ^ row >> 32)) * _MIXERS[number % len(_MIXERS)]
        hashes ^= hashes >> 29
    return hashes
