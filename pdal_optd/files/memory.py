"""Estimate how much memory a reduction takes, in bytes."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from pdal_optd.errors import warn
from pdal_optd.formats import writer_of
from pdal_optd.options import Options
from pdal_optd.support.free_memory import available_memory

if TYPE_CHECKING:
    from pdal_optd.support.spill import Workspace

LEAST_MEMORY = 300_000_000
LIBRARIES = 200_000_000
_USUAL_RECORD = 36  # bytes
_LEAST_FOR_COPC = 450_000_000
_BYTES_TO_COPY = 25  # a rule reduces a copy of its points
_BYTES_FOR = {"seeks_objects": 45, "smooths": 70, "preserve_colour": 16, "preserve_intensity": 10}


def bytes_to_rank(options: Options, in_parts: bool = False) -> int:
    """What a ranking takes for each point, beside the points themselves."""
    if options.rules:
        return _BYTES_TO_COPY + max(bytes_to_rank(own, in_parts) for own in options.reductions())
    own = options.ranker.bytes_per_point(cut_is_known=not in_parts)
    net = 32 * isinstance(options.max_gap, float)
    return own + net + sum(size for name, size in _BYTES_FOR.items() if getattr(options, name))


def chunk_points(memory: int) -> int:
    """How many points to read at a time, within `memory`."""
    return min(max((memory - LIBRARIES) // 400 // 50_000, 1) * 50_000, 2_000_000)


def memory_for_spilling(free: int) -> int:
    """How much to use where the user has not said."""
    return min(free // 2 // 10**6 * 10**6, 4 * 10**9)


def spill_folder(target: Path, temp_dir: Path | None) -> Path:
    """The folder for temporary files. The default is not /tmp, which is often held in memory."""
    beside = next(folder for folder in target.absolute().parents if folder.exists())
    return temp_dir or Path(os.environ.get("TMPDIR") or beside)


def workspace_for(
    target: Path, points: int, record_bytes: int, memory: int | None, temp_dir: Path | None
) -> "Workspace":
    """Where to write so many `points` as COPC: in memory if they fit, and else through the disk."""
    from pdal_optd.support.spill import Workspace

    if memory and memory < _LEAST_FOR_COPC:
        warn(f"The least memory that COPC can be written in is about {_LEAST_FOR_COPC // 10**6}MB.")
    limit = memory or available_memory()
    left = limit - points * (max(record_bytes, _USUAL_RECORD) + writer_of(target).bytes_to_write)
    if left >= _LEAST_FOR_COPC:
        return Workspace(left)
    return Workspace(memory or memory_for_spilling(limit), spill_folder(target, temp_dir))
