"""`Memo`: work that several rankings of the same points can share, whatever their criteria."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from pdal_optd.kernels.jit import working_clock

Result = TypeVar("Result")


class Memo:
    """It holds its results until it is dropped itself, so a lone ranking does without one."""

    def __init__(self) -> None:
        self._held: dict[Hashable, tuple[Any, float]] = {}
        self.seconds_saved = 0.0  # what the results that were reused had taken to make

    def result(self, name: Hashable, make: Callable[[], Result]) -> Result:
        if name in self._held:
            self.seconds_saved += self._held[name][1]
        else:
            started = working_clock()
            self._held[name] = make(), working_clock() - started
        return self._held[name][0]


def shared(memo: Memo | None, name: Hashable, make: Callable[[], Result]) -> Result:
    """What `make` gives; from the `memo`, if there is one. Nobody may change that result."""
    return make() if memo is None else memo.result(name, make)
