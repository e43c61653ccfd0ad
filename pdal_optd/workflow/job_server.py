"""Run Snakemake's local jobs in a pool of workers that have their libraries and kernels loaded.

Starting Python and numba afresh costs more than most jobs do. So a rule's command, `hand_over.py`,
only sends its arguments to this server through a Unix socket, and waits for the exit status.
"""

import gc
import marshal
import os
import socketserver
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing.util import get_temp_dir
from pathlib import Path

from pdal_optd.support.console import INTERRUPTED, job_status, say
from pdal_optd.support.worker_pool import NoWorker, WorkerLost, WorkerPool
from pdal_optd.workflow.hand_over import ADDRESS, NO_WORKERS

assert sys.platform != "win32"

_PRELOADED = ("pdal_optd.workflow.dispatch", "pdal_optd.workflow.gather", "pdal_optd.report.page")
_LONGEST_REQUEST = 1 << 16
# This name is as long as that of the pool's own socket, so a path that is too long fails here
# first.
_SOCKET_NAME = "requests-for-jobs"


def _run_job(folder: str, words: list[str]) -> int:
    """Runs in a worker, and does what `python -m pdal_optd.workflow` does with the same `words`."""
    import numba

    from pdal_optd.workflow.dispatch import run_job

    plan_file, threads, log, job, *arguments = words
    os.chdir(folder)
    os.environ["NUMBA_NUM_THREADS"] = threads
    numba.config.reload_config()
    if not gc.get_freeze_count():
        gc.freeze()  # the libraries' objects stay, so collections need not go through them
    status = job_status(lambda: run_job(plan_file, job, arguments), Path(log))
    if status == INTERRUPTED:
        raise KeyboardInterrupt  # which ends the worker
    gc.collect()
    return status


@contextmanager
def serving_jobs(workers: int) -> Iterator[None]:
    """Within this block, rules hand their jobs over. Without a socket, they start on their own."""

    class Handler(socketserver.BaseRequestHandler):
        def handle(self) -> None:
            status = 1
            # Snakemake cancels a job by ending its command, which closes the connection.
            with suppress(WorkerLost, EOFError, OSError):
                folder, words = marshal.loads(self.request.recv(_LONGEST_REQUEST))
                try:
                    status = pool.run(_run_job, folder, words, cancel=self.request)
                except NoWorker as cause:
                    way_out = "Check the free memory, and the installation with `optd doctor`."
                    say(f"\n{NO_WORKERS} ({cause}). {way_out}")
            with suppress(OSError):
                self.request.sendall(bytes([status]))

    def warm_up() -> None:
        with suppress(WorkerLost):
            pool.run(os.getpid)

    path = os.path.join(get_temp_dir(), _SOCKET_NAME)  # in a folder that only this user may enter
    try:
        server = socketserver.ThreadingUnixStreamServer(path, Handler)
    except OSError:
        yield
        return
    server.daemon_threads = True
    server.socket.listen(workers)
    os.environ[ADDRESS] = f"{os.getsid(0)}:{path}"
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before the pool imports NumPy
    with WorkerPool(workers, _PRELOADED) as pool:
        for work in (warm_up, server.serve_forever):  # the libraries load while Snakemake does
            threading.Thread(target=work, daemon=True).start()
        yield
