"""Make one layer from another, a part at a time. A part is a rectangle, seen with a margin.

Parts that touch take turns, and the later one is told what the earlier has settled in its margin.
So it can fit its own points to those, and no seam shows. Neither the parts nor their turns depend
on the memory or the cores.
"""

from collections.abc import Callable
from itertools import count
from typing import NamedTuple

import numpy as np

from pdal_optd.levels.layer import Layer, is_inside
from pdal_optd.levels.side_by_side import side_by_side
from pdal_optd.support.progress import Done
from pdal_optd.support.spill import Workspace, records_at

PART_POINTS = 1_000_000


class Part(NamedTuple):
    records: np.ndarray  # with those of its margin
    # These two are masks of them.
    is_settled: np.ndarray  # whether it is an earlier part's
    is_kept: np.ndarray  # by that part


def is_one_part(layer: Layer) -> bool:
    """Two parts would have to take turns, and need a sample besides."""
    return len(layer) <= 2 * PART_POINTS


def _turns(touching: list[np.ndarray]) -> list[int]:
    """The first turn for each part that no part beside it has: a greedy colouring."""
    turns: list[int] = []
    for others in touching:
        taken = {turns[other] for other in others if other < len(turns)}
        turns.append(next(turn for turn in count() if turn not in taken))
    return turns


def remade(
    layer: Layer,
    margin: np.ndarray,
    work: Callable[[Part], np.ndarray],
    workspace: Workspace,
    done: Done,
) -> Layer:
    """The records that `work` gives for each part, within that. `margin` is in stored X and Y."""
    result = Layer(workspace.new_spill(), layer.dtype)
    boxes = np.reshape(layer.rectangles(PART_POINTS * (1 + is_one_part(layer))), (-1, 2, 2))
    widths = np.minimum(margin, (boxes[:, 1] - boxes[:, 0]) / 4)
    wide = np.stack([boxes[:, 0] - widths, boxes[:, 1] + widths], axis=1)
    touching = [
        np.flatnonzero(((wide[:, 0] < high) & (wide[:, 1] > low)).all(1)) for low, high in wide
    ]
    turns = _turns(touching)
    earlier = [[int(o) for o in others if turns[o] < turn] for others, turn in zip(touching, turns)]

    def of_part(number: int) -> None:
        if not len(records := layer.within(wide[number])):
            return
        part = Part(records, *np.zeros((2, len(records)), np.bool_))
        rim = np.flatnonzero(~is_inside(records, boxes[number]))
        for other in earlier[number]:
            theirs = rim[is_inside(records_at(records, rim), boxes[other])]
            part.is_settled[theirs] = True
            kept = result.piece(other)
            near = kept["number"][is_inside(kept, wide[number])]
            part.is_kept[theirs] = np.isin(records["number"][theirs], near)
        made = work(part)
        result.put(number, records_at(made, np.flatnonzero(is_inside(made, boxes[number]))))

    in_turn = sorted(range(len(boxes)), key=turns.__getitem__)
    per_turn = len(boxes) // (max(turns, default=0) + 1)
    side_by_side(of_part, in_turn, workspace, done, earlier.__getitem__, per_turn)
    return result
