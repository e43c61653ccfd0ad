"""The error in colour and intensity, for `preserve_colour` and `preserve_intensity`.

A point's value is guessed from its three nearest kept points, by inverse squared distance
weighting. The error is the squared miss. All of it works on the sixteen points of a leaf at once.
"""

from typing import Any

import numpy as np

from pdal_optd.kernels import colours
from pdal_optd.kernels.colours import GREY
from pdal_optd.kernels.jit import helper, inline, uint64
from pdal_optd.kernels.lanes import (
    LANES,
    Lanes,
    as_floats,
    as_labels,
    lanes,
    local_lanes,
    maximum,
    minimum,
    sqrt,
)
from pdal_optd.kernels.neighbours import LABELS, SQUARES, UNIT_SQUARED
from pdal_optd.kernels.threads import chunks, in_parallel
from pdal_optd.methods.interface import COLOUR_DISTANCES, Attributes

GUESSED_FROM = 3
# Row k of a result is the error without the k-th neighbour. These two rows follow.
ERROR, GAIN = GUESSED_FROM, GUESSED_FROM + 1
ATTRIBUTE_ROWS = GAIN + 1
_CONSIDERED = GUESSED_FROM + 1  # a fourth neighbour steps in where one is left out
_THEIR_ROWS = 4 * _CONSIDERED
NO_ATTRIBUTES = np.empty((0, 4), np.int16)
_INTENSITY = 3  # the channel after red, green and blue
_EUCLIDEAN, _ANGLE, _ARITHMETIC, _GEOMETRIC = range(4)
assert COLOUR_DISTANCES[_GEOMETRIC] == "geometric"
# Black against white counts as much as a right angle.
_STEPS_PER_RADIAN = colours.BRIGHTEST * 3**0.5 / (np.pi / 2)
_TINY = 1e-9


def ranges_of(attributes: Attributes, sample: np.ndarray | None) -> dict[str, Any]:
    """The ranges by which the values are scaled. The parts of one cloud must share them."""
    colour, intensity = attributes.colour, attributes.intensity
    return {
        "brightest": colours.brightest(colour or [np.zeros(1)]),
        "intensity": [0.0, 1.0] if intensity is None else colours.usual_range(intensity, sample),
    }


def channels_of(attributes: Attributes, ranges: dict[str, Any], rows: np.ndarray) -> np.ndarray:
    """Red, green, blue and intensity, shaped (n, 4)."""
    channels = np.zeros((len(rows), 4), np.int16)

    def fill(at: slice) -> None:
        for number, values in enumerate(attributes.colour or ()):
            channels[at, number] = colours.in_eight_bits(values[rows[at]], ranges["brightest"])
        if attributes.intensity is not None:
            values = attributes.intensity[rows[at]]
            channels[at, _INTENSITY] = colours.in_steps(values, ranges["intensity"])

    in_parallel(fill, chunks(len(rows), 1 << 15))
    return channels


@inline
def _angle(own: Any, guess: Any) -> Lanes:
    """The angle between two colours, on the scale of their plain distance."""
    a, b, c = own[0] + GREY, own[1] + GREY, own[2] + GREY
    x, y, z = guess[0] + GREY, guess[1] + GREY, guess[2] + GREY
    first, second = 1 / sqrt(a * a + b * b + c * c), 1 / sqrt(x * x + y * y + z * z)
    a, b, c = a * first - x * second, b * first - y * second, c * first - z * second
    chord = a * a + b * b + c * c
    return sqrt(chord) * (1 + chord * (1 / 24 + chord * 0.0075)) * _STEPS_PER_RADIAN


@inline
def _plain_square(own: Any, guess: Any) -> Lanes:
    a, b, c = own[0] - guess[0], own[1] - guess[1], own[2] - guess[2]
    return a * a + b * b + c * c


@inline
def colour_square(own: Any, guess: Any, form: int) -> Lanes:
    """The squared distance between two colours, by the `form`-th of COLOUR_DISTANCES."""
    square = _plain_square(own, guess)
    if form == _EUCLIDEAN:
        return square
    plain, angle = sqrt(square), _angle(own, guess)
    if form == _GEOMETRIC:
        return plain * angle
    mean = angle if form == _ANGLE else (plain + angle) * 0.5
    if form > _GEOMETRIC:
        mean = plain * angle / (mean + _TINY)
    return mean * mean


@inline
def _gains(
    xyz: np.ndarray, leaf: int, found: int, near: Any, own: Any, guess: Any, weights: Any
) -> tuple[Lanes, Lanes]:
    """By how much the leaf's errors would fall, were each point kept: in colour, in intensity.

    A point that is merely noisy has a large error, but would spoil its neighbours' guesses.
    """
    places, first = local_lanes(3), leaf * LANES
    for lane in range(LANES):
        row = uint64(min(first + lane, len(xyz) - 1))
        for axis in range(3):
            as_floats(places)[axis * LANES + lane] = xyz[row, axis] - xyz[first, axis]
    colour = intensity = lanes(0)
    for lane in range(LANES):
        unit = as_floats(near)[UNIT_SQUARED * LANES + lane]
        if not found >> lane & 1 or not unit:
            continue
        square = lanes(0)
        for axis in range(3):
            step = places[axis] - as_floats(places)[axis * LANES + lane]
            square = square + step * step
        others = as_floats(weights)[lane] + as_floats(weights)[LANES + lane]
        # The new kept point would replace the third neighbour, whose weight is taken off.
        weight = maximum(unit / (square + unit * _TINY) - as_floats(weights)[2 * LANES + lane], 0)
        share = weight / (weight + others)
        for channel in range(4):
            guessed = as_floats(guess)[channel * LANES + lane]
            off = as_floats(own)[channel * LANES + lane] - guessed
            shift = share * (own[channel] - guessed)
            if channel == _INTENSITY:
                intensity = intensity + shift * (2 * off - shift)
            else:
                colour = colour + shift * (2 * off - shift)
    return colour, intensity


@helper
def attribute_errors(
    xyz: np.ndarray,
    channels: np.ndarray,
    kept: np.ndarray,
    leaf: int,
    found: int,
    near: Any,
    loss: Any,
    out: Any,
) -> None:
    """Fill the ATTRIBUTE_ROWS of `out` for the lanes `found` of a leaf.

    `channels` has a row per point, and `kept` one per label. `near` is as `find_neighbours` left
    it.
    """
    own, guess = local_lanes(4), local_lanes(4)
    theirs, weights = local_lanes(_THEIR_ROWS), local_lanes(_CONSIDERED)
    for lane in range(LANES):
        row = uint64(min(leaf * LANES + lane, len(xyz) - 1))
        for channel in range(4):
            as_floats(own)[channel * LANES + lane] = channels[row, channel]
        for k in range(_CONSIDERED):
            label = uint64(as_labels(near)[(LABELS + k) * LANES + lane])
            for channel in range(4):
                as_floats(theirs)[(4 * k + channel) * LANES + lane] = kept[label, channel]
    unit = maximum(near[UNIT_SQUARED], 1e-30)
    for k in range(_CONSIDERED):
        weights[k] = 1 / (minimum(near[SQUARES + k] / unit, 1 / _TINY) + _TINY)
    in_colour = lanes(0)
    for left_out in range(_CONSIDERED):
        total = lanes(0)
        for channel in range(4):
            guess[channel] = total
        for k in range(_CONSIDERED):
            if k != left_out:
                total = total + weights[k]
                for channel in range(4):
                    guess[channel] = guess[channel] + theirs[4 * k + channel] * weights[k]
        for channel in range(4):
            guess[channel] = guess[channel] / total
        off, in_colour = own[_INTENSITY] - guess[_INTENSITY], colour_square(own, guess, loss.form)
        out[left_out] = in_colour * loss.colour + off * off * loss.intensity
    colour, intensity = _gains(xyz, leaf, found, near, own, guess, weights)
    colour = colour * in_colour / (_plain_square(own, guess) + _TINY)
    out[GAIN] = maximum(colour * loss.colour + intensity * loss.intensity, 0)
