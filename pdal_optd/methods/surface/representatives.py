"""Let fewer points stand for the cloud in the rounds, so that the work follows the output.

A round need not visit a hundred points for each that stays. The representatives are seeds (see
seeds.py), but many times the budget of them. So they have little noise, and are dense where the
cloud is rough. Each weighs as much as the points that it stands for.
"""

from typing import NamedTuple

import numpy as np

from pdal_optd.kernels.lanes import LANES
from pdal_optd.kernels.threads import rows_of
from pdal_optd.methods.surface.seeds import Seeding, seeding_for, seeds
from pdal_optd.methods.surface.working_copy import WorkingCopy

# With fewer for each kept point, there is too little to choose from. A small cloud is quick anyway.
_PER_KEPT, _FEWEST = 16, 100_000
_MOST_SHARE = 0.4  # of the points; with more, finding them costs what they save
# As in budget.py. These rounds are cheap, so there is one more.
SURPLUSES_AMONG_FEW = (0.3, 0.33, 0.3, 0.2)


class Clustering(NamedTuple):
    """How the representatives are found. The parts of one cloud share it."""

    step: int  # these three are a `Seeding`
    run: int
    limit: float
    usual_size: float  # a cluster of so many points gets the weight 1


def clustering_for(copy: WorkingCopy, fixed: np.ndarray, budget: int) -> Clustering | None:
    """None where all points had better take part."""
    count = max(_PER_KEPT * (budget - int(np.count_nonzero(fixed))), _FEWEST)
    if count > _MOST_SHARE * len(fixed):
        return None
    return Clustering(*seeding_for(copy, fixed, count), len(fixed) / count)


def representatives_of(
    copy: WorkingCopy, fixed: np.ndarray, clustering: Clustering | None
) -> tuple[WorkingCopy, np.ndarray | slice]:
    """Their working copy, and their rows in the whole one. The `fixed` points are among them."""
    if clustering is None:
        return copy, slice(None)
    # They stay in the order of all points, which is near enough to their own k-d order.
    rows = rows_of(seeds(copy, fixed, Seeding(*clustering[:3])) | fixed)
    starts = np.arange(0, len(rows), LANES)
    counts = np.diff(starts, append=len(rows))

    def per_leaf(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values.take(rows // LANES), starts) / counts

    # A leaf of them stands for all points up to the next leaf's first.
    sizes = np.diff(rows[starts], append=len(fixed)) / counts
    few = WorkingCopy(
        copy.xyz.take(rows, axis=0),
        int(rows.searchsorted(copy.ground)),
        copy.noise.take(rows) if len(copy.noise) else copy.noise,
        (per_leaf(copy.weights) * sizes / clustering.usual_size).astype(np.float32),
        per_leaf(copy.emphasis).astype(np.float32),
    )
    return few, rows
