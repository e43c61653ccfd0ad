"""Run the `pdal` program, and exchange points with it as binary PLY, which every build has."""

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

import numpy as np

from pdal_optd.errors import PdalError
from pdal_optd.io.atomic import replacing
from pdal_optd.io.dimensions import Columns

Stage = dict[str, Any]

HOW_TO_GET_PDAL = (
    "Get it with `conda install -c conda-forge pdal`, or on Debian with `make setup` in a clone "
    "of pdal-optd."
)
_PLY_TYPES = {
    "char": "i1",
    "uchar": "u1",
    "short": "i2",
    "ushort": "u2",
    "int": "i4",
    "uint": "u4",
    "float": "f4",
    "double": "f8",
}


def _environment() -> dict[str, str]:
    """filters.python takes the first python3 on PATH, which must have this package."""
    return os.environ | {
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    }


def find_pdal() -> str | None:
    """OPTD_PDAL, or the pdal beside this Python, or the one on PATH."""
    return shutil.which(os.environ.get("OPTD_PDAL", "pdal"), path=_environment()["PATH"])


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


def require_driver(name: str) -> None:
    if name not in drivers():
        raise PdalError(
            f"This PDAL has no {name}. {HOW_TO_GET_PDAL} Some drivers are packages of their own "
            "there, such as libpdal-e57."
        )


def run_pipeline(stages: list[Stage], folder: Path | None = None) -> dict[str, Any]:
    """Returns each stage's metadata. Relative paths are taken from `folder`."""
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


def read_through_pdal(
    stages: list[Stage], folder: Path | None = None
) -> tuple[Columns, str | None]:
    """The points that come out of `stages`, and their CRS."""
    with tempfile.TemporaryDirectory(prefix="optd-") as scratch:
        path = Path(scratch, "points.ply")
        dump = {"type": "writers.ply", "filename": str(path), "storage_mode": "little endian"}
        info = run_pipeline(
            [*stages, {"type": "filters.merge"}, {"type": "filters.info"}, dump], folder
        )["filters.info"]
        info = info[-1] if isinstance(info, list) else info
        spelt = {d["name"].lower(): d["name"] for d in info["schema"]["dimensions"]}
        with path.open("rb") as file:
            header = [line.decode().split() for line in iter(file.readline, b"end_header\n")]
            fields = [
                (spelt.get(words[2], words[2]), _PLY_TYPES.get(words[1], words[1]))
                for words in header
                if words[0] == "property"
            ]
            points = np.fromfile(file, np.dtype(fields).newbyteorder("<"))
    return {name: points[name] for name, _ in fields}, info.get("srs", {}).get(
        "compoundwkt"
    ) or None


def write_ply(path: Path, columns: Columns) -> None:
    kinds = {np.dtype(kind): name for name, kind in _PLY_TYPES.items()}
    fields = [
        (re.sub(r"\W", "_", name), values.dtype if values.dtype in kinds else np.dtype("f8"))
        for name, values in columns.items()
    ]
    lines = [
        f"property {kinds[kind]} {name.lower() if name in ('X', 'Y', 'Z') else name}"
        for name, kind in fields
    ]
    with path.open("wb") as file:
        header = [
            "ply",
            "format binary_little_endian 1.0",
            f"element vertex {len(columns['X'])}",
            *lines,
            "end_header",
            "",
        ]
        file.write("\n".join(header).encode())
        np.rec.fromarrays(list(columns.values()), np.dtype(fields).newbyteorder("<")).tofile(file)


def write_through_pdal(target: Path, stages: list[Stage], folder: Path | None = None) -> None:
    """Run `stages`, whose last one is a writer, and make its file the target."""
    # PDAL gives `#` in a name a meaning, and says nothing when the disk is full.
    with replacing(target) as partial, tempfile.TemporaryDirectory(prefix="optd-") as scratch:
        written = Path(scratch, "points" + "".join(target.suffixes[-2:]).lower().replace("#", ""))
        run_pipeline([*stages[:-1], stages[-1] | {"filename": str(written)}], folder)
        if shutil.disk_usage(scratch).free < 1 << 16:
            raise PdalError(f"{tempfile.gettempdir()} is full. Free some space, or set TMPDIR.")
        shutil.move(written, partial)
