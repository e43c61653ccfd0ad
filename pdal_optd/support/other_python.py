"""Have another process do what needs PROJ, GEOS or GDAL.

PDAL has its own of each, and a second copy in its process can crash it.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from pdal_optd.errors import DataError, OptdError

_python = ContextVar("python", default="")


@contextmanager
def inside_pdal(python: str) -> Iterator[None]:
    """Say that the work inside runs in PDAL's process, and which `python` starts another."""
    token = _python.set(python)
    try:
        yield
    finally:
        _python.reset(token)


def is_inside_pdal() -> bool:
    return bool(_python.get())


def run_in_other_python(module: str, *arguments: object) -> Any:
    """What a module answers as a program of its own. It raises the error that it answers with."""
    import pickle
    import subprocess

    python = _python.get() or sys.executable
    command = [python, "-P", "-m", module]
    done = subprocess.run(command, input=pickle.dumps(arguments), capture_output=True)
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2] or "it crashed"
        raise DataError(f"{python} could not run {module} ({cause}). Run `optd doctor`.")
    if isinstance(answer := pickle.loads(done.stdout), OptdError):
        raise answer
    return answer


def answer_request(work: Callable[..., object]) -> None:
    """The other end of `run_in_other_python`."""
    import pickle

    try:
        answer = work(*pickle.load(sys.stdin.buffer))
    except OptdError as error:
        answer = error
    pickle.dump(answer, sys.stdout.buffer)
