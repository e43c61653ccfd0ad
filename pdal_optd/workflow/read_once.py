"""Decompress or parse an input once for all of a run's jobs.

The copies are in a folder that is emptied when a run starts and ends. They leave space for all of
the run's results. Where the disk has too little for one, each job reads that input itself.
"""

import mmap
import shutil
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from pdal_optd.cloud import Cloud
from pdal_optd.errors import DataError, recording
from pdal_optd.formats.las.source import LasSource
from pdal_optd.support.locks import locked
from pdal_optd.workflow.plan import Plan
from pdal_optd.workflow.stored import load_cloud, save_cloud

_BYTES_PER_POINT = 60  # in a copy that is not of LAS records
_BYTES_FOR_RESULTS = 25  # for each point of all inputs: its output and its work files
_BYTES_PER_RANKING = 10  # a survey stores one for each candidate


def _has_space(plan: Plan, size: int) -> bool:
    rankings = len(plan.config.candidates) if plan.config.survey else 0
    reserved = sum(plan.sizes.values()) * (_BYTES_FOR_RESULTS + rankings * _BYTES_PER_RANKING)
    return shutil.disk_usage(plan.copies).free > 2 * size + reserved + 10**9


def share_records(source: LasSource, plan: Plan, name: str) -> None:
    """Give a LAZ source its records from the copy of the input `name`, or else make that."""
    copy = plan.copy_of(name)
    if not source.las_header.compressed or not source.file.count:
        return
    with suppress(OSError), locked(copy.with_suffix(".lock")):
        if copy.exists():
            with copy.open("rb") as file:
                mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
            source.records = np.frombuffer(mapped, source.file.dtype, source.file.count)
        elif _has_space(plan, source.records.nbytes):
            source.records.view(np.uint8).tofile(partial := copy.with_suffix(".partial"))
            partial.replace(copy)


def shared_cloud(read: Callable[[], Cloud], plan: Plan, name: str) -> Cloud:
    """The input `name` from its copy, or else `read` it and make that copy."""
    copy = plan.copy_of(name)
    with locked(copy.with_suffix(".lock")):
        if copy.exists():
            return load_cloud(copy)
        with recording() as warnings:
            cloud = read()
        if _has_space(plan, len(cloud) * _BYTES_PER_POINT):
            with suppress(DataError):
                save_cloud(copy, cloud, warnings=warnings)
        return cloud
