"""An indexed 4-ary max-heap, in which the priority of any item can change.

`heap` has a row of (priority, item) for each place, and `places` has the place of each item.
"""

import numpy as np

from pdal_optd.kernels.jit import inline

_FAN = 4  # four children share a cache line
PRIORITY, ITEM = 0, 1


@inline
def settle(
    heap: np.ndarray, places: np.ndarray, size: int, place: int, priority: int, item: int
) -> None:
    """Put an item into the hole at `place`, and move it up or down to where it belongs."""
    while place > 0 and heap[(place - 1) // _FAN, PRIORITY] < priority:
        parent = (place - 1) // _FAN
        heap[place, PRIORITY], heap[place, ITEM] = heap[parent, PRIORITY], heap[parent, ITEM]
        places[heap[place, ITEM]] = place
        place = parent
    while _FAN * place + 1 < size:
        best = _FAN * place + 1
        for child in range(best + 1, min(best + _FAN, size)):
            best = child if heap[child, PRIORITY] > heap[best, PRIORITY] else best
        if heap[best, PRIORITY] <= priority:
            break
        heap[place, PRIORITY], heap[place, ITEM] = heap[best, PRIORITY], heap[best, ITEM]
        places[heap[place, ITEM]] = place
        place = best
    heap[place, PRIORITY], heap[place, ITEM] = priority, item
    places[item] = place
