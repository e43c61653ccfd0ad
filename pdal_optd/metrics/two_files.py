"""Measure a reduced cloud against its original, where each was read from a file of its own."""

from dataclasses import replace
from typing import Any

import numpy as np

from pdal_optd.cloud import Cloud, concatenate
from pdal_optd.metrics.reference import Reference
from pdal_optd.metrics.statistics import Statistics
from pdal_optd.options import Options
from pdal_optd.support.ranges import colour_in_eight_bits, colour_range


def _on_one_scale(original: Cloud, reduced: Cloud) -> tuple[Cloud, Cloud]:
    """Both clouds with comparable attributes.

    Those that only one has are left out, and so is intensity that a conversion has scaled up.
    """
    ours, theirs = original.extras(), reduced.extras()
    shared = ours.keys() & theirs.keys()
    if original.colour and reduced.colour:
        own, other = colour_range(original.colour), colour_range(reduced.colour)
        for name in ("red", "green", "blue") if own != other else ():
            ours[name] = colour_in_eight_bits(ours[name], own)
            theirs[name] = colour_in_eight_bits(theirs[name], other)
    if "intensity" in shared:
        most = (float(np.fmax.reduce(its["intensity"], initial=0)) for its in (theirs, ours))
        shared -= {"intensity"} if next(most) > 1.001 * next(most) else set()

    def narrowed(cloud: Cloud, extras: dict[str, Any]) -> Cloud:
        kept: dict[str, Any] = {name: v if name in shared else None for name, v in extras.items()}
        return replace(cloud, **kept)

    return narrowed(original, ours), narrowed(reduced, theirs)


def measure_against(original: Cloud, reduced: Cloud, options: Options) -> Statistics:
    both = concatenate(list(_on_one_scale(original, reduced)))
    kept = np.arange(len(both)) >= len(original)
    return Reference.of(both, options, ~kept).compare(kept).statistics
