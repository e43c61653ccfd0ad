"""The range that a colour or an intensity runs in, and how to bring it to another.

A red of 230 is bright in 8 bits and nearly black in 16. E57 declares its ranges; for every other
format they are told from the values of the whole file, since a few kept points may all be dark.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pdal_optd.errors import warn

COLOURS = ("Red", "Green", "Blue")


class Range(NamedTuple):
    """The values that stand for black and for full brightness."""

    low: float
    high: float

    def holds(self, other: "Range") -> bool:
        return self.low <= other.low and other.high <= self.high


Ranges = dict[str, Range]  # by column: Intensity, Red, Green and Blue
FRACTIONS = Range(0, 1)
EIGHT_BITS = Range(0, 255)
SIXTEEN_BITS = Range(0, 65535)
_LEICA_INTENSITY = Range(-2048, 2047)  # as in PTS files


def span_of(arrays: Sequence[np.ndarray]) -> Range:
    """From the least to the greatest finite value."""
    finite = [a[np.isfinite(a)] if a.dtype.kind == "f" else a for a in arrays]
    ends = [float(end) for values in finite if len(values) for end in (values.min(), values.max())]
    return Range(min(ends, default=0), max(ends, default=0))


def are_whole(values: np.ndarray) -> bool:
    return values.dtype.kind != "f" or bool(np.all((values == np.rint(values)) | np.isnan(values)))


def colour_range(channels: Sequence[np.ndarray]) -> Range:
    brightest = span_of(channels).high
    if all(values.dtype.kind == "f" for values in channels):
        # Renderers and colour corrections leave fractions a little above 1.
        overshoots = brightest < 2 and not all(map(are_whole, channels))
        if brightest <= 1 or overshoots:
            return FRACTIONS
    return EIGHT_BITS if brightest < 256 else Range(0, max(brightest, SIXTEEN_BITS.high))


def intensity_range(parts: Sequence[np.ndarray]) -> Range:
    """The range of a file's intensities, which come in several `parts`.

    Whole numbers that fit 16 bits are taken as 16 bits, so that LAS gets them unchanged.
    """
    span = span_of(parts)
    if FRACTIONS.holds(span) and not all(map(are_whole, parts)):
        return FRACTIONS
    if span.low >= 0:
        return Range(0, max(span.high, SIXTEEN_BITS.high))
    usual = (Range(-1, 1), _LEICA_INTENSITY)
    return next((known for known in usual if known.holds(span)), span)


def ranges_of(*parts: Mapping[str, np.ndarray]) -> Ranges:
    """The ranges that the values suggest.

    The `parts` of one file, such as its scans, share them.
    """
    ranges = {}
    if intensities := [part["Intensity"] for part in parts if "Intensity" in part]:
        ranges["Intensity"] = intensity_range(intensities)
    if channels := [part[name] for part in parts for name in COLOURS if name in part]:
        ranges |= dict.fromkeys(COLOURS, colour_range(channels))
    return ranges


def as_fractions(values: np.ndarray, own: Range) -> np.ndarray:
    shares = (values.astype(np.float64) - own.low) / (own.high - own.low or 1)
    return np.nan_to_num(shares).clip(0, 1)


def in_sixteen_bits(values: np.ndarray, own: Range) -> np.ndarray:
    return np.rint(as_fractions(values, own) * SIXTEEN_BITS.high).astype(np.uint16)


def colour_in_sixteen_bits(values: np.ndarray, own: Range) -> np.ndarray:
    if own == EIGHT_BITS:  # times 256, as the LAS specification asks
        return in_sixteen_bits(values.astype(np.float64) * 256, SIXTEEN_BITS)
    return in_sixteen_bits(values, own)


def colour_in_eight_bits(values: np.ndarray, own: Range) -> np.ndarray:
    """Colour from 0 to 255. What was widened from 8 bits, by 256 or 257, gets its old value."""
    nearest = np.rint(as_fractions(values, own) * EIGHT_BITS.high)
    if own == SIXTEEN_BITS:
        wide = in_sixteen_bits(values, own)
        nearest = np.where(wide % 256 == 0, wide // 256, nearest)
    return nearest.astype(np.uint8)


def _loses_bits(values: np.ndarray, own: Range) -> bool:
    steps = as_fractions(values, own) * EIGHT_BITS.high
    between_steps = abs(steps - np.rint(steps)) > 1e-3
    if own == SIXTEEN_BITS:
        between_steps &= in_sixteen_bits(values, own) % 256 != 0
    return bool(between_steps.any())


def with_eight_bit_colour(
    target: Path, columns: Mapping[str, np.ndarray], ranges: Ranges
) -> dict[str, np.ndarray]:
    """The columns with colour up to 255, for formats whose readers expect that."""
    names = [name for name in COLOURS if name in columns and name in ranges]
    if any(_loses_bits(columns[name], ranges[name]) for name in names):
        warn(f"{target} holds colour in 8 bits, so it is rounded. LAS and E57 keep 16.")
    return {**columns, **{n: colour_in_eight_bits(columns[n], ranges[n]) for n in names}}
