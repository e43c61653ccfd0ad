"""Snakemake for `optd run`. Run this module with the arguments `LOCK WORKERS [argument...]`.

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

from pdal_optd.support.console import INTERRUPTED
from pdal_optd.support.locks import locked
from pdal_optd.workflow.hand_over import ADDRESS
from pdal_optd.workflow.snakemake_events import FOLLOWED, tell_optd_run

SECONDS_TO_CANCEL = 20  # the time that Snakemake gets to cancel its jobs in a scheduler


def _hurry_exit() -> None:
    """Cancel the timers that a limit on Snakemake's jobs leaves, for which Python would wait."""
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
    """Wait until the `lifeline` closes, and then end this process and all under it."""
    os.read(lifeline, 1)
    for stream in (1, 2):  # nobody reads them any more, and writing would fail
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    if may_have_remote_jobs and sys.platform != "win32":
        # This comes first, or it would also hit the command that cancels the remote jobs.
        _kill_descendants()
        os.kill(os.getpid(), signal.SIGINT)
        time.sleep(SECONDS_TO_CANCEL)  # unless Snakemake ends this process sooner
    _kill_descendants()
    if socket_path := os.environ.get(ADDRESS, "").partition(":")[2]:
        shutil.rmtree(Path(socket_path).parent, ignore_errors=True)
    os._exit(INTERRUPTED)


def _give_snakemake_a_cache(spare: Path) -> None:
    """Move Snakemake's cache to `spare` if the home folder is read-only, as on many clusters."""
    from snakemake.common import get_appdirs

    try:
        own = Path(get_appdirs().user_cache_dir, "snakemake", "source-cache")
        own.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=own).close()
    except (OSError, RuntimeError):
        os.environ["XDG_CACHE_HOME"] = str(spare)


def _run_snakemake() -> bool:
    """Run it as its own command would, but without its default limit on how fast jobs start.

    Ours never start that fast. And under any limit, each job that has finished makes the scheduler
    look at all waiting jobs once more in every second, which soon takes a whole core.
    """
    from snakemake.cli import args_to_api, parse_args
    from snakemake.exceptions import print_exception

    try:
        parser, arguments = parse_args(None)
        if "--max-jobs-per-timespan" in parser.get_source_to_settings_dict().get("defaults", {}):
            arguments.max_jobs_per_timespan = None
        return bool(args_to_api(arguments, parser))
    except Exception as error:
        print_exception(error)
        return False


def _main() -> None:
    lock, workers, sys.argv[:3] = Path(sys.argv[1]), int(sys.argv[2]), ["snakemake"]
    gc.set_threshold(200_000)  # collections during imports find nothing
    lifeline = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.environ.pop(ADDRESS, None)  # another run's workers, if that started this one
    with ExitStack() as stack:
        # The pool's fork server and resource tracker would outlive it. Python waits for the tracker
        # as it exits, and the tracker for every process that the server has forked.
        stack.callback(_kill_descendants)
        if workers and sys.platform != "win32":
            from pdal_optd.workflow.job_server import serving_jobs

            stack.enter_context(serving_jobs(workers))
        stack.enter_context(locked(lock))
        watch = threading.Thread(
            target=_end_with_optd_run, args=(lifeline, not workers), daemon=True
        )
        watch.start()
        _give_snakemake_a_cache(lock.with_name("cache"))
        stack.callback(_hurry_exit)
        if os.environ.pop(FOLLOWED, None):
            tell_optd_run()
        sys.exit(0 if _run_snakemake() else 1)


if __name__ == "__main__":
    _main()
