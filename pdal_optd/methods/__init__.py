"""The methods that rank points, listed by name.

This folder also has the safeguards that go with any method: coverage.py, gap.py and objects/.
"""

from pdal_optd.methods.blind import Centroid, Highest, Lowest, Poisson, Random, Voxel
from pdal_optd.methods.interface import Method
from pdal_optd.methods.strips import DouglasPeucker, Visvalingam
from pdal_optd.methods.surface import Surface
from pdal_optd.methods.terrain import Terrain
from pdal_optd.methods.tin import Tin

# Where no method is named, a criterion gets the first one that takes it.
METHODS: dict[str, Method] = {
    method.name: method
    for method in (
        DouglasPeucker(),
        Visvalingam(),
        Tin(),
        Terrain(),
        Surface(),
        Poisson(),
        Voxel(),
        Centroid(),
        Lowest(),
        Highest(),
        Random(),
    )
}
BEST_IN_3D = Surface.name  # the method that messages recommend for whole clouds


def methods_taking(option: str) -> list[str]:
    return [name for name, method in METHODS.items() if option in method.options]
