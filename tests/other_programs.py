"""Read a cloud with the program that people usually open its format in."""

import os
import shutil
from dataclasses import dataclass

import laspy
import numpy as np
import pye57
import pytest
from support import run, run_pdal


@dataclass
class Seen:
    """What a program makes of a file. Colour runs from 0 to 1, as that program would show it."""

    xyz: np.ndarray
    colour: np.ndarray | None = None
    intensity: np.ndarray | None = None


def installed(program, package):
    if shutil.which(program) is None:
        missing = pytest.fail if os.environ.get("CI") else pytest.skip
        missing(f"{program} is missing: install Debian's {package}")
    return program


def _seen(columns, colours, brightest, intensity):
    return Seen(
        np.column_stack([columns[axis] for axis in "xyz"]),
        np.column_stack([columns[n] for n in colours]) / brightest
        if colours[0] in columns
        else None,
        columns.get(intensity),
    )


def cloudcompare(path):
    """Debian's build opens PLY and text."""
    seen = path.with_name("cloudcompare.asc")
    run(
        installed("CloudCompare", "cloudcompare"),
        *("-SILENT", "-AUTO_SAVE", "OFF", "-O", "-GLOBAL_SHIFT", "AUTO", path.name),
        *("-C_EXPORT_FMT", "ASC", "-ADD_HEADER", "-PREC", 6, "-SAVE_CLOUDS", "FILE", seen.name),
        cwd=path.parent,
        env={"QT_QPA_PLATFORM": "offscreen", "HOME": str(path.parent)},
        timeout=120,
    )
    names = seen.read_text().partition("\n")[0].strip("/").lower().split()
    names[:3] = "xyz"
    columns = dict(zip(names, np.loadtxt(seen, skiprows=1, ndmin=2).T))
    return _seen(
        columns, "rgb", 255, next((n for n in names if n.startswith(("inten", "scalar"))), "")
    )


def _ascii_ply(path):
    header, _, body = path.read_text().partition("end_header\n")
    vertices = header.split("element ")[1].splitlines()
    count, names = int(vertices[0].split()[1]), [line.split()[-1] for line in vertices[1:]]
    table = np.array([line.split() for line in body.splitlines()[:count]], float)
    return dict(zip(names, table.reshape(count, len(names)).T))


def pcl(path):
    """Through a filter that lets every point pass, since PCL's filters take only floats."""
    tool = installed("pcl_passthrough_filter", "pcl-tools")
    if path.suffix == ".ply":
        run("pcl_ply2pcd", path, path := path.with_name("pcl-read.pcd"))
    passed, seen = path.with_name("pcl-passed.pcd"), path.with_name("pcl.ply")
    run(tool, path, passed, "-field", "z", "-min", -1e9, "-max", 1e9, "-keep", 0)
    run("pcl_pcd2ply", "-format", 0, passed, seen)
    return _seen(_ascii_ply(seen), ("red", "green", "blue"), 255, "intensity")


def laszip(path):
    las = laspy.read(path, laz_backend=laspy.LazBackend.Laszip)
    columns = {name.lower(): np.asarray(las[name]) for name in las.point_format.dimension_names}
    columns |= dict(zip("xyz", las.xyz.T))
    return _seen(columns, ("red", "green", "blue"), 65535, "intensity")


def e57_numbers(node, *names):
    ends = (node[name] for name in names)
    return [end.scaledValue() if hasattr(end, "scaledValue") else end.value() for end in ends]


def e57_fields(file, scan=0):
    """Every field of a scan as doubles. pye57's own `read_scan` cuts colour to 8 bits."""
    header, buffers = file.get_header(scan), pye57.libe57.VectorSourceDestBuffer()
    fields = {name: np.empty(header.point_count) for name in header.point_fields}
    for name, values in fields.items():
        buffers.append(
            pye57.libe57.SourceDestBuffer(file.image_file, name, values, len(values), True, True)
        )
    reader = header.points.reader(buffers)
    reader.read()
    reader.close()
    return fields


def libe57(path):
    """Through pye57, with each scan's colour between that scan's limits."""
    parts = []
    with pye57.E57(str(path)) as file:
        for scan in range(file.scan_count):
            placed = file.read_scan(scan, ignore_missing_fields=True)
            fields, node = e57_fields(file, scan), file.get_header(scan).node
            columns = {axis.lower(): placed[f"cartesian{axis}"] for axis in "XYZ"}
            for name in fields.keys() & {"colorRed", "colorGreen", "colorBlue"}:
                low, high = e57_numbers(node["colorLimits"], f"{name}Minimum", f"{name}Maximum")
                fields[name] = (fields[name] - low) / (high - low)
            parts.append(fields | columns)
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return _seen(columns, ("colorRed", "colorGreen", "colorBlue"), 1, "intensity")


def pdal(path, brightest):
    """PDAL passes colour on as it is stored, so the caller says what it should run to."""
    run_pdal([path.name, {"filename": "pdal.csv", "precision": 50}], path.parent)
    table = np.genfromtxt(path.with_name("pdal.csv"), delimiter=",", names=True)
    columns = {name.lower(): table[name] for name in table.dtype.names}
    if "rgb" in columns:  # PDAL does not unpack PCD's colour
        packed = columns["rgb"].astype(np.float32).view(np.uint32)
        columns |= {"red": packed >> 16, "green": packed >> 8 & 255, "blue": packed & 255}
    return _seen(columns, ("red", "green", "blue"), brightest, "intensity")
