"""Find the fewest points that meet the constraints, by bisection on one criterion's range."""

from collections.abc import Callable
from typing import NamedTuple

from pdal_optd.search.space import Range

MOST_MEASUREMENTS = 12
WITHIN = 1.02  # the result has at most so many times the points of a candidate that fails
_AIM = 1.015
_PROBES = 2  # where both ends fail, the range is halved so often in search of a start


class Verdict(NamedTuple):
    """What measuring one value showed."""

    points: int | None  # None where the candidate could not be made
    enough: bool  # whether it meets those constraints that more points make easier
    feasible: bool


class Smallest(NamedTuple):
    value: float
    settled: bool  # whether it is known to be WITHIN the fewest


def smallest(judge: Callable[[float], Verdict], span: Range, rising: bool) -> Smallest:
    """Search `span`. `rising` says that a larger value keeps more points.

    The value that it returns was measured. It is feasible if any was, and else came nearest.
    """
    tried: dict[float, Verdict] = {}

    def enough(value: float) -> bool:
        if value not in tried:
            tried[value] = judge(value)
        return tried[value].enough

    def close(ratio: float) -> bool:
        fewer, more = tried[short].points, tried[ample].points
        return fewer is not None and more is not None and more <= max(ratio * fewer, fewer + 1)

    short, ample = (span.low, span.high) if rising else (span.high, span.low)
    if enough(short):
        return Smallest(short, True)
    # Measures are not strictly monotonic, so a value in between may do where the end does not.
    ends = [short, ample]
    for _ in range(0 if enough(ample) else _PROBES):
        if not any(map(enough, ends)):
            ends = sorted({*ends, *map(span.between, ends, ends[1:])}, reverse=not rising)
    if (first := next((n for n, value in enumerate(ends) if enough(value)), None)) is None:
        return Smallest(ample, True)
    short, ample = ends[first - 1], ends[first]
    while len(tried) < MOST_MEASUREMENTS and not close(_AIM):
        if (middle := span.between(short, ample)) in tried:
            break
        short, ample = (short, middle) if enough(middle) else (middle, ample)
    feasible = [value for value, verdict in tried.items() if verdict.feasible]
    best = min(feasible, key=lambda value: tried[value].points or 0, default=ample)
    return Smallest(best, close(WITHIN) or tried[short].points is None)
