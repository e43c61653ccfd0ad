"""Which objects have room in the whole cloud's budget, and what they leave for the method.

Objects and kept classes lie too unevenly for a sample to tell, so every part counts its own.
"""

from typing import NamedTuple

import numpy as np

from pdal_optd.core.required import RequiredPoints
from pdal_optd.methods.interface import COVERAGE_WITH_OBJECTS
from pdal_optd.parts.store import Facts

_KEYS_PER_PART = 1000  # they stand for all of its objects


def census(staying: RequiredPoints, own: slice) -> Facts:
    def are_own(rows: np.ndarray) -> np.ndarray:
        return (rows >= own.start) & (rows < own.stop)

    required = np.unique(staying.required)
    keys = staying.object_keys[are_own(staying.objects) & ~np.isin(staying.objects, required)]
    return {
        "required": int(np.count_nonzero(are_own(required))),
        "objects": len(keys),
        "keys": keys[:: len(keys) // _KEYS_PER_PART + 1].tolist(),
    }


class Room(NamedTuple):
    least_object: int  # the key from which objects have room
    free_share: float  # of all points

    @staticmethod
    def of(parts: list[Facts], budget: int, size: int, coverage: float) -> "Room":
        """`parts` has each one's census. As in memory, objects must leave some `coverage`."""
        free = budget - sum(part["required"] for part in parts)
        room = free - min(coverage, COVERAGE_WITH_OBJECTS / 100) * budget
        keys = np.array([key for part in parts for key in part["keys"]], np.int64)
        weights = np.array([p["objects"] / len(p["keys"]) for p in parts for _ in p["keys"]])
        order = np.argsort(-keys)
        totals = np.append(0, np.cumsum(weights[order]))
        fitting = int(np.searchsorted(totals[1:], room, "right"))
        least = int(keys[order[fitting]]) + 1 if fitting < len(keys) else 0
        return Room(least, max(free - totals[fitting], 0) / max(size, 1))
