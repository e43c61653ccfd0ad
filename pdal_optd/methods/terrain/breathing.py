"""The course of the search, after Fritzke's "breathing k-means".

Moves alone never take a vertex from where it helps least to where the error is largest. So the TIN
breathes: it takes in more vertices, lets all move, and then gives up those that it misses least.
"""

import math

from pdal_optd.methods.terrain.search import Goal, Search

_BREATHS = (0.6, 0.3, 0.15)  # each takes in this share of the vertices
_MORE_BREATHS, _SMALL_CLOUD = (0.15, 0.1, 0.05), 1_000_000  # few points can afford these too
_MOVES_PER_BREATH, _LAST_MOVES = 2, 3
_SETTLED = 0.1  # the count is about right once a step changes it by under this share
_SHUFFLES = 12


def _move(search: Search, times: int) -> None:
    for _ in range(times):
        search.move()


def grow_until(search: Search, squares: float) -> None:
    """Insert and move until the summed squared error is at most `squares`, while that helps."""
    while (before := search.squares) > squares:
        search.insert(search.count, squares)
        search.move()
        if search.squares >= before:
            break


def _breathe(search: Search, share: float, goal: Goal) -> float:
    search.insert(math.ceil(share * search.count))
    _move(search, _MOVES_PER_BREATH)
    return search.remove(goal).price


def _find_count(search: Search, goal: Goal) -> None:
    """Come near the number of vertices that the goal's squares or its price ask for."""
    _move(search, _MOVES_PER_BREATH)
    if goal.squares < math.inf:
        grow_until(search, goal.squares)
    before = 0
    while abs(search.count - before) > _SETTLED * before:
        is_growing, before = search.count > before, search.count
        if goal.price < math.inf and is_growing:
            _breathe(search, _BREATHS[0], goal)
        else:
            search.remove(goal._replace(vertices=search.count // 2))
            search.move()


def refine(search: Search, goal: Goal) -> float:
    """Reach the goal as well as the search can. Returns what the last removals cost."""
    if goal == Goal():
        return _shuffle(search)
    if not goal.vertices:
        _find_count(search, goal)
    is_small, price = len(search.mesh.sites) < _SMALL_CLOUD, 0.0
    for share in _BREATHS + _MORE_BREATHS * is_small:
        price = _breathe(search, share, goal)
    for _ in range(_LAST_MOVES):
        search.move()
        if goal.squares < math.inf:
            search.remove(goal)
    return price


def _shuffle(search: Search) -> float:
    """For a bound alone: remove what it allows. A move saves nothing, but lets neighbours go."""
    for _ in range(_SHUFFLES):
        search.remove(Goal())
        search.move(allowance=math.inf)
    return search.remove(Goal()).price
