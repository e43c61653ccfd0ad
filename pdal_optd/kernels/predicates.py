"""Exact orientation and in-circle signs, for whole-number coordinates below 2**46 held in floats.

Floats decide nearly every case. When they cannot, the true value is small, so int64 arithmetic
finds it even though the products wrap around. Long multiplication does the rare remainder.
"""

from pdal_optd.kernels.jit import helper, inline, int64

LARGEST_COORDINATE = 2.0**46
_ROUNDING = 2.0**-48
_LIMB_BITS, _LIMBS = 12, 4


@inline
def orientation(ax: float, ay: float, bx: float, by: float, cx: float, cy: float) -> float:
    """Positive if a, b, c turn anticlockwise, and zero if they lie on a line."""
    left, right = (bx - ax) * (cy - ay), (by - ay) * (cx - ax)
    if left != right:  # rounding can merge two products, but never swaps them
        return left - right
    return float(int64(bx - ax) * int64(cy - ay) - int64(by - ay) * int64(cx - ax))


@inline
def circle_estimate(
    ax: float, ay: float, bx: float, by: float, cx: float, cy: float
) -> tuple[float, float]:
    """The in-circle determinant for the origin, and the size of the terms that made it."""
    a, b, c = ax * ax + ay * ay, bx * bx + by * by, cx * cx + cy * cy
    value = a * (bx * cy - by * cx) + b * (cx * ay - cy * ax) + c * (ax * by - ay * bx)
    size = a * (abs(bx * cy) + abs(by * cx)) + b * (abs(cx * ay) + abs(cy * ax))
    return value, size + c * (abs(ax * by) + abs(ay * bx))


@inline
def _limb(value: float, place: int) -> int:
    """One signed digit of a whole number, in base 2**_LIMB_BITS."""
    digit = int64(abs(value)) >> place * _LIMB_BITS & 2**_LIMB_BITS - 1
    return digit if value > 0 else -digit


@helper
def _long_circle_sign(offsets: tuple[float, ...]) -> float:
    """The in-circle determinant's sign, summed digit by digit from the lowest place up."""
    carry, remainder = 0, 0
    for place in range(4 * _LIMBS - 3):
        for term in range(3 * _LIMBS**3):
            i, j, k = term % _LIMBS, term // _LIMBS % _LIMBS, term // _LIMBS**2 % _LIMBS
            m, a = place - i - j - k, term // _LIMBS**3 * 2
            if 0 <= m < _LIMBS:
                b, c = (a + 2) % 6, (a + 4) % 6
                x, y = offsets[a], offsets[a + 1]
                lift = _limb(x, i) * _limb(x, j) + _limb(y, i) * _limb(y, j)
                carry += lift * (
                    _limb(offsets[b], k) * _limb(offsets[c + 1], m)
                    - _limb(offsets[b + 1], k) * _limb(offsets[c], m)
                )
        remainder |= carry & 2**_LIMB_BITS - 1
        carry >>= _LIMB_BITS
    return float(carry if carry else remainder)


@inline
def circle_sign(ax: float, ay: float, bx: float, by: float, cx: float, cy: float) -> float:
    """Positive if the origin is inside the circle through the anticlockwise points a, b, c."""
    value, size = circle_estimate(ax, ay, bx, by, cx, cy)
    if abs(value) > size * _ROUNDING:
        return value
    if size * _ROUNDING > 2.0**61:
        return _long_circle_sign((ax, ay, bx, by, cx, cy))
    whole = int64(ax), int64(ay), int64(bx), int64(by), int64(cx), int64(cy)
    return float(circle_estimate(*whole)[0])
