"""Record what a release offers and writes: `python tests/release/record.py ARCHIVE.tar.xz`.

Run it once per release, with that release installed. It uses only what the release offers, so the
tests can put the same questions to later code.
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
from photo_scenes import looking, photograph, pixels_of, save_table, scene, table
from support import MAP, las_of, optd, optd_json, terrain, write_tiles

import pdal_optd

# Stored pipelines hold absolute paths. The tests put their own folder in place of this one.
FOLDER = Path("/tmp/pdal-optd-release")
COMMANDS = ("reduce", "stats", "run", "select", "init", "pipeline", "demo", "doctor")
OPERATIONS = ("smooth", "segment")
PHOTO_COMMANDS = ("photo resect", "photo colour")
TEMPLATES = ("basic", "corridor", "demo", "paper", "roads")
FORMATS = ("e57", "ply", "pcd", "csv", "xyz.gz")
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
# Each of these writes into the folder of its own name.
MORE_CONFIGS = {
    "shapes": """inputs: [coloured.laz]
sweep: {percent: [10, 20], method: surface, preserve_colour: [false, true]}
constraints: {surface_max: {max: 5m}}
objectives: {points: min, surface_rmse: min}
report: {title: North field, client: Example Ltd, class_names: {64: kerbs}, omit: [view]}
""",
    "smallest": """inputs: [in.laz]
sweep: {method: surface}
search: {method: smallest, over: {percent: {from: 1, to: 80}}}
constraints: {tin_rmse: {max: 50cm}}
report: {omit: [view, pictures, errors]}
""",
    "colony": """inputs: [in.laz]
search:
  method: bee-colony
  evaluations: 12
  seed: 3
  over: {percent: {from: 5, to: 30}, method: [surface, tin, voxel]}
objectives: {points: min, surface_rmse: min}
report: {omit: [view, pictures, errors]}
""",
    "tiled-shapes": """survey: true
inputs: [tiles]
sweep: {percent: 10, method: surface, preserve_objects: true}
report: {omit: [view, pictures, errors]}
""",
}
# Between them, these use every option and method that 0.2.0 added.
OPTION_SETS = [
    {"percent": 10, "method": "surface", "coverage": 40, "preserve_trees": True},
    {"max_error": "30cm", "method": "surface"},
    {"density": "0.1/m2", "method": "random"},
    {"count": 300, "preserve_color": True, "colour_distance": "angle", "attribute_weight": 0.5},
    {"percent": 10, "preserve_intensity": True, "smooth": "robust", "neighbours": 12},
    {"max_gap": "8m"},
    *({"spacing": 4, "method": method} for method in ("poisson", "voxel", "lowest", "highest")),
]
# The outputs for CAD that 0.3.0 added, each with the flags that make it from hill.laz.
ROAD_RULE = "area=road.wkt buffer=6m max-error=10cm"
FOR_CAD = {
    "ground.xml": ["--max-error", "30cm", "--only-classes", "2"],
    "ground.dxf": ["--max-error", "30cm", "--only-classes", "2", "--max-edge", "20m"],
    "site.xml": ["--max-error", "30cm", "--fewest", "--only-area", "site.geojson"],
    "road.xml": ["--max-error", "30cm", "--rule", ROAD_RULE],
    "list.csv": ["--max-error", "30cm", "--output-columns", "pnezd"],
    "clipped.laz": ["--percent", "100", "--only-area", "site.geojson"],
    "ruled.laz": [
        *("--percent", "5", "--method", "centroid", "--noise", "isolated", "--up", "z"),
        *("--rule", "classes=64 percent=100", "--rule", "area=site.geojson count=200"),
    ],
}
RULES = """inputs: [hill.laz]
output: ruled
sweep:
  percent: [5, 10]
  only_area: site.geojson
  rules:
    - {classes: 64, percent: 100}
    - {area: road.wkt, buffer: 6m, percent: 50}
report: {omit: [view, pictures, errors]}
"""
CAMERA_MODELS = ("collinearity", "radial", "matrix")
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


def printed_by_options(folder):
    def printed(options):
        given = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
        given = [flag.removesuffix("=True") for flag in given]
        return optd_json("reduce", "coloured.laz", "optioned.laz", "--force", *given, cwd=folder)

    return [printed(options) for options in OPTION_SETS]


def printed_by_tools(folder):
    return {
        tool: optd_json(tool, "coloured.laz", f"{tool}.laz", "--force", cwd=folder)
        for tool in OPERATIONS
    }


def write_more():
    """What releases from 0.2.0 on also store."""
    for name, config in MORE_CONFIGS.items():
        (FOLDER / f"{name}.yaml").write_text(f"output: {name}\n{config}")
        optd("run", "--config", f"{name}.yaml", cwd=FOLDER)
    for name in TEMPLATES:
        optd("init", f"template-{name}.yaml", "--template", name, cwd=FOLDER)
    for extension in FORMATS:
        optd("reduce", "coloured.laz", f"every.{extension}", "--percent", 100, cwd=FOLDER)
    for tool in OPERATIONS:
        pipeline = optd("pipeline", "coloured.laz", "staged.laz", "--stage", tool, cwd=FOLDER)
        (FOLDER / f"{tool}.json").write_text(pipeline.stdout)
    return {"by_options": printed_by_options(FOLDER), "by_tools": printed_by_tools(FOLDER)}


def printed_for_cad(folder):
    return {
        name: optd_json("reduce", "hill.laz", name, "--force", *given, cwd=folder)
        for name, given in FOR_CAD.items()
    }


def write_for_cad():
    """What releases from 0.3.0 on also store: rules, areas, surfaces and point lists."""
    las_of(terrain(3000, seed=3, decimals=3) + MAP).write(FOLDER / "hill.laz")
    (FOLDER / "road.wkt").write_text("LINESTRING (612000 5432020, 612100 5432070)")
    outline = np.array([(5, 5), (95, 5), (90, 90), (5, 80), (5, 5)]) + MAP[:2]
    crs = {"type": "name", "properties": {"name": "EPSG:25832"}}
    site = {"type": "Polygon", "crs": crs, "coordinates": [outline.tolist()]}
    (FOLDER / "site.geojson").write_text(json.dumps(site))
    (FOLDER / "ruled.yaml").write_text(RULES)
    optd("run", "--config", "ruled.yaml", cwd=FOLDER)
    optd("init", "template-terrain.yaml", "--template", "terrain", cwd=FOLDER)
    optd("run", "hill.laz", "-c", "template-terrain.yaml", "-o", "terrain", cwd=FOLDER)
    return printed_for_cad(FOLDER)


def write_cameras():
    """And these: two photos of a scene, their cameras by each model, and the coloured scan."""
    xyz = scene(0.25)[0].round(3)
    las_of(xyz).write(FOLDER / "scene.laz")
    eyes = {"a": MAP + np.array([1, -4, 1.7]), "b": MAP + np.array([-3, -3, 2.5])}
    cameras = {name: looking(eye, MAP + np.array([0, 12, 2])) for name, eye in eyes.items()}
    for name, matrix in cameras.items():
        photograph(matrix).save(FOLDER / f"{name}.png")
    control = np.random.default_rng(0).uniform((-3, 6, 0), (3, 12, 4), (12, 3)) + MAP
    marked = {name: pixels_of(matrix, control).round(1) for name, matrix in cameras.items()}
    save_table(FOLDER / "control.csv", table(control, **marked))
    for model in CAMERA_MODELS:
        optd("photo", "resect", "control.csv", f"{model}.json", "--model", model, cwd=FOLDER)
        optd("photo", "colour", "scene.laz", f"{model}.laz", f"--cameras={model}.json", cwd=FOLDER)
    staged = ["scene.laz", "staged.laz", "--stage", "colour", "--cameras", "collinearity.json"]
    (FOLDER / "colour.json").write_text(optd("pipeline", *staged, cwd=FOLDER).stdout)


def write_inputs():
    xyz = terrain(4000, decimals=2) * (1, 0.5, 1)
    xyz[:1600, :2] = np.mgrid[:40, :40].reshape(2, -1).T  # a flat grid, where ties decide
    xyz[:1600, 2] = xyz[:1600, 0] // 10
    classes = np.random.default_rng(0).choice([1, 2, 7, 64], len(xyz), p=[0.3, 0.6, 0.01, 0.09])
    las_of(xyz + MAP, classification=classes).write(FOLDER / "in.laz")
    x, y, z = (hill := terrain(1500, seed=2, side=60, decimals=2)).T
    colour = {"red": x * 4 // 1 * 256, "green": y * 4 // 1 * 256, "blue": (z > 1) * 200 * 256}
    las_of(hill + MAP, point_format=7, **colour).write(FOLDER / "coloured.laz")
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
    write_cameras()
    commands = ("", *COMMANDS, *OPERATIONS, *PHOTO_COMMANDS)
    offered = {
        "version": pdal_optd.__version__,
        "names": pdal_optd.__all__,
        "flags": {command: flags(command) for command in commands},
        "printed": printed_json(FOLDER),
        "frozen": [[options, frozen_points(FOLDER / "in.laz", options)] for options in FROZEN],
        "for_cad": write_for_cad(),
        **write_more(),
    }
    (FOLDER / "offered.json").write_text(json.dumps(offered, indent=1))
    with tarfile.open(archive, "w:xz") as file:  # it keeps the times that Snakemake goes by
        file.add(FOLDER, ".", filter=without_logs)
    shutil.rmtree(FOLDER)


if __name__ == "__main__":
    main(sys.argv[1])
