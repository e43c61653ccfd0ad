"""Decide which objects fit in the whole cloud's budget, and what they leave for the method.

Objects and kept classes lie too unevenly for a sample to tell, so every part counts its own.
"""

from dataclasses import dataclass

import numpy as np

from pdal_optd.core.required import RequiredPoints
from pdal_optd.methods.interface import LEFT_BY_OBJECTS

_KEYS_PER_PART = 1000


@dataclass(frozen=True)
class RequiredCounts:
    """What one part needs of the budget before the method gets any."""

    required: int
    objects: int  # the points of objects, beside the required ones
    keys: list[int]  # an even sample of those points' keys
    seconds: float  # how long it took to find them

    @staticmethod
    def of(found: RequiredPoints, own: slice, seconds: float) -> "RequiredCounts":
        def are_own(rows: np.ndarray) -> np.ndarray:
            return (rows >= own.start) & (rows < own.stop)

        required = np.unique(found.rows)
        keys = found.object_keys[are_own(found.objects) & ~np.isin(found.objects, required)]
        sample = keys[:: len(keys) // _KEYS_PER_PART + 1].tolist()
        return RequiredCounts(int(are_own(required).sum()), len(keys), sample, seconds)


@dataclass(frozen=True)
class ObjectBudget:
    least_key: int  # objects from this key up fit in the budget
    free_share: float  # what is left for the method, as a share of all points

    @staticmethod
    def of(parts: list[RequiredCounts], budget: int, size: int, coverage: float) -> "ObjectBudget":
        """Give the surest objects the budget, less what even `coverage` needs, as in memory."""
        free = budget - sum(part.required for part in parts)
        for_objects = free - min(coverage, LEFT_BY_OBJECTS / 100) * budget
        keys = np.array([key for part in parts for key in part.keys], np.int64)
        stands_for = np.array([part.objects / len(part.keys) for part in parts for _ in part.keys])
        order = np.argsort(-keys)
        totals = np.append(0, np.cumsum(stands_for[order]))
        fitting = int(np.searchsorted(totals[1:], for_objects, "right"))
        least = int(keys[order[fitting]]) + 1 if fitting < len(keys) else 0
        return ObjectBudget(least, max(free - totals[fitting], 0) / max(size, 1))
