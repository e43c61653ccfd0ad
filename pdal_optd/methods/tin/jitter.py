"""A tiny random addition to each error, so that flat ground, where errors tie, is picked evenly."""

import numpy as np

from pdal_optd.kernels.jit import inline, int64


def jitter_for(heights: np.ndarray) -> float:
    """The most that is added, for a cloud with these heights."""
    return 1e-11 * (float(np.ptp(heights)) or 1.0)


@inline
def jittered(error: float, site: float, jitter: float) -> float:
    """The error plus a share of `jitter` that follows from the site's number."""
    mixed = int64(site) * 0x61C8864680B583EB
    return error + jitter * 2.0**-31 * (
        ((mixed ^ mixed >> 32) * 0x2545F4914F6CDD1D >> 32) & 2**31 - 1
    )
