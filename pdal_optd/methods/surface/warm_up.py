"""Call the kernels of the surface method's later steps, with the types that a real ranking has."""

import numpy as np

from pdal_optd.kernels.delaunay import DelaunaySurface
from pdal_optd.kernels.points import Points
from pdal_optd.methods.surface.appraisal import Loss
from pdal_optd.methods.surface.kept_set import KeptSet
from pdal_optd.methods.surface.seeds import seeding_for
from pdal_optd.methods.surface.working_copy import WorkingCopy


def warm_up(points: Points) -> None:
    xyz = np.array(points.columns)
    copy = WorkingCopy.plain(np.ascontiguousarray(xyz.T, np.float32))
    fixed = np.zeros(len(points), np.bool_)
    kept_set = KeptSet(copy, np.arange(len(points)) % 10 == 0, fixed, Loss())
    kept_set.appraise()
    kept_set.drop(1)
    seeding_for(copy, fixed, kept_set.count)
    DelaunaySurface(xyz).errors(xyz)
