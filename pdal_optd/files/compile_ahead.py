"""On a first run, compile on a second core the kernels that the work will need last.

Numba compiles one kernel at a time in a process. So another process calls the later kernels on a
few made-up points, which leaves them in the cache. It is only a shortcut: whatever is not there
when the work needs it, for any reason, the work compiles itself.
"""

import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress

from pdal_optd.methods import METHODS
from pdal_optd.methods.interface import Method
from pdal_optd.options import Options
from pdal_optd.support.console import run_guarded

_MEASURES = "measures"
_POINTS = 1024


@contextmanager
def compiling_ahead(
    candidates: Iterable[Options], cores: int, measures: bool = False
) -> Iterator[Callable[[], None]]:
    """Gives a function to call when compiling begins, which starts the process.

    That ends with the block. With `measures`, the candidates will be measured too.
    """
    ranked = (options.ranker for options in candidates if options.bound is None)
    methods = [its.name for its in ranked if type(its).warm_up is not Method.warm_up]
    names = [*dict.fromkeys(methods), *[_MEASURES] * measures]
    started: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        if names and cores > 1 and not started:
            nowhere = subprocess.DEVNULL
            command = [sys.executable, "-P", "-m", __name__, *names]
            with suppress(OSError):
                started.append(
                    subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere)
                )

    try:
        yield start
    finally:
        for process in started:
            process.kill()
            process.wait()


def _compile(names: list[str]) -> None:
    import numpy as np

    from pdal_optd.kernels.points import Points

    xyz = np.random.default_rng(0).integers(1000, size=(3, _POINTS)).astype(float)
    for name in names:
        if name in METHODS:
            METHODS[name].warm_up(Points(tuple(xyz)))
    if _MEASURES in names:
        from pdal_optd.cloud import as_cloud
        from pdal_optd.core.api import reduce
        from pdal_optd.metrics.reference import Reference
        from pdal_optd.report.baselines import BLIND

        Reference.of(as_cloud(xyz.T), Options()).compare(np.arange(_POINTS) % 10 == 0)
        for method in BLIND.values():
            reduce(dict(zip("XYZ", xyz)), percent=10, method=method)


if __name__ == "__main__":
    run_guarded(lambda: _compile(sys.argv[1:]))
