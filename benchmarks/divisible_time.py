"""Run `optd` on one core, and write to a file how many seconds endless cores would have saved.

    python divisible_time.py FILE reduce in.laz out.laz --percent 10 --cores 1

Of each call to `in_parallel`, they would leave the longest task. LAZ is read and written in chunks,
which lazrs spreads over the cores itself. The file also gets the seconds until reading began.
"""

import os
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

started = time.perf_counter()
os.environ.update(NUMBA_NUM_THREADS="1", RAYON_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

from pdal_optd.support.console import set_up  # noqa: E402

set_up()

from pdal_optd.cli.app import app  # noqa: E402
from pdal_optd.kernels import threads  # noqa: E402

LAZ_CHUNK_POINTS = 50_000
saved, depth, before_reading = 0.0, 0, 0.0


def timed_tasks(work: Callable[[Any], Any], tasks: Iterable[Any]) -> list[Any]:
    global saved, depth
    outcomes, seconds = [], [0.0]
    depth += 1
    for task in tasks:
        begun = time.perf_counter()
        outcomes.append(work(task))
        seconds.append(time.perf_counter() - begun)
    depth -= 1
    if not depth:  # within a task, the product starts no further threads
        saved += sum(seconds) - max(seconds)
    return outcomes


def in_laz_chunks(function: Callable[..., Any], points_of: Callable[..., float]) -> Any:
    def timed(*arguments: Any) -> Any:
        global saved, before_reading
        begun = time.perf_counter()
        before_reading = before_reading or begun - started
        outcome = function(*arguments)
        saved += (time.perf_counter() - begun) * max(
            1 - LAZ_CHUNK_POINTS / points_of(*arguments), 0
        )
        return outcome

    return timed


def main() -> None:
    threads.in_parallel = timed_tasks  # before the modules that use it are imported
    import lazrs

    from pdal_optd.formats.las.chunks import Compression

    class TimedCompressor:
        def __init__(self, file: Any, layout: Any) -> None:
            own = compressor(file, layout)
            self.done = own.done
            self.compress_many = in_laz_chunks(
                own.compress_many, lambda batch: len(batch) / layout.item_size()
            )

    compressor, lazrs.ParLasZipCompressor = lazrs.ParLasZipCompressor, TimedCompressor
    Compression.decompress = in_laz_chunks(
        Compression.decompress, lambda _, file, records, *rest: len(records)
    )
    app(sys.argv[2:], "optd", standalone_mode=False)
    Path(sys.argv[1]).write_text(f"{saved} {before_reading}")
    os._exit(0)  # as the command does


if __name__ == "__main__":
    main()
