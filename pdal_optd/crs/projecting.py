"""Bring places in plan from one CRS to another. As a program, it does that for PDAL's process."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pdal_optd.crs.units import parse_crs, same_crs
from pdal_optd.errors import DataError, warn
from pdal_optd.support.other_python import answer_request, is_inside_pdal, run_in_other_python


class Projected(NamedTuple):
    xy: np.ndarray  # (n, 2)
    source: str  # the two systems' names
    target: str
    is_ballpark: bool  # whether PROJ knows no way between their datums, and so leaves that out


def _project(xy: np.ndarray, source: str, target: str) -> tuple[np.ndarray, str, str, bool]:
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    old, new = parse_crs(source), parse_crs(target)
    if same_crs(source, target):
        return xy, old.name, new.name, False
    try:
        transformer = Transformer.from_crs(old.to_2d(), new.to_2d(), always_xy=True)
        moved = np.column_stack(transformer.transform(xy[:, 0], xy[:, 1], errcheck=True))
    except ProjError:
        raise DataError(
            f"It cannot be projected from {old.name} to {new.name}. "
            "Check its CRS, and that longitude comes before latitude."
        ) from None
    with suppress(ProjError):  # where there was no choice, none is recorded
        transformer = transformer.get_last_used_operation()
    return moved, old.name, new.name, "ballpark" in transformer.description.lower()


def projected(xy: np.ndarray, source: str, target: str) -> Projected:
    if is_inside_pdal():
        return Projected(*run_in_other_python("pdal_optd.crs.projecting", xy, source, target))
    return Projected(*_project(xy, source, target))


def warn_of_ballpark(moved: Projected, title: str) -> None:
    if moved.is_ballpark:
        warn(
            f"No change of datum is known from {moved.source} to {moved.target}, so {title} may "
            "lie 100 m off, or more. Save both in one CRS."
        )


if __name__ == "__main__":
    answer_request(_project)
