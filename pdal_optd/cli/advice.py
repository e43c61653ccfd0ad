"""Tell a person who named no method that there is a better one than the default."""

import sys
from collections.abc import Sequence

from pdal_optd.errors import note
from pdal_optd.options import Options


def _could_do_better(options: Options) -> bool:
    """Whether the default method is in use, with a criterion that `surface` also takes."""
    has_budget = options.has_criterion and options.bound is None and options.percent != 100
    return options.method == Options.method and has_budget


def suggest_surface(candidates: Sequence[Options], how: str = "--method surface") -> None:
    """Give the hint, on a terminal only. Call it only if the user named no method."""
    if sys.stderr.isatty() and all(map(_could_do_better, candidates)):
        note(f"{how} keeps whole clouds better than the default method.")
