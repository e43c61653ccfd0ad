"""How a long reduction tells its caller how far it has come."""

from collections.abc import Callable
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


def share_of_step(done: Done, start: float, stop: float) -> Done:
    """For the piece of a step that runs from the share `start` to `stop`."""
    return lambda share: done(start + (stop - start) * share)
