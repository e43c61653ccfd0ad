"""Find and run the `pdal` program."""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

from pdal_optd.errors import PdalError
from pdal_optd.formats.interface import Stage
from pdal_optd.formats.pdal.conda import missing_variables

HOW_TO_GET_PDAL = (
    "Get it with `conda install -c conda-forge pdal python-pdal`, which includes filters.python, "
    "or with `make setup` in a clone of pdal-optd."
)


def _search_path() -> str:
    """filters.python takes the first python3 on PATH, so ours goes first."""
    return os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])


def find_pdal() -> str | None:
    """OPTD_PDAL, or the pdal beside this Python, or the one on PATH."""
    return shutil.which(os.environ.get("OPTD_PDAL", "pdal"), path=_search_path())


def inactive_environment() -> Path | None:
    """The conda environment that PDAL is in, if it has not been activated."""
    prefix = Path(program).resolve().parent.parent if (program := find_pdal()) else None
    return prefix if prefix and missing_variables(prefix) else None


def _environment() -> dict[str, str]:
    activation = missing_variables(prefix) if (prefix := inactive_environment()) else {}
    return os.environ | activation | {"PATH": _search_path()}


def call_pdal(*arguments: str, stdin: str = "", folder: Path | None = None) -> str:
    if (program := find_pdal()) is None:
        raise PdalError(f"This needs PDAL, which is not installed. {HOW_TO_GET_PDAL}")
    done = subprocess.run(
        [program, *arguments],
        input=stdin,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        env=_environment(),
        cwd=folder,
    )
    if done.returncode:
        said = " ".join((done.stderr + done.stdout).split())[-600:] or f"status {done.returncode}"
        said = re.sub(r".*?(optd: .*?)(\\n['\"].*)?$", r"\1", said)
        raise PdalError(
            f"PDAL failed: {said.removeprefix('PDAL: ')} (`optd doctor` checks the set-up.)"
        )
    return done.stdout


def pdal_version() -> str:
    return "".join(re.findall(r"pdal (\S+)", call_pdal("--version"))[:1])


@cache
def drivers() -> frozenset[str]:
    return frozenset(
        re.findall(r"^((?:readers|filters|writers)\.\w+)", call_pdal("--drivers"), re.MULTILINE)
    )


def has_option(driver: str, option: str) -> bool:
    return bool(re.search(rf"^\s*{option}\b", call_pdal("--options", driver), re.MULTILINE))


def require_driver(name: str) -> None:
    if find_pdal() and name in drivers():
        return
    cause = (
        f"This PDAL has no {name}." if find_pdal() else "This needs PDAL, which is not installed."
    )
    if name.endswith(".copc"):
        raise PdalError(f"{cause} Get 2.4 or later with `conda install -c conda-forge pdal`.")
    raise PdalError(f"{cause} {HOW_TO_GET_PDAL}")


def run_pipeline(stages: list[Stage], folder: Path | None = None) -> dict[str, Any]:
    """Run the stages, and return their metadata. Relative paths count from `folder`."""
    with tempfile.TemporaryDirectory(prefix="optd-") as scratch:
        metadata = Path(scratch, "metadata.json")
        call_pdal(
            "pipeline",
            "--stdin",
            "--metadata",
            str(metadata),
            stdin=json.dumps(stages),
            folder=folder,
        )
        text = metadata.read_text(encoding="utf-8", errors="replace")
        return dict(
            json.loads(re.sub(r"(?<=: )-?(nan|inf)\b", "null", text), strict=False).get(
                "stages", {}
            )
        )
