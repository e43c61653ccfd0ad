"""`--size`: write trial files until one lands just under a number of bytes.

The count is found by the secant method, and by bisection where that overshoots.
"""

import math
import shutil
from collections.abc import Callable
from pathlib import Path

from pdal_optd.core.result import Outcome
from pdal_optd.errors import BudgetError, held_back, warn
from pdal_optd.report.numbers import file_size
from pdal_optd.support.atomic import replacing, scratch_beside

_LEAST, _AIM = 0.9, 0.96  # shares of the size: the least that will do, and what trials aim at
_MOST_TRIALS = 14
_GUESSED_BYTES = 8  # per point of a cloud at an address
_LOOSER = 1.5  # scattered points compress so much worse than all of them


def reduce_to_size(
    write: Callable[[int, Path], Outcome], points: int, source: Path, target: Path, size: int
) -> Outcome:
    """Write `target` with as many of the `points` as fit in `size` bytes.

    `write` takes a count and a path, and reduces the `source` to that.
    """
    with scratch_beside(target) as folder:
        trial, best, found, refusal = Path(folder, target.name), Path(folder, ".best"), None, None
        few, many = 0, points + 1  # counts that are known to be too small, and too large
        last = 0, 0  # the last trial's count and bytes
        whole = source.stat().st_size if source.is_file() else _GUESSED_BYTES * max(points, 1)
        count = min(max(int(points * size / whole / _LOOSER), 1), max(points, 1))
        for _ in range(_MOST_TRIALS):
            try:
                with held_back() as said:
                    outcome = write(count, trial)
            except BudgetError as error:
                few, refusal, guess = count, error, math.sqrt(count * many)
            else:
                written, many = trial.stat().st_size, min(many, outcome.input_points + 1)
                if written <= size:
                    few, found = count, (outcome, said, written)
                    trial.replace(best)
                else:
                    many = min(count, many)
                rate = (written - last[1]) / (count - last[0])
                guess = count + (_AIM * size - written) / (rate if rate > 0 else written / count)
                last = count, written
            if (found and found[2] >= _LEAST * size) or many - few <= 1:
                break
            count = int(guess) if few < int(guess) < many else (few + many) // 2
            count = many - 1 if guess >= many > points - 1 else count
        if found is None:
            raise refusal or BudgetError(
                f"Even {last[0]:,} of its points take {file_size(last[1])}. Give a larger --size."
            )
        outcome, said, written = found
        for message in said:
            if not message.endswith("All are kept."):
                warn(message.replace(str(trial), str(target)))
        if outcome.points == outcome.input_points:
            warn(f"All points fit in {file_size(written)}, so none is dropped.")
        with replacing(target) as partial:
            shutil.move(best, partial)
    return outcome
