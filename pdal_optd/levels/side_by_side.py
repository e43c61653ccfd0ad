"""Work on several parts or towers at once, as far as the cores and the memory allow."""

import threading
from collections.abc import Callable, Sequence
from itertools import count
from typing import TypeVar

from pdal_optd.kernels.threads import in_parallel, thread_count
from pdal_optd.support.progress import Done
from pdal_optd.support.spill import Workspace

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

RESERVED_BYTES = 250_000_000  # for the libraries, and what all parts share
BYTES_PER_PART = 200_000_000


def at_once(workspace: Workspace) -> int:
    return max(min((workspace.memory - RESERVED_BYTES) // BYTES_PER_PART, thread_count()), 1)


def side_by_side(
    work: Callable[[Task], Outcome], tasks: Sequence[Task], workspace: Workspace, done: Done
) -> list[Outcome]:
    """The outcome of `work` for each task, in their order."""
    most, finished = min(at_once(workspace), len(tasks)), count(1)
    room = threading.Semaphore(max(most, 1))

    def in_turn(task: Task) -> Outcome:
        with room:
            outcome = work(task)
        done(next(finished) / len(tasks))
        return outcome

    # A task that runs alone has all cores for its kernels, which is better than leaving most idle.
    is_alone = 2 * most <= thread_count()
    return list(map(in_turn, tasks)) if is_alone else in_parallel(in_turn, tasks)
