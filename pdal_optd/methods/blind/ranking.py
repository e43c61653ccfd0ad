"""Turn a blind method's pick into keys.

For a budget, a secant search finds the spacing that picks just over that many points. Picked points
rank first, and within both groups the order is by chance.
"""

import math
from collections.abc import Callable

import numpy as np

from pdal_optd.kernels.cells import rows_in_some_squares
from pdal_optd.kernels.jit import kernel
from pdal_optd.kernels.keys import HASH_MASK, INSIGNIFICANT, graded, grades_of, position_hash
from pdal_optd.kernels.points import Points, as_points
from pdal_optd.kernels.threads import chunks, in_parallel
from pdal_optd.methods.interface import Answer, Parts, Task

Picker = Callable[[Points, float], np.ndarray]

_SURPLUS = 0.004  # by this share a pick may exceed the budget; the cut drops the extra by chance
_NEAR = 0.03  # after a trial that misses by no more, the next one nearly always hits
# The slope of the count against the spacing, in logarithms; and the step over which it is measured.
_ON_A_SURFACE, _STEP_FOR_SLOPE = -2.0, 0.15
_MOST_TRIALS = 16
_LONGEST_STEP = math.log(8)
_TRIAL_POINTS = 1 << 20  # in a larger cloud, a search on this many points gives the first guess
_SQUARE_SPACINGS = 180  # so that a trial has some thirty squares


@kernel
def _by_chance(xyz: np.ndarray, rows: np.ndarray, keys: np.ndarray) -> None:
    """Set the `keys` of `rows` (n,) from a hash of their coordinates `xyz` (3, n)."""
    for n in range(len(rows)):
        chance = position_hash(xyz[0, n], xyz[1, n], xyz[2, n])
        keys[rows[n]] = graded(chance / (HASH_MASK + 1)) | chance


def keys_by_chance(points: Points) -> np.ndarray:
    """Random keys with a significance under 1. They follow from the coordinates, so they repeat."""
    keys = np.zeros(len(points), np.int64)

    def fill(chunk: slice) -> None:
        rows = points.rows(chunk)
        _by_chance(points.local(rows), rows, keys)

    in_parallel(fill, chunks(len(points)))
    return keys


def _guess_from_runs(points: Points, pick: Picker, count: int, guess: float) -> float:
    runs = chunks(len(points), _TRIAL_POINTS // 4)[:: len(points) // _TRIAL_POINTS]
    if not len(rows := np.concatenate(list(map(points.rows, runs)))):
        return guess
    share = count / points.active_count()
    return fit_spacing(points.take(rows), pick, math.ceil(share * len(rows)), guess)[0]


def _guess_from_squares(
    points: Points, pick: Picker, count: int, guess: float, side: float
) -> tuple[float, float]:
    """The guess and the slope for a method with cubes, in whatever order the points are."""
    one_in = max(points.active_count() // _TRIAL_POINTS, 1)
    if not len(rows := rows_in_some_squares(points, side, one_in)):
        return guess, _ON_A_SURFACE
    some, share = points.take(rows), count / points.active_count()

    def uncut(spacing: float) -> float:
        """The logarithm of the count, but for the cubes that the squares' edges cut in two."""
        return math.log(len(pick(some, spacing)) / (1 + spacing / side) ** 2)

    guess = fit_spacing(some, pick, math.ceil(share * len(rows)), guess)[0]
    at_guess, below = uncut(guess), uncut(guess * math.exp(-_STEP_FOR_SLOPE))
    slope = min((at_guess - below) / _STEP_FOR_SLOPE, -1.0)
    return guess * math.exp((math.log(share * len(rows)) - at_guess) / slope), slope


def _first_guess(task: Task, pick: Picker, count: int) -> tuple[float, float]:
    """A spacing and a slope for `fit_spacing`."""
    points = as_scanned(task)
    guess = task.spacing * math.sqrt(points.active_count() / count)
    if len(points) <= 2 * _TRIAL_POINTS:
        return guess, _ON_A_SURFACE
    if task.sample is None:
        return _guess_from_runs(points, pick, count, guess), _ON_A_SURFACE
    return _guess_from_squares(points, pick, count, guess, task.spacing * _SQUARE_SPACINGS)


def fit_spacing(
    points: Points,
    pick: Picker,
    count: int,
    guess: float,
    slope: float = _ON_A_SURFACE,
    quick_pick: Picker | None = None,
) -> tuple[float, np.ndarray]:
    """A spacing that picks at least `count` rows and hardly more, and those rows.

    Where no spacing picks so many, as among duplicates, it is the least that was tried. A
    `quick_pick` must pick as many rows, and stands in until a trial is likely to be the last.
    """
    aim = math.log(count * (1 + _SURPLUS / 2))
    # The search is in logarithms. `small` and `large` bracket the spacing.
    small, large, size = -math.inf, math.inf, math.log(guess)
    best = last = None
    for _ in range(_MOST_TRIALS):
        is_near = last is not None and abs(last[1] - aim) < _NEAR
        picker = pick if is_near or not quick_pick else quick_pick
        rows = picker(points, spacing := float(f"{math.exp(size):.6g}"))
        enough = len(rows) >= count
        if best is None or len(best[1]) < count or (enough and len(rows) < len(best[1])):
            best = spacing, rows, picker
        if count <= len(rows) <= count * (1 + _SURPLUS):
            break
        small, large = (size, large) if enough else (small, size)
        found = math.log(len(rows))
        if last and size != last[0]:
            slope = min((found - last[1]) / (size - last[0]), -0.05)
        last = size, found
        size += min(max((aim - found) / slope, -_LONGEST_STEP), _LONGEST_STEP)
        size = size if small < size < large else (small + large) / 2
    assert best is not None
    spacing, rows, picker = best
    return spacing, rows if picker is pick else pick(points, spacing)


def as_scanned(task: Task) -> Points:
    """The original points. On a smoothed copy, a spacing would not hold for the output."""
    return task.points if task.unsmoothed is None else task.unsmoothed


def rank_task(task: Task, pick: Picker, quick_pick: Picker | None = None) -> Answer:
    """Rank by `pick`. The `quick_pick` is for `fit_spacing`."""
    points = as_scanned(task)
    if task.bound is not None:
        keys = np.zeros(len(points), np.int64)
        keys[points.rows()] = INSIGNIFICANT
        keys[pick(points, task.bound)] = grades_of(np.array([math.inf]))
        return Answer(keys, is_covered=True, tuning={"spacing": task.bound})
    if task.tuning:
        spacing = task.tuning["spacing"]
        rows = pick(points, spacing)
    else:
        assert task.budget is not None
        required = len(np.union1d(task.required, task.objects))
        # The required points reduce the count, but some of them would have been picked anyway.
        count = task.budget - int(required * (1 - task.budget / points.active_count()))
        count = min(max(count, 1), points.active_count())
        guess, slope = _first_guess(task, quick_pick or pick, count)
        spacing, rows = fit_spacing(points, pick, count, guess, slope, quick_pick)
    keys = keys_by_chance(points)
    chance = keys[rows] & HASH_MASK
    keys[rows] = grades_of(1 + chance / (HASH_MASK + 1)) | chance
    return Answer(keys, is_covered=True, tuning={"spacing": spacing})


def pick_among_parts(parts: Parts, pick: Picker, spacing: float) -> None:
    """Pick once more among all parts' kept points.

    A cell may be wider than a part's margin, and then several parts have kept a point for it.
    """
    rows, places = {}, [np.empty((3, 0))]
    for name in parts.boxes:
        points, mask = parts.read(name)
        rows[name] = points.rows()[mask[points.rows()]]
        places.append(points.local(rows[name]))
    picked = np.zeros(sum(map(len, rows.values())), np.bool_)
    picked[pick(as_points(np.hstack(places)), spacing)] = True
    for name, own in zip(rows, np.split(picked, np.cumsum(list(map(len, rows.values()))))):
        mask = parts.required(name)
        mask[rows[name][own]] = True
        parts.keep(name, mask)
