"""The two operations that keep every point: smoothing moves the points, and segmenting labels them.

Each has a folder with its options, its Python function and its algorithm. The commands, the PDAL
stage and the workflow know them only through `interface.py`.
"""

from pdal_optd.smooth_and_segment.interface import Operation
from pdal_optd.smooth_and_segment.segments import Segmenting
from pdal_optd.smooth_and_segment.smoothing import Smoothing

OPERATIONS: dict[str, type[Operation]] = {kind.name: kind for kind in (Smoothing, Segmenting)}
