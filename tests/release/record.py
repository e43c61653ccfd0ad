"""Record what a release offers and writes: `python tests/release/record.py ARCHIVE.tar.xz`.

Run it once per release that changes a stored format, with that release installed. It uses only
what the release offers, so the tests can put the same questions to later code.
"""

import json
import re
import shutil
import sys
import tarfile
from pathlib import Path

import laspy
import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
from support import MAP, las_of, optd, optd_json, terrain, write_tiles

import pdal_optd

# Stored pipelines hold absolute paths. The tests put their own folder in place of this one.
FOLDER = Path("/tmp/pdal-optd-release")
COMMANDS = ("reduce", "stats", "run", "select", "init", "pipeline", "demo", "doctor")
SINGLE = """format: 1
inputs: [in.laz]
output: single
directory: .
survey: false
engine: builtin
sweep:
  percent: {from: 10, to: 30, step: 10}
  method: [douglas-peucker, visvalingam]
  max_gap: off
constraints: {sd_difference: {max: 0.4}, kept_class_2: {min: 15}}
objectives:
  points: {goal: min, weight: 0.4}
  tin_rmse: {goal: min, weight: 0.6}
selection:
  - {method: weighted-sum, normalize: front}
  - {method: epsilon-constraint, optimize: tin_rmse, bounds: {percent: {max: 20}}}
  - {method: weighted-metric, norm: inf}
  - balanced
tie_break: {points: min}
final: first
"""
SURVEY = "survey: true\ninputs: [tiles]\noutput: tiled\nsweep: {percent: 10}\n"
FROZEN = [
    *(
        {"method": method, "max_gap": "off", "strip_width": width, "axis": axis, **criterion}
        for method in ("douglas-peucker", "visvalingam")
        for width, axis in ((2, "x"), (5.5, "y"))
        for criterion in (
            {"percent": 10},
            {"count": 1500, "keep_classes": 64},
            {"tolerance": 0.2},
            {"percent": 60, "only_classes": 2},
            {"percent": 5, "noise": "rank"},
        )
    ),
    {"max_error": 0.05},
    {"max_error": 0.4},
    {"max_error": 0.2, "only_classes": 2},
]


def flags(command):
    said = optd(*command.split(), "--help").stdout
    listed = re.findall(r"^ {2}(-[\w-]+)(?:, (-[\w-]+))?", said, re.MULTILINE)
    return sorted(flag for pair in listed for flag in pair if flag)


def frozen_points(path, options):
    return np.packbits(pdal_optd.reduce(laspy.read(path), **options).mask).tobytes().hex()


def printed_json(folder):
    """What the commands print for programs to read."""
    return {
        "reduce": optd_json("reduce", "in.laz", "out.laz", "--percent", 10, cwd=folder),
        "stats": optd_json("stats", "single/in/reduced.laz", "--reference", "in.laz", cwd=folder),
        "pipeline": json.loads(
            optd("pipeline", "in.laz", "out.laz", "--percent", 10, cwd=folder).stdout
        ),
    }


def write_inputs():
    xyz = terrain(4000, decimals=2) * (1, 0.5, 1)
    xyz[:1600, :2] = np.mgrid[:40, :40].reshape(2, -1).T  # a flat grid, where ties decide
    xyz[:1600, 2] = xyz[:1600, 0] // 10
    classes = np.random.default_rng(0).choice([1, 2, 7, 64], len(xyz), p=[0.3, 0.6, 0.01, 0.09])
    las_of(xyz + MAP, classification=classes).write(FOLDER / "in.laz")
    write_tiles(las_of(terrain(3000, seed=1) * (1, 0.5, 1) + MAP), FOLDER / "tiles", 50)
    (FOLDER / "single.yaml").write_text(SINGLE)
    (FOLDER / "survey.yaml").write_text(SURVEY)


def without_logs(member):
    """They, and Snakemake's own records, name the machine's folders."""
    return None if Path(member.name).name in (".snakemake", "logs") else member


def main(archive):
    FOLDER.mkdir()
    write_inputs()
    for config in ("single.yaml", "survey.yaml"):
        optd("run", "--config", config, cwd=FOLDER)
    offered = {
        "version": pdal_optd.__version__,
        "names": pdal_optd.__all__,
        "flags": {command: flags(command) for command in ("", *COMMANDS)},
        "printed": printed_json(FOLDER),
        "frozen": [[options, frozen_points(FOLDER / "in.laz", options)] for options in FROZEN],
    }
    (FOLDER / "offered.json").write_text(json.dumps(offered, indent=1))
    with tarfile.open(archive, "w:xz") as file:  # it keeps the times that Snakemake goes by
        file.add(FOLDER, ".", filter=without_logs)
    shutil.rmtree(FOLDER)


if __name__ == "__main__":
    main(sys.argv[1])
