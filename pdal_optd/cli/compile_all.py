"""`optd doctor --compile`: fill the cache of compiled code, by working on a generated street.

Numba compiles a kernel for the very types that it is called with. So the surest way to have what
real work needs is to do a little of each kind.
"""

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import laspy
import numpy as np

from pdal_optd.cad import Shaping
from pdal_optd.cli.street_scene import street_scene
from pdal_optd.cloud import as_cloud
from pdal_optd.core.api import rank, reduce
from pdal_optd.errors import silently
from pdal_optd.files.file_reduction import FileReduction
from pdal_optd.files.reduce_file import reduce_file
from pdal_optd.files.to_copc import Publication, publish_as_copc
from pdal_optd.kernels.sorting import split_by_top_bits
from pdal_optd.methods import BEST_IN_3D, METHODS, methods_taking
from pdal_optd.metrics.reference import Reference
from pdal_optd.options import SMOOTHERS, Options
from pdal_optd.parts.windows import Windows
from pdal_optd.smooth_and_segment.segments import segment
from pdal_optd.smooth_and_segment.smoothing import smooth
from pdal_optd.support.progress import Progress

_POINTS = 400_000  # some kernels are used only for clouds of this size
_ON_DISK = 1  # bytes of memory, so that no cloud fits


def _reductions(site: str) -> Iterator[dict[str, Any]]:
    yield {"percent": 1}
    for method in METHODS:  # at this share, tin has enough vertices to grow in regions
        yield {"percent": 20, "method": method}
    for method in methods_taking("max_error"):
        yield {"max_error": 0.3, "method": method, "fewest": True}
    yield {"rms_error": 0.1, "max_error": 0.5}
    yield {"percent": 10, "preserve_objects": True, "preserve_trees": True, "noise": "isolated"}
    yield {"percent": 10, "preserve_colour": True, "preserve_intensity": True}
    yield {"percent": 50, "max_gap": 2, "smooth": True}
    yield {"rules": [{"area": site, "buffer": 1, "percent": 10}]}


def _steps(las: laspy.LasData, folder: Path) -> Iterator[tuple[str, Callable[[], object]]]:
    site = "POLYGON (({0} {1}, {2} {1}, {2} {3}, {0} {1}))".format(
        *las.xyz.min(0)[:2], *las.xyz.max(0)[:2]
    )
    for options in _reductions(site):
        yield "methods", partial(reduce, las, **options)
    yield "methods", partial(rank, las, method=BEST_IN_3D)
    # A wide cloud is worked on in float64, and a large one's hashes are sorted in pieces.
    wide = np.vstack([las.xyz[:2000], las.xyz[:2000] + 1e6])
    for method in methods_taking("max_error"):
        yield "methods", partial(reduce, wide, percent=10, method=method)
    yield "methods", partial(split_by_top_bits, np.zeros(1, np.uint32), 1, np.empty(1, np.uint32))
    # Coordinates come as whole numbers in records of any length, or as floats in rows or columns.
    shapes = [laspy.convert(las, point_format_id=number) for number in (6, 7)]
    for points in (*shapes, np.ascontiguousarray(las.xyz), dict(zip("XYZ", las.xyz.T.copy()))):
        yield "kinds of input", partial(reduce, points, percent=10)
    yield "kinds of input", partial(reduce, np.tile(las.xyz[:1000], (2, 1)), percent=10)
    las.write(source := folder / "street.las")
    for name, memory in (("out.laz", _ON_DISK), ("out.xml", None)):
        reduction = FileReduction(source, folder / name, Options(percent=10), memory=memory)
        yield "files", partial(reduce_file, reduction)
    favoured = Options(preserve_objects=True, preserve_colour=True, noise="isolated")
    request = Publication([source], folder / "all.copc.laz", favoured)
    yield "files", partial(publish_as_copc, request, lambda step, share: None)
    edged = Options(percent=10, method=methods_taking("rms_error")[0], only_area=site)
    reduction = FileReduction(source, folder / "edged.xml", edged, shaping=Shaping(max_void=5.0))
    yield "files", partial(reduce_file, reduction)
    every_tenth = np.arange(len(las)) % 10 == 0
    yield "measures", lambda: Reference.of(as_cloud(las), Options()).compare(every_tenth)
    yield "measures", partial(Windows.of, as_cloud(las), np.arange(len(las)), 0.5)
    for method in SMOOTHERS:
        yield "smoothing", partial(smooth, las.xyz[:200], method)
    yield "segments", partial(segment, las)


def compile_all(progress: Progress) -> None:
    with tempfile.TemporaryDirectory() as folder, silently():
        steps = list(_steps(street_scene(_POINTS), Path(folder)))
        for number, (name, step) in enumerate(steps):
            progress(f"Compiling: {name}", number / len(steps))
            step()
