"""Decompress or parse an input once for all of a run's jobs.

The copies are in a folder that is emptied when a run starts and ends. Where the disk has too little
space for one, each job reads the input itself.
"""

import mmap
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from pdal_optd.cloud import Cloud
from pdal_optd.errors import DataError, recording
from pdal_optd.formats.las.source import LasSource
from pdal_optd.support.locks import locked
from pdal_optd.workflow.stored import load_cloud, save_cloud

_TIMES_FREE = 8  # a copy needs so many times its size free, to leave space for results
_BYTES_PER_POINT = 60


def _has_space(copy: Path, size: int) -> bool:
    return shutil.disk_usage(copy.parent).free > _TIMES_FREE * size + 10**9


def share_records(source: LasSource, copy: Path) -> None:
    """Give a LAZ source its records from the `copy`, or else make that copy."""
    if not source.las_header.compressed or not source.file.count:
        return
    with suppress(OSError), locked(copy.with_suffix(".lock")):
        if copy.exists():
            with copy.open("rb") as file:
                mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
            source.records = np.frombuffer(mapped, source.file.dtype, source.file.count)
        elif _has_space(copy, source.records.nbytes):
            source.records.view(np.uint8).tofile(partial := copy.with_suffix(".partial"))
            partial.replace(copy)


def shared_cloud(read: Callable[[], Cloud], copy: Path) -> Cloud:
    """The cloud from its `copy`, or else `read` it and make that copy."""
    with locked(copy.with_suffix(".lock")):
        if copy.exists():
            return load_cloud(copy)
        with recording() as warnings:
            cloud = read()
        if _has_space(copy, len(cloud) * _BYTES_PER_POINT):
            with suppress(DataError):
                save_cloud(copy, cloud, warnings=warnings)
        return cloud
