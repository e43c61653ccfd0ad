"""`python -m pdal_optd.jobs.locked_snakemake LOCK WORKERS [argument...]`: Snakemake for `optd run`.

Its standard input is a pipe that `optd run` holds open. When that closes, `optd run` is gone, even
by `kill -9`, and this process ends with all that it started. It holds the lock until then.
"""

import gc
import os
import shutil
import signal
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from pdal_optd.jobs.hand_over import ADDRESS
from pdal_optd.support.console import INTERRUPTED
from pdal_optd.support.locks import locked

SECONDS_TO_CANCEL = 20  # that Snakemake gets to take its jobs out of a scheduler's queue


def _hurry_exit() -> None:
    """Snakemake leaves timers running, for which Python would wait a second."""
    for thread in threading.enumerate():
        if isinstance(thread, threading.Timer):
            thread.cancel()
    gc.freeze()


def _kill_descendants() -> None:
    import psutil

    killed: set[int] = set()
    while alive := [p for p in psutil.Process().children(recursive=True) if p.pid not in killed]:
        for process in alive:
            killed.add(process.pid)
            with suppress(psutil.Error):
                process.kill()


def _end_with_optd_run(lifeline: int, may_have_remote_jobs: bool) -> None:
    os.read(lifeline, 1)
    for stream in (1, 2):  # nobody reads them any more, and writing would fail
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    if may_have_remote_jobs and sys.platform != "win32":
        _kill_descendants()  # first, or it would also hit the command that cancels those jobs
        os.kill(os.getpid(), signal.SIGINT)
        time.sleep(SECONDS_TO_CANCEL)  # unless Snakemake ends this process sooner
    _kill_descendants()
    if socket_path := os.environ.get(ADDRESS, "").partition(":")[2]:
        shutil.rmtree(Path(socket_path).parent, ignore_errors=True)
    os._exit(INTERRUPTED)


def _give_snakemake_a_cache(spare: Path) -> None:
    """It fails where the home folder cannot be written, as in containers and on clusters."""
    from snakemake.common import get_appdirs

    try:
        own = Path(get_appdirs().user_cache_dir, "snakemake", "source-cache")
        own.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=own).close()
    except (OSError, RuntimeError):
        os.environ["XDG_CACHE_HOME"] = str(spare)


def _main() -> None:
    lock, workers, sys.argv[:3] = Path(sys.argv[1]), int(sys.argv[2]), ["snakemake"]
    gc.set_threshold(200_000)  # collections during imports find nothing
    lifeline = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.environ.pop(ADDRESS, None)  # that of another run, which started this one
    with ExitStack() as stack:
        if workers and sys.platform != "win32":
            from pdal_optd.jobs.workers import warm_workers

            stack.enter_context(warm_workers(workers))
        stack.enter_context(locked(lock))
        watch = threading.Thread(
            target=_end_with_optd_run, args=(lifeline, not workers), daemon=True
        )
        watch.start()
        from snakemake.cli import main

        _give_snakemake_a_cache(lock.with_name("cache"))
        stack.callback(_hurry_exit)
        main()


if __name__ == "__main__":
    _main()
