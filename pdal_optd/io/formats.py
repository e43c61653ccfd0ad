"""What a file's name says about its format, and the PDAL stages that read and write it whole."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from pdal_optd.errors import UsageError

if TYPE_CHECKING:
    from pdal_optd.io.dimensions import Columns

LAS_SUFFIXES = (".las", ".laz")
TEXT_SUFFIXES = (".txt", ".xyz", ".csv", ".pts", ".asc", ".tsv")
_PDAL_DRIVERS = {".ply": "ply", ".pcd": "pcd", ".e57": "e57", ".bpf": "bpf"}


def _driver(path: Path) -> str | None:
    suffix = path.suffix.lower()
    return (
        "las"
        if suffix in LAS_SUFFIXES
        else "text"
        if suffix in TEXT_SUFFIXES
        else _PDAL_DRIVERS.get(suffix)
    )


def _unknown(path: Path, verb: str) -> UsageError:
    known = ", ".join([*LAS_SUFFIXES, *TEXT_SUFFIXES, *_PDAL_DRIVERS])
    return UsageError(f"pdal-optd cannot {verb} '{path.suffix}' files. Use one of {known}.").naming(
        path
    )


def is_ept(path: Path) -> bool:
    return path.name.lower() == "ept.json"


def needs_pdal(path: Path) -> bool:
    return is_ept(path) or path.suffix.lower() in _PDAL_DRIVERS


def reader_of(path: Path) -> str:
    """`las`, `text`, or the name of another PDAL reader."""
    driver = "ept" if is_ept(path) else _driver(path)
    if driver is None:
        raise _unknown(path, "read")
    return driver


def writer_of(path: Path) -> str:
    driver = "copc" if path.name.lower().endswith(".copc.laz") else _driver(path)
    if driver is None:
        raise _unknown(path, "write")
    return driver


def reader_stage(path: Path) -> dict[str, Any]:
    """COPC is read as plain LAZ, since readers.copc returns points in no fixed order."""
    stage: dict[str, Any] = {"type": f"readers.{reader_of(path)}", "filename": str(path)}
    return stage | ({"threads": 1} if is_ept(path) else {})


def _las_options(columns: "Columns", header: Any) -> dict[str, Any]:
    """The settings of the input's LAS `header` stay wherever the points still fit them."""
    import numpy as np

    from pdal_optd.io.dimensions import LAS_NAMES, scale_and_offset

    options: dict[str, Any] = {"forward": "all"}
    if header is None:
        colour = 8 if "Infrared" in columns else 7 if "Red" in columns else 6
        options = {"minor_version": 4, "dataformat_id": colour}
    for n, axis in enumerate("XYZ"):
        steps = None if header is None else (columns[axis] - header.offsets[n]) / header.scales[n]
        if steps is None or not np.all((abs(steps - np.rint(steps)) < 0.01) & (abs(steps) < 2**31)):
            options[f"scale_{axis.lower()}"], options[f"offset_{axis.lower()}"] = scale_and_offset(
                columns[axis], axis
            )
    skipped = {"X", "Y", "Z", "ClassFlags", *LAS_NAMES}
    if header is not None:
        skipped |= set(header.point_format.standard_dimension_names)
        for dimension in header.point_format.extra_dimensions:
            if (
                dimension.num_elements > 1
                or dimension.name in skipped
                or not dimension.name.isidentifier()
            ):
                return options | {"extra_dims": "all"}  # PDAL has names of its own for these
    types = {"float64": "double", "float32": "float"}
    extra = [
        f"{name}={types.get(values.dtype.name, values.dtype.name)}"
        for name, values in columns.items()
        if name not in skipped
    ]
    return options | ({"extra_dims": extra} if extra else {})


def _decimals(columns: "Columns") -> dict[str, int]:
    from pdal_optd.io.dimensions import decimals_of

    found = {name: decimals_of(values.astype(float)) for name, values in columns.items()}
    return {name: 15 if places is None else places for name, places in found.items()}


def writer_stage(path: Path, columns: "Columns", header: Any = None) -> dict[str, Any]:
    """A writer that holds `columns` as exactly as its format can. PDAL's defaults would not."""
    driver = writer_of(path)
    options: dict[str, Any] = {}
    if driver in ("las", "copc"):
        options = _las_options(columns, header)
        options |= (
            {"compression": "laszip"} if driver == "las" and path.suffix.lower() == ".laz" else {}
        )
        if driver == "copc":
            options = {
                key: value
                for key, value in options.items()
                if key not in ("minor_version", "dataformat_id")
            }
    elif driver == "text":
        order = ",".join(f"{name}:{places}" for name, places in _decimals(columns).items())
        options = {
            "order": order,
            "quote_header": False,
            "delimiter": "," if path.suffix.lower() == ".csv" else " ",
        }
    elif driver == "ply":
        options = {"storage_mode": "little endian"}
    elif driver == "pcd":  # PDAL 2.2 garbles doubles in the binary form
        order = ",".join(f"{name}=Double:{places}" for name, places in _decimals(columns).items())
        options = {"compression": "ascii", "order": order}
    return {"type": f"writers.{driver}", "filename": str(path), **options}
