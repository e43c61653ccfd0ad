"""How a long reduction tells its caller how far it has come."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import accumulate

Progress = Callable[[str, float], None]  # takes a step's name, and the share of all that is done
Done = Callable[[float], None]  # takes the share of one step that is done


def progress_by_step(progress: Progress, steps: dict[str, float]) -> dict[str, Done]:
    """A function for each step to report through. `steps` has their shares of the time."""

    def report(name: str, before: float, share: float) -> None:
        progress(name, before + steps[name] * share)

    starts = accumulate(steps.values(), initial=0.0)
    return {name: partial(report, name, before) for name, before in zip(steps, starts)}


def shares_of_step(done: Done, weights: Sequence[float]) -> Iterator[Done]:
    """A function for each piece of one step. The pieces take time by their `weights`."""
    total = sum(weights) or 1

    def report(before: float, weight: float, share: float) -> None:
        done((before + weight * share) / total)

    return (partial(report, *own) for own in zip(accumulate(weights, initial=0.0), weights))
