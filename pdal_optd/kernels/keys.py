"""The 64-bit sort key of a point. A larger key is kept longer.

From the top: 32 bits of grade, 8 bits that put parents before their children, and 24 bits of a hash
of the position, which spreads what still ties evenly. A grade is a significance as float32 bits,
moved up to leave space for points that rank last. Above infinity come objects, then what a
guarantee requires, then the lowest and highest point.
"""

import numpy as np

from pdal_optd.kernels.jit import inline, int64

BIN_SHIFT = 51  # a histogram bin is a sixteenth of an octave of significance
BINS = 1 << (63 - BIN_SHIFT)
_GRADES_PER_BIN = 1 << (BIN_SHIFT - 32)
_GRADE_OF_ZERO = 2 * _GRADES_PER_BIN
_GRADE_OF_INFINITY = 0x7F800000 + _GRADE_OF_ZERO

HASH_MASK = (1 << 24) - 1
DEEPEST_TIE = 255
# Multiples of this, modulo 1, are spread evenly however many of them are taken.
GOLDEN_RATIO = 0.6180339887498949
NOISE = _GRADES_PER_BIN << 32
DUPLICATE = NOISE + (1 << 31)  # for a point at the same place as another; just above noise
INSIGNIFICANT = _GRADE_OF_ZERO << 32
OBJECT = (_GRADE_OF_INFINITY + _GRADES_PER_BIN) << 32
REQUIRED = (_GRADE_OF_INFINITY + 12 * _GRADES_PER_BIN) << 32
EXTREME = (_GRADE_OF_INFINITY + 13 * _GRADES_PER_BIN) << 32


@inline
def _mixed(x: float, y: float, z: float) -> int:
    mixed = np.float64(x).view(np.int64) * 0x2545F4914F6CDD1D
    mixed = ((mixed ^ (mixed >> 29)) + np.float64(y).view(np.int64)) * 0x61C8864680B583EB
    mixed = ((mixed ^ (mixed >> 31)) + np.float64(z).view(np.int64)) * 0x3C79AC492BA7B653
    return int64((mixed ^ (mixed >> 32)) * 0x1C69B3F74AC4AE35)


@inline
def position_hash(x: float, y: float, z: float) -> int:
    """24 bits that look random, but are the same for a point in every run and every tile."""
    return int64(_mixed(x, y, z) >> 40) & HASH_MASK


@inline
def place_hash(x: float, y: float, z: float) -> int:
    """32 more such bits, to settle what still ties; see places.py."""
    return int64(_mixed(x, y, z) >> 8) & 0xFFFFFFFF


@inline
def graded(significance: float) -> int:
    """A key with this significance, and with nothing in its lower half."""
    return (int64(np.float32(significance).view(np.int32)) + _GRADE_OF_ZERO) << 32


@inline
def tie_bits(ancestors_tied: int) -> int:
    """The bits that rank a point after its ancestors in a split, if so many have its grade."""
    return (DEEPEST_TIE - min(ancestors_tied, DEEPEST_TIE)) << 24


def grades_of(significance: np.ndarray) -> np.ndarray:
    """What `graded` gives, for a whole array."""
    with np.errstate(over="ignore"):
        return (
            significance.astype(np.float32).view(np.int32).astype(np.int64) + _GRADE_OF_ZERO
        ) << 32


def start_of_bin(significance: float) -> float:
    """The least significance in the same bin of a histogram."""
    key = grades_of(np.array([significance])) >> BIN_SHIFT << BIN_SHIFT
    return float(significance_of(key)[0])


def scattered(numbers: np.ndarray) -> np.ndarray:
    """The low 24 bits of a key for points that tie, from their consecutive `numbers`.

    Multiplying by the golden ratio orders them so that any cut takes an even spread.
    """
    return numbers * 0x9E3779 & HASH_MASK


def first_key_above(tolerance: float) -> int:
    """The least key whose significance exceeds `tolerance`."""
    finite = min(tolerance, float(np.finfo(np.float32).max))
    return int(grades_of(np.array([finite]))[0]) + (1 << 32)


def least_key_kept(bound: float | None) -> int:
    """The least key that a cut at this tolerance or error keeps. A cut by count may keep any."""
    return 0 if bound is None else first_key_above(bound)


def significance_of(keys: np.ndarray) -> np.ndarray:
    """The significance in each key.

    It is infinite for points that always stay, and -1 for noise, duplicates and excluded points.
    """
    grades = np.minimum(keys >> 32, _GRADE_OF_INFINITY) - _GRADE_OF_ZERO
    values = np.maximum(grades, 0).astype(np.int32).view(np.float32).astype(np.float64)
    values[grades < 0] = -1
    return values
