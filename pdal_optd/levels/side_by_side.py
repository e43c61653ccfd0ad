"""Work on several parts or towers at once, as far as the cores and the memory allow."""

import threading
from collections.abc import Callable, Iterable, Sequence
from itertools import count
from typing import TypeVar

from pdal_optd.kernels.threads import in_parallel, thread_count
from pdal_optd.support.progress import Done
from pdal_optd.support.spill import Workspace

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_RESERVED_BYTES = 250_000_000  # for the libraries, and what all parts share
_BYTES_PER_PART = 200_000_000


def at_once(workspace: Workspace) -> int:
    return max(min((workspace.memory - _RESERVED_BYTES) // _BYTES_PER_PART, thread_count()), 1)


def side_by_side(
    work: Callable[[Task], Outcome],
    tasks: Sequence[Task],
    workspace: Workspace,
    done: Done = lambda share: None,
    waits_for: Callable[[Task], Iterable[Task]] = lambda task: (),
    ready: int | None = None,
) -> list[Outcome]:
    """The outcome of `work` for each task, in their order.

    A task `waits_for` only earlier ones, and then about so many are `ready` at a time.
    """
    most, finished = min(at_once(workspace), len(tasks)), count(1)
    room, has_ended = threading.Semaphore(most), {task: threading.Event() for task in tasks}

    def in_turn(task: Task) -> Outcome:
        try:
            for earlier in waits_for(task):
                has_ended[earlier].wait()
            with room:
                outcome = work(task)
        finally:
            has_ended[task].set()
        done(next(finished) / len(tasks))
        return outcome

    # A task that runs alone has all cores for its kernels, which is better than leaving most idle.
    is_alone = 2 * min(most, ready or most) <= thread_count()
    return list(map(in_turn, tasks)) if is_alone else in_parallel(in_turn, tasks)
