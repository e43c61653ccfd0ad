"""Processes that run one local job after another, with their libraries and kernels loaded.

Starting Python and numba afresh costs more than most jobs do. The workers are forked before
Snakemake is imported, load while it does, and end with it.
"""

import gc
import marshal
import mmap
import os
import select
import shutil
import signal
import socket
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path

from pdal_optd.jobs.hand_over import ADDRESS, NO_WORKERS
from pdal_optd.support.console import INTERRUPTED, job_status, say, set_up

assert sys.platform != "win32"

_LOADED_FIRST = ("pdal_optd.jobs.dispatch", "pdal_optd.jobs.single", "pdal_optd.jobs.survey")
_LOADED_WHEN_IDLE = ("pdal_optd.report.page",)
_LONGEST_REQUEST = 1 << 16
_SPARE_STARTS = 3


class _Deaths:
    """Shared between the processes: how many workers died since one last took a job, and why."""

    def __init__(self) -> None:
        self._count, self._cause = mmap.mmap(-1, 4), mmap.mmap(-1, 500)

    def forget(self) -> None:
        self._count[:] = bytes(4)
        self.explain("")

    def count_one(self) -> int:
        count = int.from_bytes(self._count[:]) + 1
        self._count[:] = count.to_bytes(4)
        return count

    def explain(self, cause: str) -> None:
        size = len(self._cause)
        self._cause[:] = " ".join(cause.split()).encode(errors="replace")[:size].ljust(size)

    def cause(self, wait_status: int) -> str:
        code = os.waitstatus_to_exitcode(wait_status)
        ending = f"signal {-code}, {signal.strsignal(-code)}" if code < 0 else f"status {code}"
        return self._cause[:].decode(errors="replace").strip() or ending


def _stop_with(connection: socket.socket, finished: threading.Event) -> None:
    """Snakemake cancels a job by ending its command, which closes the connection."""
    with suppress(OSError):
        connection.recv(1)
    if not finished.is_set():
        os.kill(os.getpid(), signal.SIGTERM)


def _serve(connection: socket.socket) -> int:
    import numba

    from pdal_optd.jobs.dispatch import run_job

    request, descriptors, *_ = socket.recv_fds(connection, _LONGEST_REQUEST, 1)
    if not descriptors:
        return 1
    folder, (plan_file, threads, log, job, *arguments) = marshal.loads(request)
    os.chdir(folder)
    os.dup2(descriptors[0], 2)
    os.close(descriptors[0])
    os.environ["NUMBA_NUM_THREADS"] = threads
    numba.config.reload_config()
    finished = threading.Event()
    watcher = threading.Thread(target=_stop_with, args=(connection, finished), daemon=True)
    watcher.start()
    status = job_status(lambda: run_job(plan_file, job, arguments), Path(log))
    finished.set()
    with suppress(OSError):
        connection.sendall(bytes([status]))
        connection.shutdown(socket.SHUT_RDWR)
    watcher.join()
    gc.collect()
    return status


def _work(listener: socket.socket, lifeline: int, first: bool, deaths: _Deaths) -> None:
    waiting = list(_LOADED_WHEN_IDLE if first else ())
    while True:
        ready = select.select([listener.fileno(), lifeline], [], [], 0 if waiting else None)[0]
        if lifeline in ready:
            return
        if not ready:
            import_module(waiting.pop())
            gc.freeze()
            continue
        with (
            suppress(BlockingIOError),
            listener.accept()[0] as connection,
        ):  # or another was quicker
            deaths.forget()
            connection.setblocking(True)
            if _serve(connection) == INTERRUPTED:
                return


def _supervise(listener: socket.socket, lifeline: int, count: int) -> None:
    """A worker that is killed, as for lack of memory, fails its own job and is replaced.

    If they keep dying before they take a job, new ones would too. Then the whole run is stopped.
    """
    set_up()
    for module in _LOADED_FIRST:
        import_module(module)
    gc.freeze()
    workers: set[int] = set()
    deaths = _Deaths()

    def run_has_ended() -> bool:
        return bool(select.select([lifeline], [], [], 0)[0])

    while True:
        while len(workers) < count and not run_has_ended():
            if not (worker := os.fork()):
                try:
                    _work(listener, lifeline, not workers, deaths)
                except Exception as error:
                    deaths.explain(f"{type(error).__name__}: {error}")
                finally:
                    os._exit(0)
            workers.add(worker)
        if not workers:
            return
        worker, status = os.wait()
        workers.discard(worker)
        if deaths.count_one() > count + _SPARE_STARTS and not run_has_ended():
            say(
                f"\n{NO_WORKERS} ({deaths.cause(status)}). "
                "Check the free memory, and the installation with `optd doctor`."
            )
            for process in (os.getppid(), *workers):
                os.kill(process, signal.SIGKILL)
            return


@contextmanager
def warm_workers(count: int) -> Iterator[None]:
    """Call this before any thread is started. Without a socket, jobs start on their own."""
    folder = tempfile.mkdtemp(prefix="optd-")  # which only this user may enter
    listener = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM)
    try:
        listener.bind(path := os.path.join(folder, "jobs"))
    except OSError:
        os.rmdir(folder)
        yield
        return
    listener.listen(count)
    listener.setblocking(False)
    lifeline, held = os.pipe()
    if not (supervisor := os.fork()):
        try:
            os.close(held)
            _supervise(listener, lifeline, count)
        finally:
            shutil.rmtree(folder, ignore_errors=True)
            os._exit(0)
    listener.close()
    os.environ[ADDRESS] = f"{os.getsid(0)}:{path}"
    try:
        yield
    finally:
        os.close(held)
        os.waitpid(supervisor, 0)
