"""The steps from a stream of LAS records to the nodes of an octree."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from pdal_optd.cloud import from_records
from pdal_optd.errors import named, warn
from pdal_optd.kernels.cube_order import FINEST, SAME_PLACE, count_of_cubes, in_cube_order
from pdal_optd.kernels.sorting import stable_order
from pdal_optd.kernels.threads import chunks
from pdal_optd.levels.by_shape import NO_OBJECT, Chooser
from pdal_optd.levels.intake import Intake
from pdal_optd.levels.layer import Layer
from pdal_optd.levels.nodes import LAST, MOST_POINTS, UNCHOSEN, Depths, nodes_in
from pdal_optd.levels.parts import PART_POINTS
from pdal_optd.levels.side_by_side import at_once, side_by_side
from pdal_optd.levels.towers import Tower, regroup
from pdal_optd.options import Options
from pdal_optd.preparation.participants import Participants
from pdal_optd.support.progress import Done, Progress, progress_by_step, shares_of_step
from pdal_optd.support.spill import Workspace, joined_records, records_at

Key = tuple[int, int, int, int]  # a node's depth, and its index along X, Y and Z

_USUAL_GRID = 7  # 128 cubes along a node's side
_SMALL_ROOT = 40_000  # points
# A level with a larger share of the points is filled blindly: it takes longest, and gains least.
_MOST_SHARE, _MOST_SHARE_IF_QUICK = 1 / 3, 1 / 2
_MOST_SHARE_OF_CHOICE = 3 / 4  # of those that are neither noise nor duplicates
_SHARED_NODES_AT_ONCE = 16
_NODES_FOR_NOISE = 2000
READING_SHARE = 0.17  # of the time. Whoever gives the records reports on that step.
_STEPS = {"Reading": READING_SHARE, "Sorting": 0.1, "Choosing the levels": 0.5, "Writing": 0.23}


class Node(NamedTuple):
    key: Key
    records: np.ndarray  # from neighbour to neighbour
    as_read: np.ndarray  # their order in the input, as far as one tower tells


class _Sorted(NamedTuple):
    """What is known of a tower without its points."""

    box: np.ndarray  # in plan
    cubes: np.ndarray  # how many it occupies at each level
    # The finest cube of each point that opens a node as deep as the tower or higher, by position.
    heads: dict[int, tuple[int, ...]]

    def key(self, depth: int, position: int) -> Key:
        x, y, z = (index >> FINEST - depth for index in self.heads[position])
        return depth, x, y, z


class _Trial(NamedTuple):
    """What a tower's nodes would be with some grid, without noise."""

    sizes: Counter[Any]  # by a name that towers share where they share the node
    deepest: int
    for_last: np.ndarray  # how many nodes its noise would need at each depth


class Octree:
    """Making one reads the records and chooses the levels. `nodes` then gives them back."""

    def __init__(
        self,
        batches: Iterable[np.ndarray],
        header: Any,
        options: Options,
        workspace: Workspace,
        progress: Progress,
        is_checked: bool = False,
    ) -> None:
        """`header` has the records' `dtype`, `scales` and `offsets`; `options.crs` is their CRS.

        A cloud that `is_checked` has had its warnings already.
        """
        self._header, self._options, self._workspace = header, options, workspace
        step = progress_by_step(progress, _STEPS)
        self._writing, self._orders = step["Writing"], workspace.new_spill()

        # 1. Park the records, and find the cube around them.
        intake = Intake(batches, header, options, workspace.new_spill())
        self.root, self.size, self._is_upright = intake.root, intake.size, intake.is_upright
        if self.size and not is_checked:
            intake.check(options)

        # 2. Regroup them into towers, and sort each by its cubes.
        regrouping, sorting = shares_of_step(step["Sorting"], (2, 3))
        chunks, spill = intake.chunks(regrouping), workspace.new_spill()
        self._towers, self._records = regroup(chunks, self.root, intake.sample, self.size, spill)
        self._candidates = Layer(workspace.new_spill(), self._candidate_type())
        described = side_by_side(self._sort, self._towers, workspace, sorting)
        self._sorted = dict(zip(self._towers, described))

        # 3. Choose the levels by shape, from the finest up to the root's.
        self._chooser = Chooser(self.root, intake.overview, options, workspace)
        self._cubes = self._count_cubes()
        self._first_grid = self._grid_to_try_first()
        self._levels: dict[int, Layer] = {}
        self._choose(step["Choosing the levels"])

        # 4. Take the finest grid with which no node is too large.
        self.depths = self._settle_depths()

    def _candidate_type(self) -> np.dtype:
        """A small record for a point that shape may choose, with only what that reads."""
        options = self._options
        fields = dict.fromkeys("XYZ", "i4") | {"number": "u4" if self.size < 2**32 else "u8"}
        if self._is_upright:  # else the ground has no heights, and is like all other points
            fields["classes"] = "u1"
        if options.preserve_objects or options.preserve_intensity:
            fields["intensity"] = "u2"
        if options.preserve_colour and "red" in self._header.dtype.names:
            fields |= dict.fromkeys(("red", "green", "blue"), "u2")
        if options.preserve_objects:
            fields["turn"] = "u1"
        return np.dtype(list(fields.items()), align=True)

    def _sort(self, tower: Tower) -> _Sorted:
        cloud = from_records(self._records.get(tower.number), self._header)
        is_noise = np.zeros(tower.size, np.bool_)
        if self._options.noise != "rank":
            is_noise[Participants.of(cloud, Options()).noise] = True
        cubes = self.root.cubes(cloud.columns)
        # Of several points at one place the first counts, so noise goes behind the others.
        order, partings = in_cube_order(cubes, np.argsort(is_noise, kind="stable"))
        is_last = is_noise[order] | (partings == SAME_PLACE)
        self._orders.put((tower, "order"), order.astype(np.uint32))
        self._orders.put((tower, "partings"), partings)
        self._orders.put((tower, "last"), np.packbits(is_last))

        positions = np.flatnonzero(~is_last)
        candidates, rows = np.zeros(len(positions), self._candidates.dtype), order[positions]
        arrays = dict(zip("XYZ", cloud.columns)) | cloud.extras()
        for name in arrays.keys() & set(candidates.dtype.names or ()):
            candidates[name] = arrays[name][rows]
        candidates["number"] = positions + tower.first
        if self._options.preserve_objects:
            candidates["turn"] = NO_OBJECT
        self._candidates.put(tower.number, candidates)

        box = np.array([[own.min(), int(own.max()) + 1] for own in cloud.columns[:2]], float).T
        heads = np.flatnonzero(partings <= tower.depth)
        places = map(tuple, cubes[:, order[heads]].T.tolist())
        return _Sorted(box, count_of_cubes(partings), dict(zip(heads.tolist(), places)))

    def _count_cubes(self) -> np.ndarray:
        """The occupied cubes of each level. One that spans several towers counts once."""
        counts, shared = np.zeros(FINEST + 1, np.int64), set[Key]()
        for tower, own in self._sorted.items():
            counts[tower.depth :] += own.cubes[tower.depth :]
            shared.update(own.key(level, at) for level in range(tower.depth) for at in own.heads)
        return counts + np.bincount([key[0] for key in shared], minlength=len(counts))

    def _grid_to_try_first(self) -> int:
        """A finer one if the root stays small. That saves a level, and larger nodes pack better."""
        is_small = self._cubes[_USUAL_GRID + 1] <= min(_SMALL_ROOT, _MOST_SHARE * self.size)
        return _USUAL_GRID + bool(is_small)

    def _choose(self, done: Done) -> None:
        layer, chooser, options = self._candidates, self._chooser, self._options
        most = max(_MOST_SHARE * self.size, min(_MOST_SHARE_IF_QUICK * self.size, PART_POINTS))
        most = min(most, _MOST_SHARE_OF_CHOICE * len(layer))
        self._finest = int(np.count_nonzero(self._cubes <= most)) - 1
        levels = range(self._finest, self._first_grid - 1, -1)
        searches = [chooser.without_isolated] * (options.noise == "isolated")
        if options.preserve_objects and not self._is_upright:
            warn(f"{named('preserve_objects')} needs Z to be up. Project the points first.")
        elif options.preserve_objects:
            searches.append(chooser.with_objects)
        # Each pass takes about as long as it has points.
        sizes = [len(layer)] * (len(searches) + 1) + self._cubes[levels][:-1].tolist()
        shares = shares_of_step(done, sizes)
        for search in searches:
            self._candidates = search(layer, next(shares))
            layer.close()
            layer = self._candidates
        if options.noise == "isolated":
            self._put_last_all_but(layer)
        for level in levels:
            self._choose_level(level, next(shares))

    def _put_last_all_but(self, layer: Layer) -> None:
        for tower in self._towers:
            is_last = np.ones(tower.size, np.bool_)
            is_last[self._positions_in(layer, tower)] = False
            self._orders.put((tower, "last"), np.packbits(is_last))

    def _choose_level(self, level: int, done: Done) -> None:
        below = self._levels.get(level + 1, self._candidates)
        self._levels[level] = self._chooser.level(below, level, int(self._cubes[level]), done)
        self._candidates.close()

    def _positions_in(self, layer: Layer, tower: Tower) -> np.ndarray:
        """The positions, in a tower's cube order, of its points that are in a layer."""
        return layer.within(self._sorted[tower].box)["number"] - tower.first

    def _levels_in(self, tower: Tower) -> np.ndarray:
        is_last = np.unpackbits(self._orders.get((tower, "last")), count=tower.size)
        levels = np.where(is_last, np.uint8(LAST), np.uint8(UNCHOSEN))
        for level, layer in self._levels.items():
            levels[self._positions_in(layer, tower)] = level
        return levels

    def _try(self, depths: Depths) -> list[_Trial]:
        def of_tower(tower: Tower) -> _Trial:
            partings, levels = self._orders.get((tower, "partings")), self._levels_in(tower)
            sizes, deepest = Counter[Any](), 0
            for depth, start, positions in nodes_in(partings, levels, tower.depth, depths):
                is_shared = depth < tower.depth
                name = self._sorted[tower].key(depth, start) if is_shared else (tower, depth, start)
                sizes[name], deepest = len(positions), max(deepest, depth)
            last = np.flatnonzero(levels == LAST)
            if len(last):  # two of them part where any point from the one to the other does
                between = np.minimum.reduceat(partings[: last[-1] + 1], np.append(0, last[:-1] + 1))
            return _Trial(sizes, deepest, count_of_cubes(between if len(last) else last))

        return side_by_side(of_tower, self._towers, self._workspace)

    def _settle_depths(self) -> Depths:
        for grid in range(self._first_grid, -1, -1):
            if grid <= self._finest and grid not in self._levels:
                self._choose_level(grid, lambda share: None)
            trials = self._try(depths := Depths(grid, max(self._finest - grid + 1, 0)))
            sizes = Counter[Any]()
            for trial in trials:
                sizes.update(trial.sizes)
            if max(sizes.values(), default=0) <= MOST_POINTS:
                break
        # Noise goes as deep as any point, unless it would be scattered over too many tiny nodes.
        deepest = max((trial.deepest for trial in trials), default=0)
        needed = sum((trial.for_last for trial in trials), np.zeros(FINEST + 1, int))
        affordable = int(needed.searchsorted(max(_NODES_FOR_NOISE, 2 * len(sizes)), "right")) - 1
        return replace(
            depths, first_for_last=max(min(deepest, max(affordable, depths.first_blind)), 1)
        )

    def _nodes_of(self, tower: Tower) -> list[Node]:
        records, order = self._records.get(tower.number), self._orders.get((tower, "order"))
        partings, levels = self._orders.get((tower, "partings")), self._levels_in(tower)
        nodes = []
        for depth, _, positions in nodes_in(partings, levels, tower.depth, self.depths):
            own = records_at(records, rows := order[positions])
            x, y, z = self.root.cubes([own[axis][:1] for axis in "XYZ"])[:, 0] >> FINEST - depth
            nodes.append(Node((depth, int(x), int(y), int(z)), own, stable_order(rows)))
        return nodes

    def nodes(self) -> Iterator[list[list[Node]]]:
        """Every node that has points, in groups of neighbours, and a few groups at a time.

        Only how many come at a time depends on the memory and the cores.
        """
        workspace, pieces = self._workspace, self._workspace.new_spill()
        towers_of: dict[Key, list[Tower]] = defaultdict(list)
        for some in chunks(len(self._towers), 2 * at_once(workspace)):
            towers, whole = self._towers[some], []
            made = side_by_side(self._nodes_of, towers, workspace)
            for tower, nodes in zip(towers, made):
                whole.append([node for node in nodes if node.key[0] >= tower.depth])
                for key, records, as_read in (n for n in nodes if n.key[0] < tower.depth):
                    pieces.put((key, tower), records)
                    pieces.put((key, tower, "as read"), as_read)
                    towers_of[key].append(tower)
            yield whole
            self._writing((towers[-1].first + towers[-1].size) / self.size)

        def put_together(key: Key) -> Node:
            records = [pieces.take((key, tower)) for tower in towers_of[key]]
            starts = accumulate(map(len, records), initial=0)
            orders = [
                pieces.take((key, t, "as read")) + at for t, at in zip(towers_of[key], starts)
            ]
            return Node(key, joined_records(records), np.concatenate(orders))

        keys = sorted(towers_of)
        for some in chunks(len(keys), _SHARED_NODES_AT_ONCE):
            yield [list(map(put_together, keys[some]))]
