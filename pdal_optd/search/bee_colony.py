"""The multi-objective artificial bee colony of Yigit and Duysak (2021), adapted to few evaluations.

Each bee works on one candidate, called a food source, and tries others near it. The candidates that
no other beats form the elite set, which guides the bees and is the result.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from pdal_optd.selection import pareto

Candidate = TypeVar("Candidate", bound=Hashable)

MOST_ELITE = 50
_EVALUATIONS_PER_SOURCE = 7
_SOURCES = (4, 50)
_STRAY = 0.5  # the longest random step, as a share of the distance to another source
_COPIED = 0.6  # the chance that a choice from a list is copied from the elite candidate
_ATTEMPTS = 20  # how often a bee tries to find a candidate that is not measured yet
_CYCLES_IN_VAIN = 10  # after so many cycles without a new candidate, none is left


class Fitness(NamedTuple):
    costs: Sequence[float]  # less is better
    violation: float = 0.0  # by how much it misses the constraints


@dataclass
class _Food(Generic[Candidate]):
    place: np.ndarray
    candidate: Candidate
    fitness: Fitness
    failures: int = 0


def _beats(one: Fitness, other: Fitness) -> bool:
    """Whether one dominates the other. Missing the constraints by less counts first."""
    if one.violation or other.violation:
        return one.violation < other.violation
    pairs = list(zip(one.costs, other.costs))
    return all(a <= b for a, b in pairs) and any(a < b for a, b in pairs)


class Colony(Generic[Candidate]):
    """One search. `decode` turns a place in the unit cube into a candidate.

    `measure` is called at most once for each candidate.
    """

    def __init__(
        self,
        ordered: Sequence[bool],
        decode: Callable[[np.ndarray], Candidate],
        measure: Callable[[Candidate], Fitness],
        evaluations: int,
        seed: int,
    ) -> None:
        """`ordered` says for each dimension whether it is a range, or else a list of choices."""
        self._ordered, self._decode, self._measure = ordered, decode, measure
        self._evaluations, self._random = evaluations, np.random.default_rng(seed)
        self._known: dict[Candidate, Fitness] = {}
        self._elite: list[_Food[Candidate]] = []
        self._sources: list[_Food[Candidate]] = []

    @property
    def _spent(self) -> bool:
        return len(self._known) >= self._evaluations

    def _crowding(self) -> np.ndarray:
        if self._elite[0].fitness.violation:
            return np.ones(len(self._elite))
        return pareto.crowding_distances(np.array([food.fitness.costs for food in self._elite]))

    def _visit(self, place: np.ndarray) -> _Food[Candidate]:
        """Measure the candidate at `place`, and add it to the elite unless one there is as good."""
        candidate = self._decode(place)
        if candidate not in self._known:
            self._known[candidate] = self._measure(candidate)
        food = _Food(place, candidate, self._known[candidate])
        if not any(
            _beats(e.fitness, food.fitness) or e.fitness == food.fitness for e in self._elite
        ):
            self._elite = [e for e in self._elite if not _beats(food.fitness, e.fitness)] + [food]
            if len(self._elite) > MOST_ELITE:
                del self._elite[int(self._crowding().argmin())]
        return food

    def _guide(self) -> _Food[Candidate]:
        """The less crowded of two random members of the elite."""
        pair = self._random.integers(len(self._elite), size=2)
        return self._elite[pair[self._crowding()[pair].argmax()]]

    def _nearby(self, number: int) -> np.ndarray:
        """A place near a source: a random step plus one toward the elite. Choices are copied or
        drawn.

        The paper changes one dimension at a time, which a few dozen evaluations cannot afford.
        """
        random, own, size = self._random, self._sources[number].place, len(self._ordered)
        other = (number + random.integers(1, max(len(self._sources), 2))) % len(self._sources)
        theirs, guide = self._sources[other].place, self._guide().place
        step = random.uniform(-_STRAY, _STRAY, size) * (own - theirs)
        step += random.uniform(0, 2, size) * (guide - own)
        choice = np.where(random.random(size) < _COPIED, guide, random.random(size))
        return np.where(self._ordered, (own + step).clip(0, 1), choice)

    def _forage(self, number: int) -> None:
        """Try one new place for a source, and move there if that is better or has
        joined the elite.
        """
        source = self._sources[number]
        for place in (self._nearby(number) for _ in range(0 if self._spent else _ATTEMPTS)):
            if self._decode(place) not in self._known:
                food = self._visit(place)
                if _beats(food.fitness, source.fitness) or food is self._elite[-1]:
                    self._sources[number] = food
                    return
                break
        source.failures += 1

    def _chances(self) -> np.ndarray:
        """Each source's chance of an onlooker's visit: the paper's equations 16 to 18."""
        feasible = np.array([not source.fitness.violation for source in self._sources])
        merit = np.zeros(len(feasible))
        if feasible.any():
            costs = np.array([source.fitness.costs for source in self._sources])[feasible]
            merit[feasible] = 1 - pareto.normalised(costs).mean(axis=1)
        return 0.9 * merit / (merit.max() or 1) + 0.1

    def _scout(self) -> None:
        """Give up the source that has failed most often, if it has failed enough, for a
        random one.
        """
        number = max(range(len(self._sources)), key=lambda n: self._sources[n].failures)
        if self._sources[number].failures > 2 * len(self._ordered) and not self._spent:
            self._sources[number] = self._visit(self._random.random(len(self._ordered)))

    def run(self) -> list[Candidate]:
        """Search, and return the elite. If nothing meets the constraints, that is what comes
        nearest.
        """
        count = min(
            np.clip(self._evaluations // _EVALUATIONS_PER_SOURCE, *_SOURCES), self._evaluations
        )
        # The first sources are a Latin hypercube sample.
        strata = np.column_stack([self._random.permutation(count) for _ in self._ordered])
        self._sources = list(map(self._visit, (strata + self._random.random(strata.shape)) / count))
        in_vain = 0
        while not self._spent and in_vain < _CYCLES_IN_VAIN:
            before = len(self._known)
            for number in range(count):  # the employed bees
                self._forage(number)
            for number, chance in enumerate(self._chances()):  # the onlookers
                if self._random.random() < chance:
                    self._forage(number)
            self._scout()
            in_vain = 0 if len(self._known) > before else in_vain + 1
        return [food.candidate for food in self._elite]
