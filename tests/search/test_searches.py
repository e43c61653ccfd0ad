"""Both searches, on problems whose answer is known."""

import numpy as np
import pytest

from pdal_optd.search.bee_colony import MOST_ELITE, Colony, Fitness
from pdal_optd.search.smallest import Verdict, smallest
from pdal_optd.search.space import Choice, Range


def search_for(passes, span=Range(1, 50), rising=True):  # noqa: B008
    tried = []

    def judge(value):
        tried.append(value)
        points = round(1e4 * value if rising else 1e4 / value**2)
        return Verdict(points, passes(value), passes(value))

    found = smallest(judge, span, rising)
    assert len(tried) == len(set(tried)) <= 12 and found.value in tried
    return found


@pytest.mark.parametrize("least", [0.2, 1.001, 3.3, 17, 49.9])
def test_smallest_is_within_two_percent(least):
    found = search_for(lambda percent: percent >= least)
    assert found.settled and max(least, 1) <= found.value <= max(1.02 * least, 1)


def test_smallest_where_a_larger_value_keeps_fewer():
    found = search_for(lambda spacing: spacing <= 0.37, Range(0.05, 2), rising=False)
    assert found.settled and 0.37 / 1.01 <= found.value <= 0.37


@pytest.mark.parametrize("seed", range(20))
def test_smallest_is_feasible_though_the_measure_wavers(seed):
    def passes(percent):
        return np.random.default_rng([seed, round(percent * 1e4)]).normal(1, 0.1) / percent < 0.13

    assert passes(search_for(passes).value)


def test_smallest_where_the_far_end_fails_too():
    assert 4 <= search_for(lambda percent: 4 <= percent <= 20).value <= 4.08
    assert search_for(lambda _: False).value == 50


def zdt(place, power):
    """Its front is 1 - x ** power, where all but the first dimension are 0."""
    distance = 1 + 9 * np.mean(place[1:])
    return place[0], distance * (1 - (place[0] / distance) ** power)


def elite_of(merit, evaluations, seed=0, ordered=(True,) * 4, decode=tuple):
    measured = []

    def measure(candidate):
        measured.append(candidate)
        return merit(candidate)

    elite = Colony(ordered, decode, measure, evaluations, seed).run()
    assert len(measured) == len(set(measured)) <= evaluations and set(elite) <= set(measured)
    return elite, measured


@pytest.mark.parametrize("power", [0.5, 2])
@pytest.mark.parametrize("seed", range(3))
def test_the_colony_finds_a_convex_and_a_concave_front(power, seed):
    elite, measured = elite_of(lambda place: Fitness(zdt(place, power)), 1500, seed)
    x, y = np.array(sorted(zdt(place, power) for place in elite)).T
    assert len(measured) == 1500 and 30 <= len(elite) <= MOST_ELITE and (np.diff(y) < 0).all()
    assert np.median(y - (1 - x**power)) < 0.01 and np.diff([0, *x, 1]).max() < 0.2


def test_the_colony_respects_constraints_and_its_seed():
    def merit(place):
        return Fitness(zdt(place, 0.5), max(abs(place[0] - 0.5) - 0.02, 0))

    elite, measured = elite_of(merit, 120)
    assert len(elite) > 1 and all(0.48 <= place[0] <= 0.52 for place in elite)
    assert elite_of(merit, 120)[1] == measured != elite_of(merit, 120, seed=1)[1]


def test_the_colony_ends_when_it_has_tried_everything():
    choice = Choice([1, 2, 3])
    elite, measured = elite_of(
        lambda pair: Fitness([pair[0], pair[1] - pair[0]]),
        60,
        ordered=[False, False],
        decode=lambda place: tuple(map(choice.at, place)),
    )
    assert len(measured) == 9 and sorted(elite) == [(1, 1), (2, 1), (3, 1)]
