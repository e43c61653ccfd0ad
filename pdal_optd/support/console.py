"""Set up a command's or a job's process, and turn its errors into one line and an exit status."""

import gc
import io
import logging
import os
import signal
import sys
import traceback
import warnings
from collections.abc import Callable
from contextlib import redirect_stderr, suppress
from pathlib import Path
from typing import NoReturn, TextIO

from pdal_optd.errors import OptdError, telling

INTERRUPTED = 130


def say(message: object) -> None:
    """Progress, warnings and errors go to standard error."""
    # In one piece, so that no other process's words can come before the line's end.
    print(f"{message}\n", end="", file=sys.stderr, flush=True)


class _AlsoToLog(io.TextIOBase):
    """A stream that also writes into a log file."""

    def __init__(self, stream: TextIO, log: TextIO) -> None:
        self._stream, self._log = stream, log

    def write(self, text: str) -> int:
        # The stream is shared with Snakemake and other jobs, which may be in the middle of a line.
        # `optd run` finds a warning or a note only at the start of one.
        start = "\n" * text.startswith(("warning: ", "note: "))
        for stream, written in ((self._stream, start + text), (self._log, text)):
            stream.write(written)
            stream.flush()
        return len(text)


class _Saying(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


def _interrupt(*_: object) -> NoReturn:
    raise KeyboardInterrupt


def set_up() -> None:
    """Prepare signals, streams, logging and warnings. Call it before NumPy is imported."""
    # OpenBLAS's idle threads spin, and nothing here needs them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Garbage collections during imports find nothing, and cost a fifth of their time.
    gc.set_threshold(200_000)
    signal.signal(signal.SIGTERM, _interrupt)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    logging.getLogger("pdal_optd").addHandler(_Saying())
    logging.getLogger("pdal_optd").setLevel(logging.INFO)
    logging.getLogger("laspy").addHandler(logging.NullHandler())
    warnings.simplefilter("ignore")  # those of libraries; the process is ours alone


def _interrupted(error: BaseException | None) -> bool:
    """Ctrl-C inside a kernel or a library arrives wrapped in another error."""
    return error is not None and (
        isinstance(error, KeyboardInterrupt) or _interrupted(error.__cause__ or error.__context__)
    )


def _status_of(work: Callable[[], object], debug: bool, in_log: bool) -> int:
    """Do the `work`, report any error, and return the exit status."""
    try:
        with telling(lambda message: say(f"warning: {message}")):
            work()
        sys.stdout.flush()
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else int(stop.code is not None)
    except BrokenPipeError:
        return 1
    except BaseException as error:
        if _interrupted(error):
            say("Interrupted. No partial output was left.")
            return INTERRUPTED
        expected = isinstance(error, OptdError)
        if debug or (in_log and not expected):
            traceback.print_exc()
        status = error.status if isinstance(error, OptdError) else 1
        message = (
            error
            if expected
            else f"{type(error).__name__}: {error}. This is a fault in pdal-optd; "
            "--debug shows where."
        )
        say(f"error{f' {status}' * in_log}: {' '.join(str(message).splitlines())}")
        return status
    return 0


def job_status(work: Callable[[], object], log: Path) -> int:
    """Do a workflow job, and return its status.

    Its messages also go to `log`. An error's line there has the status, which `optd run` reads
    back.
    """
    log.parent.mkdir(parents=True, exist_ok=True)
    with (
        log.open("w", encoding="utf-8", errors="replace") as file,
        redirect_stderr(_AlsoToLog(sys.stderr, file)),  # type: ignore[type-var]
    ):
        return _status_of(work, debug=False, in_log=True)


def run_guarded(
    work: Callable[[], object], debug: bool = False, log: Path | None = None
) -> NoReturn:
    """Do the `work` as this process's whole task, and exit with its status."""
    set_up()
    status = job_status(work, log) if log else _status_of(work, debug, in_log=False)
    with suppress(OSError):
        sys.stdout.flush()
    if debug or sys.gettrace() or sys.getprofile():
        sys.exit(status)
    # Every file is closed by now, and Python's own clean-up of numba would cost a tenth of a
    # second.
    os._exit(status)
