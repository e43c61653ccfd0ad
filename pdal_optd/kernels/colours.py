"""Bring colour and intensity to one scale, whatever range a file has them in.

The same scene then gives the same points whether its colour was saved with 8 bits or with 16.
"""

from collections.abc import Sequence

import numpy as np

BRIGHTEST = 255
GREY = 1.0  # is added to each channel before taking an angle, so that black has a direction
_DEEP = 4096  # from here up, colour has 16 bits, of which the low 8 show nothing
_INTENSITY_STEPS = 1024
# Values are rounded down after adding this. It is far from any simple fraction, so no value lies on
# the edge of a step, where the last bit of a division would decide the result.
_STEP_ENDS_AT = 0.4183098861837907


def brightest(colour: Sequence[np.ndarray]) -> float:
    return max(float(np.fmax.reduce(channel, initial=0)) for channel in colour)


def in_eight_bits(channel: np.ndarray, top: float) -> np.ndarray:
    """A colour channel from 0 to BRIGHTEST. `top` is the largest value in any of the three."""
    values = np.nan_to_num(channel.astype(np.float64))
    if top >= _DEEP:
        values, top = np.floor(values / 256), top // 256
    return np.floor(values / (top or 1) * BRIGHTEST + _STEP_ENDS_AT).clip(0, BRIGHTEST)


def usual_range(intensity: np.ndarray, sample: np.ndarray | None = None) -> list[float]:
    """The low and the high end of the intensities, without the outer 0.1 % at each end.

    Those are mostly glints. They count only if all other points have one intensity. The ends
    are judged by the rows of the `sample`, or else by evenly spaced ones.
    """
    some = intensity[:: len(intensity) // 100_000 + 1] if sample is None else intensity[sample]
    for values, share in ((some, 0.001), (intensity, 0)):
        if len(finite := values[np.isfinite(values)].astype(np.float64)):
            low, high = np.quantile(finite, [share, 1 - share], method="nearest")
            if low < high:
                return [float(low), float(high)]
    return [0.0, 1.0]


def in_steps(intensity: np.ndarray, usual: Sequence[float]) -> np.ndarray:
    """Intensities as whole numbers, with 0 and _INTENSITY_STEPS at the ends of the
    `usual` range.
    """
    share = np.nan_to_num((intensity.astype(np.float64) - usual[0]) / (usual[1] - usual[0]))
    return np.floor(share.clip(-4, 4) * _INTENSITY_STEPS + _STEP_ENDS_AT)


def distances(one: np.ndarray, other: np.ndarray, form: str) -> np.ndarray:
    """How much the colours in `one` and `other` differ, from 0 to 90. Both are shaped (n, 3).

    The forms are Saglam and Baykan's (see CITATION.cff): the distance in RGB space, the angle
    between the two colours in degrees, and three means of both.
    """
    plain = np.linalg.norm(one - other, axis=1)
    plain *= 90 / (plain.max(initial=0) or 1)
    one, other = one + GREY, other + GREY
    across = np.linalg.norm(np.cross(one, other), axis=1)
    angle = np.degrees(np.arctan2(across, np.einsum("nc,nc->n", one, other)))
    return {
        "euclidean": plain,
        "angle": angle,
        "arithmetic": (plain + angle) / 2,
        "geometric": np.sqrt(plain * angle),
        "harmonic": 2 * plain * angle / np.maximum(plain + angle, 1e-30),
    }[form]
